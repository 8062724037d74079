"""The filter's noise, from how wrong the model is on runs that it was not fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from estimator.arrays import Floats
from estimator.fit.kernels import loops
from estimator.fit.problem import Indices, Problem, corners, square_corners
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
_CLIP_SIGMAS = 3.0
_CLIP_FLOOR_V = 0.01
_CLIPPINGS = 5
_NEAR = (0.3, 0.5)  # Reaches of a blur, in rows and columns
_AROUND = (0.4, 1.5)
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
    generic, grid_c = facts.generic, problem.unknowns.temperature_c
    traces, core_c = problem.trace(vector), problem.core_c(vector)

    # Leaving a drive out overstates the error, the more the fewer there are; leaving it in understates it.
    expected_v = 0.7 * unseen_v + 0.3 * problem.residual_v(traces) * (problem.weight > 0)
    slow_v = _smooth(problem, expected_v, _SLOW_S)
    recent_v = _smooth(problem, np.abs(traces["drop_v"]), _RECENT_S)
    wide = on_grid(generic, generic.circuit.table("error_fraction"), grid_c)
    fraction, excess_v = _quick_error(corners(grid_c, core_c), weight, expected_v - slow_v, recent_v, wide)
    # Steady or light loads say little of the error under heavy, changing ones.
    fraction = np.hypot(flattery * fraction, (1.0 - seen.loads) * wide)

    entries = square_corners(grid_c, core_c, traces["surface_soc"])
    squares = slow_v**2 + _smooth(problem, excess_v, _SLOW_S) ** 2
    error_v = flattery * _slow_error(entries, weight, squares, len(grid_c))
    # Where no log shows the OCV, at any temperature, it is the generic's and so is its error.
    error_v = np.hypot(error_v, (1.0 - seen.tables.max(axis=0)) * ocv_error_v(generic, TABLE_SOC))
    if not seen.discharged:
        # What a discharge would show lies a whole hysteresis loop away.
        error_v = np.hypot(error_v, on_grid(generic, generic.circuit.table("hysteresis_v"), grid_c))
    return Noise(np.minimum(error_v, 0.5), np.minimum(fraction, 1.0), unseen_v)


def _quick_error(
    rows: tuple[Indices, Floats], weight: Floats, quick_v: Floats, recent_v: Floats, untested: Floats
) -> tuple[Floats, Floats]:
    """The quick error over the recent overpotential, by temperature; and each row's error far beyond that.

    The last minutes before a cold cut-off hold most of the squares. They belong to that SOC, not to all.
    """
    where, shares = rows
    # Each row's ratio counts about alike, not by the square of its overpotential.
    usual_v = np.bincount(where[:, 0], weight * recent_v) / (np.bincount(where[:, 0], weight) + 1e-12)
    weight = weight / (recent_v**2 + (0.5 * usual_v[where[:, 0]]) ** 2 + _CLIP_FLOOR_V**2)

    def total(values: Floats) -> Floats:
        return _gathered(rows, weight * values**2, len(untested))

    size = total(recent_v)
    prior = 0.01 * size.mean() + 1e-12
    kept_v = np.abs(quick_v)
    for _ in range(_CLIPPINGS):
        fraction = np.sqrt((total(kept_v) + prior * untested**2) / (size + prior))
        most_v = _CLIP_SIGMAS * np.sum(fraction[where] * shares, axis=1) * recent_v + _CLIP_FLOOR_V
        kept_v = np.minimum(np.abs(quick_v), most_v)
    return fraction, np.abs(quick_v) - kept_v


def _slow_error(entries: tuple[Indices, Floats], weight: Floats, squares: Floats, rows: int) -> Floats:
    """Each entry's root mean square, and no less than is usual around it: a few runs may fit by chance."""
    total, weights = (
        _gathered(entries, each, rows * len(TABLE_SOC)).reshape(rows, -1)
        for each in (weight * squares, weight)
    )

    def blurred(values: Floats, reach: tuple[float, float]) -> Floats:
        return np.asarray(ndimage.gaussian_filter(values, reach, mode="nearest"))

    own_v = np.sqrt(
        (blurred(total, _NEAR) + _UNTESTED_WEIGHT * _UNTESTED_V**2)
        / (blurred(weights, _NEAR) + _UNTESTED_WEIGHT)
    )
    # Averaged as logarithms, so that the large errors at the knee do not spread over the table.
    logs = blurred(weights * np.log(own_v), _AROUND) + _UNTESTED_WEIGHT * np.log(_UNTESTED_V)
    return np.asarray(np.maximum(own_v, np.exp(logs / (blurred(weights, _AROUND) + _UNTESTED_WEIGHT))))


def _gathered(entries: tuple[Indices, Floats], values: Floats, size: int) -> Floats:
    """Each row's value, shared out among the table entries around it."""
    where, shares = entries
    return np.asarray(np.bincount(where.ravel(), (shares * values[:, None]).ravel(), size), dtype=float)


def _smooth(problem: Problem, values: Floats, tau_s: float) -> Floats:
    smooth = np.empty(len(values))
    loops.low_pass(problem.first, problem.rows.dt_s, np.ascontiguousarray(values), tau_s, smooth)
    return smooth
