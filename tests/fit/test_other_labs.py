"""A quick part of `benchmarks.any_cell`: other laboratories' cells, on drives that no fit has seen."""

import numpy as np
import pytest

from benchmarks.accuracy import methods
from benchmarks.accuracy.protocol import honesty, score, trials
from benchmarks.any_cell.drives import held_out
from benchmarks.any_cell.sources import fitted
from estimator import load_cell


def mean_rmse(cell, name, case):
    """The mean over the drives, once the sigma is known to hold."""
    method = methods.cellgauge(cell, 1.0)
    scores = [
        score(method, trial) for drive in held_out(name) for trial in trials(drive) if trial.case == case
    ]
    assert honesty(scores, case)[0] <= 0.05
    return np.mean([each.rmse for each in scores])


@pytest.mark.parametrize(("case", "limit"), [("rest", 1.2), ("sensors", 1.5), ("mid", 2.5)])
def test_the_bundled_panasonic_cell(data, case, limit):
    assert mean_rmse(load_cell("panasonic-pf"), "panasonic-pf", case) < limit


def test_a_fit_of_constant_currents_alone(data):
    cell = fitted("warwick-m50")
    assert cell.capacity_ah == pytest.approx(4.95, abs=0.02)
    assert mean_rmse(cell, "warwick-m50", "rest") < 1.5 and mean_rmse(cell, "warwick-m50", "mid") < 2.5
