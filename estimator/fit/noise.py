"""The filter's noise, from how wrong the model is on runs that it was not fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from estimator.arrays import Floats
from estimator.fit.kernels import loops
from estimator.fit.problem import Problem, corners, square_corners
from estimator.fit.segments import Kind
from estimator.fit.solve import unseen_residual_v
from estimator.fit.support import Support
from estimator.fit.survey import Survey
from estimator.fit.unknowns import TABLE_SOC, ocv_error_v, on_grid

_SLOW_S = 120.0  # Error that outlasts this is the tables'; the rest follows the load
_RECENT_S = 60.0
_OTHER_TESTS = 0.05  # Weight of tests that are not drives, where there are drives
_UNTESTED_V = 0.025
_UNTESTED_WEIGHT = 0.02
_WITHOUT_DRIVES = 1.5  # Steady loads and pulses flatter a model


@dataclass(frozen=True)
class Noise:
    error_v: Floats
    error_fraction: Floats
    unseen_v: Floats
    """Each row's residual; for a drive, as if it had been left out of the fit."""


def fit_noise(problem: Problem, vector: Floats, seen: Support, facts: Survey) -> Noise:
    """The size of the slow error by temperature and SOC, and of the quick error by temperature."""
    is_drive = np.array([segment.kind == Kind.DRIVE for segment in problem.segments])
    unseen_v = unseen_residual_v(problem, vector) * (problem.weight > 0)
    weight = problem.weight * np.where(is_drive[problem.owner] | ~is_drive.any(), 1.0, _OTHER_TESTS)
    flattery = 1.0 if is_drive.sum() > 1 else _WITHOUT_DRIVES

    traces = problem.trace(vector)
    core_c = problem.core_c(vector)
    # Leaving a drive out overstates the error, the more the fewer there are; leaving it in understates it.
    expected_v = 0.7 * unseen_v + 0.3 * problem.residual_v(traces) * (problem.weight > 0)
    slow_v = _smooth(problem, expected_v, _SLOW_S)
    grid_c = problem.unknowns.temperature_c
    where, shares = square_corners(grid_c, core_c, traces["surface_soc"])

    def by_entry(values: Floats) -> Floats:
        sums = np.bincount(where.ravel(), (shares * values[:, None]).ravel(), len(grid_c) * len(TABLE_SOC))
        blurred: Floats = ndimage.gaussian_filter(sums.reshape(len(grid_c), -1), (0.4, 1.0), mode="nearest")
        return blurred

    squares = by_entry(weight * slow_v**2) + _UNTESTED_WEIGHT * _UNTESTED_V**2
    error_v = flattery * np.sqrt(squares / (by_entry(weight) + _UNTESTED_WEIGHT))
    generic = facts.generic
    # Where no log shows the OCV, at any temperature, it is the generic's and so is its error.
    unseen = 1.0 - seen.tables.max(axis=0)
    error_v = np.hypot(error_v, unseen * ocv_error_v(generic, TABLE_SOC))
    if not seen.discharged:
        # What a discharge would show lies a whole hysteresis loop away.
        error_v = np.hypot(error_v, on_grid(generic, generic.circuit.table("hysteresis_v"), grid_c))

    recent_v = _smooth(problem, np.abs(traces["drop_v"]), _RECENT_S)
    rows, warmth = corners(grid_c, core_c)
    quick, size = (
        np.bincount(rows.ravel(), (warmth * (weight * values**2)[:, None]).ravel(), len(grid_c))
        for values in (expected_v - slow_v, recent_v)
    )
    untested = 0.01 * size.mean() + 1e-12
    wide = on_grid(generic, generic.circuit.table("error_fraction"), grid_c)
    fraction = flattery * np.sqrt((quick + untested * wide**2) / (size + untested))
    # Steady or light loads say little of the error under heavy, changing ones.
    fraction = np.hypot(fraction, (1.0 - seen.loads) * wide)
    return Noise(np.minimum(error_v, 0.5), np.minimum(fraction, 1.0), unseen_v)


def _smooth(problem: Problem, values: Floats, tau_s: float) -> Floats:
    smooth = np.empty(len(values))
    loops.low_pass(problem.first, problem.rows.dt_s, np.ascontiguousarray(values), tau_s, smooth)
    return smooth
