"""Thinning curves for a plot, with every peak kept: whole, or as a run streams past in fixed memory."""

import heapq
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from estimator.arrays import Floats
from hil.pipeline.kernels.statistics import BIN_SIZE, HIGH, HIGH_TIME, LOW, LOW_TIME, add_extremes

_BINS = 2048
_BREAKS = 500  # No more gaps than this can be wide enough to see


def thin(x: ArrayLike, y: ArrayLike, points: int = 2 * _BINS) -> tuple[Floats, Floats]:
    """About `points` of a line: its ends, and the lowest and highest point of each stretch between.

    A stretch with no reading keeps one NaN, so that a long hole still breaks the line.
    """
    xs, ys = np.asarray(x, dtype=float), np.array(y, dtype=float)
    if len(ys) <= points + _BREAKS:
        return xs, ys
    width = -(-2 * len(ys) // points)
    bins = _empty(-(-len(ys) // width))
    bins[:, LOW_TIME] = bins[:, HIGH_TIME] = np.arange(0, len(ys), width)
    add_extremes(bins, 0, width, np.arange(float(len(ys))), ys)
    kept = np.union1d(bins[:, [LOW_TIME, HIGH_TIME]], [0, len(ys) - 1]).astype(int)
    return xs[kept], ys[kept]


class Overview:
    """Each curve's extremes over stretches of steps, which double in length whenever they run out."""

    def __init__(self) -> None:
        self.end_s = 0.0
        self._steps = 0
        self._width = 1
        self._bins: dict[str, Floats] = {}
        self._gaps: list[tuple[float, float]] = []

    def add(self, time_s: Floats, curves: Mapping[str, Floats], rest_s: float = 0.0) -> None:
        """The next block, after a key-off of `rest_s`. A curve may be missing from some blocks."""
        if rest_s:
            keep = heapq.heappush if len(self._gaps) < _BREAKS else heapq.heappushpop
            keep(self._gaps, (rest_s, self.end_s + 0.5 * rest_s))
        while self._steps + len(time_s) > self._width * _BINS:
            self._bins = {name: _halved(bins) for name, bins in self._bins.items()}
            self._width *= 2
        for name, values in curves.items():
            if name not in self._bins:
                self._bins[name] = _empty(_BINS)
            add_extremes(self._bins[name], self._steps, self._width, time_s, values)
        self._steps += len(time_s)
        self.end_s = float(time_s[-1])

    def __contains__(self, name: str) -> bool:
        """Whether this curve has had any value."""
        return name in self._bins and bool(np.isfinite(self._bins[name][:, LOW]).any())

    def curve(self, name: str) -> tuple[Floats, Floats]:
        """Times and values, with a NaN in each key-off that is long enough to see."""
        points = self._bins[name].reshape(-1, 2)
        breaks = [(at_s, np.nan) for length_s, at_s in self._gaps if length_s * _BREAKS > self.end_s]
        points = np.vstack([points[np.isfinite(points[:, 1])], *breaks])
        time_s, first = np.unique(points[:, 0], return_index=True)
        return time_s, points[first, 1]


def _empty(count: int) -> Floats:
    bins = np.zeros((count, BIN_SIZE))
    bins[:, LOW], bins[:, HIGH] = np.inf, -np.inf
    return bins


def _halved(bins: Floats) -> Floats:
    early, late = bins[0::2], bins[1::2]
    merged = early.copy()
    lower, higher = late[:, LOW] < early[:, LOW], late[:, HIGH] > early[:, HIGH]
    merged[lower, LOW_TIME : LOW + 1] = late[lower, LOW_TIME : LOW + 1]
    merged[higher, HIGH_TIME : HIGH + 1] = late[higher, HIGH_TIME : HIGH + 1]
    return np.vstack([merged, _empty(len(merged))])
