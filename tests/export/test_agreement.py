"""C against the Python on real drives, and float against double over a month, at the default step.

`python -m benchmarks.c_agreement` prints the figures, and tries wrong starts too.
"""

import numpy as np
import pytest

from benchmarks.c_agreement import CELLS, compare_drive, compare_month
from estimator import load_cell
from estimator.codegen.vectors import Setup
from estimator.pack import Pack
from tests.export.tools import needs

FIVE_HUNDREDTHS_OF_A_POINT = 0.0005


@pytest.fixture(scope="module", params=CELLS)
def setup(request):
    needs("gcc")
    return Setup(load_cell(request.param), Pack(), 0.1)


def test_c_follows_the_python_on_every_check_drive(setup, data):
    drives = sorted((data / setup.cell.name / "check").glob("*.mat"))
    assert drives
    for path in drives:
        gaps = compare_drive(setup, path)
        assert gaps.double_soc <= 1e-9, path.name
        assert gaps.float_soc <= FIVE_HUNDREDTHS_OF_A_POINT, path.name
        assert gaps.float_soe <= FIVE_HUNDREDTHS_OF_A_POINT, path.name


def test_a_month_in_float_neither_drifts_nor_breaks_the_covariance(setup):
    month = compare_month(setup)
    assert np.max(month.daily_soc_gaps) <= FIVE_HUNDREDTHS_OF_A_POINT, np.round(month.daily_soc_gaps, 5)
    assert month.smallest_eigenvalue > 0.0
