"""Absolute deadlines, and statistics on how well they are kept."""

import math
import time
from collections.abc import Callable

import numpy as np

_SHORTEST_S = 1e-6
_BINS_A_DECADE = 100
_DECADES = 8
_LONGEST_SLEEP_S = 0.1


class Histogram:
    """Percentiles of durations to about 2%, in constant memory."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS_A_DECADE * _DECADES + 1, dtype=np.int64)
        self._longest_s = 0.0

    def add(self, duration_s: float) -> None:
        decades = math.log10(max(duration_s, _SHORTEST_S) / _SHORTEST_S)
        self._counts[math.ceil(min(decades, _DECADES) * _BINS_A_DECADE)] += 1
        self._longest_s = max(self._longest_s, duration_s)

    def summary_ms(self) -> dict[str, float] | None:
        """The median, the 99th percentile and the longest; None before the first duration."""
        totals = np.cumsum(self._counts)
        if not totals[-1]:
            return None
        bins = np.searchsorted(totals, np.array([0.5, 0.99]) * totals[-1])
        median_s, p99_s = np.minimum(_SHORTEST_S * 10.0 ** (bins / _BINS_A_DECADE), self._longest_s).tolist()
        return {"median": 1e3 * median_s, "p99": 1e3 * p99_s, "max": 1e3 * self._longest_s}


class Deadlines:
    """Every `period_s` from the start, so that lateness never adds up.

    The live loop's clock is `perf_counter`: before Python 3.13, `monotonic` ticks every 15.6 ms on Windows.
    """

    def __init__(self, period_s: float) -> None:
        self.lateness = Histogram()
        self.missed = 0
        self._period_s = period_s
        self._start_s = time.perf_counter()
        self._index = 0

    def wait(self, stopping: Callable[[], bool]) -> bool:
        """Sleep until the next deadline, or a stop. True if a later one has passed as well: an overrun."""
        self._index += 1
        due_s = self._start_s + self._index * self._period_s
        while (late_s := time.perf_counter() - due_s) < 0.0:
            if stopping():
                return False
            time.sleep(min(-late_s, _LONGEST_SLEEP_S))
        self.lateness.add(late_s)
        missed = int(late_s / self._period_s)
        self._index += missed
        self.missed += missed
        return missed > 0
