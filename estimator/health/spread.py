"""Each cell of a pack against the median one, from every cell's voltage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.health.condition import Condition
from estimator.health.trips import Trip

FEWEST_ROWS = 30
SLOPE_REACH = 0.05
MATCHING_V = 0.001  # Between the channels of one cell monitor
ALIKE_S = 60.0  # Errors this close in time are not independent
PRIOR_SIGMAS = np.array(
    [0.3, 1.0, 0.05]
)  # Of the SOC offset, the excess resistance and the excess inverse SOH
HUBER = 1.5
MAD_TO_SIGMA = 1.4826
OUTLIER_SIGMAS = 3.5
LEAST_SOC_OUTLIER = 0.015  # Smaller differences are of no consequence, however even the other cells are
LEAST_RESISTANCE_OUTLIER = 0.1


@dataclass(frozen=True)
class Spread:
    """One value for each cell, in the log's order. NaN for a cell with too few readings."""

    at_soc: float
    """The pack's SOC at which the offsets hold: a small cell falls further behind as the pack empties."""
    soc_offset: Floats
    soc_offset_sigma: Floats
    resistance_factor: Floats
    resistance_factor_sigma: Floats

    def outliers(self) -> dict[int, list[str]]:
        """What is odd about each odd cell, by its number from 1."""
        odd_soc = _stands_out(self.soc_offset, self.soc_offset_sigma, LEAST_SOC_OUTLIER)
        excess = self.resistance_factor - 1.0
        odd_resistance = _stands_out(excess, self.resistance_factor_sigma, LEAST_RESISTANCE_OUTLIER)
        found: dict[int, list[str]] = {}
        for quantity, signs in (("SOC", odd_soc), ("resistance", odd_resistance)):
            for index in np.flatnonzero(signs).tolist():
                found.setdefault(index + 1, []).append(f"{'high' if signs[index] > 0 else 'low'} {quantity}")
        return dict(sorted(found.items()))


def fit_spread(cell: Cell, pieces: Sequence[Trip], condition: Condition) -> Spread | None:
    """Regress each cell's distance from the median on the OCV's slope and on the overpotential."""
    count = pieces[-1].cells_v.shape[1]
    if count < 2:
        return None
    soc_per_ah = 1.0 / (condition.soh * cell.capacity_ah)
    rows = np.vstack(
        [
            np.column_stack([soc0 - soc_per_ah * piece.drawn_ah, piece.dt_s, piece.cells_v])
            for piece, soc0 in zip(pieces, condition.soc0, strict=True)
            if piece.cells_v.shape[1] == count
        ]
    )
    duration_s = float(rows[:, 1].sum())
    rows = rows[np.isfinite(rows[:, 2:]).sum(axis=1) > count / 2]
    if len(rows) < FEWEST_ROWS:
        return None
    soc, cells_v = np.clip(rows[:, 0], 0.0, 1.0), rows[:, 2:]
    median_v = np.nanmedian(cells_v, axis=1)
    low, high = np.maximum(soc - SLOPE_REACH, 0.0), np.minimum(soc + SLOPE_REACH, 1.0)
    ocv_v, low_v, high_v = (np.interp(each, cell.ocv.soc, condition.ocv_v) for each in (soc, low, high))
    slope_v = (high_v - low_v) / (high - low)
    # The overpotential comes from the cells' own voltages, which loggers read later than the current.
    design = np.column_stack([slope_v, median_v - ocv_v, slope_v * (soc - soc.mean())])
    independent = min(duration_s / ALIKE_S / len(rows), 1.0)
    fits = np.array([_regress(design, own_v - median_v, independent) for own_v in cells_v.T])
    values, sigmas = fits[:, 0] - np.nanmedian(fits[:, 0], axis=0), fits[:, 1]
    soc_sigma = np.hypot(sigmas[:, 0], MATCHING_V / np.sqrt(np.mean(slope_v**2)))
    return Spread(float(soc.mean()), values[:, 0], soc_sigma, 1.0 + values[:, 1], sigmas[:, 1])


def _regress(design: Floats, distance_v: Floats, independent: float) -> Floats:
    """Huber's regression: a row of coefficients, and a row of their sigmas."""
    known = np.isfinite(distance_v)
    if known.sum() < FEWEST_ROWS:
        return np.full((2, len(PRIOR_SIGMAS)), np.nan)
    design, distance_v = design[known], distance_v[known]
    residual_v = distance_v
    for _ in range(8):
        noise_v = max(MAD_TO_SIGMA * float(np.median(np.abs(residual_v))), MATCHING_V)
        weight = independent / noise_v**2 / np.maximum(np.abs(residual_v) / (HUBER * noise_v), 1.0)
        covariance = np.linalg.inv(design.T * weight @ design + np.diag(PRIOR_SIGMAS**-2))
        coefficients = covariance @ (design.T @ (weight * distance_v))
        residual_v = distance_v - design @ coefficients
    return np.array([coefficients, np.sqrt(np.diag(covariance))])


def _stands_out(values: Floats, sigmas: Floats, least: float) -> Floats:
    """The sign of each value that is large against the other cells' scatter and its own error; else 0."""
    scatter = MAD_TO_SIGMA * np.nanmedian(np.abs(values))
    return np.where(
        np.abs(values) > np.maximum(OUTLIER_SIGMAS * np.maximum(scatter, sigmas), least), np.sign(values), 0.0
    )
