"""How wrong the cell file may be: what all pieces share, and what each has to itself."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from estimator.arrays import Floats
from estimator.core.predict import TABLE_ERROR_SPAN
from estimator.health.blocks import Blocks

KNOTS = np.linspace(0.0, 1.0, 21)
CURVE_SPAN = 0.6  # SOC over which an error of the OCV or of the resistance stays alike
LEAST_CURVE_V = 0.003
SHAPE_SIGMA = 0.07  # Of the resistance at one SOC, against its mean change
LOAD_SPAN_S = 300.0
PIECE_RESISTANCE_SIGMA = 0.05
COUNT_SIGMA = 0.004  # SOC error from counting one capacity
KNEE_SIGMA = 0.01  # SOC within which no table places a steep part of the curve
HYSTERESIS_SIGMA = 0.7
HISTORY_C_RATE = 0.2


def hats(soc: Floats) -> Floats:
    """The weight of each of `KNOTS` in a straight-line interpolation at each SOC."""
    distance = np.abs(np.clip(soc, 0.0, 1.0)[:, None] - KNOTS) / KNOTS[1]
    return np.asarray(np.maximum(1.0 - distance, 0.0))


def alike(position: Floats) -> Floats:
    """Correlations that fall by 1/e over each unit of `position`."""
    return np.asarray(np.exp(-np.abs(position[:, None] - position)))


def whitener(covariance: Floats) -> Floats:
    """The matrix that turns errors with this covariance into independent ones of unit size."""
    return np.asarray(solve_triangular(cholesky(covariance, lower=True), np.eye(len(covariance)), lower=True))


def piece_covariance(blocks: Blocks, index: int, trace: Mapping[str, Floats], slope_v: Floats) -> Floats:
    """Covariance of one piece's voltage errors, without those that all pieces share."""
    cell, rows = blocks.cell, blocks.pieces[index]
    own = {name: values[rows] for name, values in trace.items()}
    time_s, passed = blocks.time_s[rows], blocks.passed[rows]
    load_v = own["error_fraction"] * own["drop_size_v"]
    count_v = COUNT_SIGMA * slope_v[rows]
    covariance = np.diag(
        cell.sensors.voltage_sigma_v**2 + (0.5 * load_v) ** 2 + (KNEE_SIGMA * slope_v[rows]) ** 2
    )
    covariance += np.outer(load_v, load_v) * alike(time_s / LOAD_SPAN_S)
    covariance += np.outer(own["error_v"], own["error_v"]) * alike(passed / TABLE_ERROR_SPAN)
    covariance += np.outer(count_v, count_v) * np.minimum.outer(passed, passed)
    # What happened before the piece is unknown, and fades as it goes on.
    history_a = max(2.0 * abs(blocks.history_a[index]), HISTORY_C_RATE * cell.capacity_ah)
    travel = cell.circuit.hysteresis_rate * passed
    for pattern_v in (
        history_a * own["branches_ohm"] * np.exp(-time_s / own["tau2_s"]),
        # The model's hysteresis starts midway. The cell's is as far ahead of it, or as far behind.
        HYSTERESIS_SIGMA * own["hysteresis_v"] * np.clip(1.0 - travel, 0.0, 1.0),
        HYSTERESIS_SIGMA * own["hysteresis_v"] * np.clip(2.0 - travel, 0.0, 1.0),
        PIECE_RESISTANCE_SIGMA * own["drop_v"],
    ):
        covariance += np.outer(pattern_v, pattern_v)
    return covariance
