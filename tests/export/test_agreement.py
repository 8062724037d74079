"""C against the Python on real drives, and float against double over a month, at the default step.

`python -m benchmarks.c_agreement` prints the figures, and tries wrong starts too.
"""

import numpy as np
import pytest

from benchmarks.c_agreement import CELLS, Builds, compare_drive, compare_month
from estimator import load_cell
from estimator.codegen.vectors import Setup
from estimator.pack import Pack
from tests.export.tools import needs

FIVE_HUNDREDTHS_OF_A_POINT = 0.0005


@pytest.fixture(scope="module", params=CELLS)
def builds(request, tmp_path_factory):
    needs("gcc")
    return Builds.of(Setup(load_cell(request.param), Pack(), 0.1), tmp_path_factory.mktemp("builds"))


def test_c_follows_the_python_on_every_check_drive(builds, data):
    drives = sorted((data / builds.setup.cell.name / "check").glob("*.mat"))
    assert drives
    for path in drives:
        gaps = compare_drive(builds, path)
        assert gaps.double_soc <= 1e-9, path.name
        assert gaps.float_soc <= FIVE_HUNDREDTHS_OF_A_POINT, path.name
        assert gaps.float_soe <= FIVE_HUNDREDTHS_OF_A_POINT, path.name


def test_a_month_in_float_neither_drifts_nor_breaks_the_covariance(builds):
    month = compare_month(builds)
    assert np.max(month.daily_soc_gaps) <= FIVE_HUNDREDTHS_OF_A_POINT, np.round(month.daily_soc_gaps, 5)
    assert month.symmetric
    assert month.smallest_eigenvalue > 0.0
