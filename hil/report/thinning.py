"""Fewer points for a plot, without losing a peak."""

import numpy as np
from numpy.typing import ArrayLike

from estimator.arrays import Floats

POINTS = 5000


def thin(x: ArrayLike, y: ArrayLike, points: int = POINTS) -> tuple[Floats, Floats]:
    """About `points` of a line: its ends, and the lowest and highest point of each stretch between.

    A stretch with no reading keeps one NaN, so that a long hole still breaks the line.
    """
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if len(ys) <= points:
        return xs, ys
    width = -(-2 * len(ys) // points)
    stretches = np.append(ys, np.full(-len(ys) % width, np.nan)).reshape(-1, width)
    missing = np.isnan(stretches)
    starts = np.arange(0, len(ys), width)
    lowest = starts + np.where(missing, np.inf, stretches).argmin(axis=1)
    highest = starts + np.where(missing, -np.inf, stretches).argmax(axis=1)
    kept = np.unique(np.concatenate([[0, len(ys) - 1], lowest, highest]))
    return xs[kept], ys[kept]
