"""Telling a key-off from slow logging, the same way wherever a log's chunks are cut."""

from collections.abc import Generator, Iterable, Iterator

import numpy as np

from estimator.arrays import Floats
from hil.samples import Samples, concatenate

ALWAYS_BRIDGED_S = 65.0  # Cyclers drop to a row a minute without notice
NEVER_BRIDGED_S = 1800.0
PACE_FACTOR = 3.5  # Rows logged on a change of current slow down threefold in two rows of a taper
_NEIGHBOURS = 2


def rows_of(samples: Samples, rows: slice) -> Samples:
    """Some rows of every column."""
    return {name: column[rows] for name, column in samples.items()}


def split_at_gaps(
    chunks: Iterable[Samples], max_gap_s: float | None, dt_s: float
) -> Iterator[Samples | None]:
    """The same rows in pieces that are never empty, with None at each key-off."""
    gaps = _Gaps(max_gap_s, dt_s)
    waiting: list[Samples] = []
    for chunk in chunks:
        waiting = yield from gaps.split(concatenate([*waiting, chunk]) if waiting else chunk, last=False)
    for rows in waiting:
        yield from gaps.split(rows, last=True)


class _Gaps:
    def __init__(self, max_gap_s: float | None, dt_s: float) -> None:
        self._shortest_s = max(ALWAYS_BRIDGED_S if max_gap_s is None else max_gap_s, 2.0 * dt_s)
        self._longest_s = NEVER_BRIDGED_S if max_gap_s is None else self._shortest_s
        self._last_s = np.nan
        self._before_s: Floats = np.empty(0)

    def split(self, rows: Samples, last: bool) -> Generator[Samples | None, None, list[Samples]]:
        """Yield what can be decided, and return the rows that must wait for those after them."""
        time_s = rows["time_s"]
        intervals_s = np.diff(time_s, prepend=self._last_s)
        ends = np.flatnonzero(intervals_s > 0)
        lengths_s = np.append(self._before_s, intervals_s[ends])
        known = len(self._before_s)
        first, stop, decided = 0, len(time_s), len(lengths_s)
        for index in (known + np.flatnonzero(lengths_s[known:] > self._shortest_s)).tolist():
            row = ends[index - known]
            if not last and index + _NEIGHBOURS >= len(lengths_s):
                stop, decided = row, index
                break
            if self._is_key_off(lengths_s, index):
                if row > first:
                    yield rows_of(rows, slice(first, row))
                yield None
                first = row
        if stop > first:
            yield rows_of(rows, slice(first, stop))
            self._last_s = time_s[stop - 1]
        self._before_s = lengths_s[:decided][-_NEIGHBOURS:]
        return [rows_of(rows, slice(stop, None))] if stop < len(time_s) else []

    def _is_key_off(self, lengths_s: Floats, index: int) -> bool:
        """A hole is out of keeping with the pace both before it and after it."""
        sides = lengths_s[:index][-_NEIGHBOURS:], lengths_s[index + 1 :][:_NEIGHBOURS]
        pace_s = max(side.min() if len(side) else 0.0 for side in sides)
        return bool(lengths_s[index] > min(PACE_FACTOR * pace_s, self._longest_s))
