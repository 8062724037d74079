"""Telling a key-off from slow logging, in a log or a stream, wherever its chunks are cut."""

from collections.abc import Generator, Iterable, Iterator

import numpy as np

from estimator.arrays import Floats
from hil.samples import Samples, concatenate

ALWAYS_BRIDGED_S = 65.0  # Cyclers drop to a row a minute without notice
NEVER_BRIDGED_S = 1800.0
PACE_FACTOR = 3.5  # Rows logged on a change of current slow down threefold in two rows of a taper
_NEIGHBOURS = 2
_TIMER_REPEATS, _TIMER_JITTER = 3, 0.01


def rows_of(samples: Samples, rows: slice) -> Samples:
    """Some rows of every column."""
    return {name: column[rows] for name, column in samples.items()}


class KeyOffs:
    """Judges each interval between `shortest_s` and `longest_s` by the pace around it.

    It is slow logging if it is in keeping with the `before` intervals or the `after` ones, or if it is no
    longer than the logger's timer: an interval that has come several times running. Cyclers write on a change
    of voltage and on such a timer, so their neighbouring intervals say little.
    """

    def __init__(self, shortest_s: float, longest_s: float, before: int, after: int) -> None:
        self._shortest_s, self._longest_s, self._before, self._after = shortest_s, longest_s, before, after
        self._past_s: Floats = np.empty(0)
        self._timer_s = 0.0

    def find(self, time_s: Floats, previous_s: float, last: bool = True) -> tuple[list[int], int]:
        """The rows that follow a key-off, and how many rows are decided. Give the others again, with more."""
        intervals_s = np.diff(time_s, prepend=previous_s)
        ends = np.flatnonzero(intervals_s > 0)
        lengths_s, known = np.append(self._past_s, intervals_s[ends]), len(self._past_s)
        found, rows_decided, decided = [], len(time_s), len(lengths_s)
        for index in (known + np.flatnonzero(lengths_s[known:] > self._shortest_s)).tolist():
            if not last and index + self._after >= len(lengths_s):
                rows_decided, decided = int(ends[index - known]), index
                break
            if self._is_key_off(lengths_s[: index + 1], lengths_s[index + 1 :]):
                found.append(int(ends[index - known]))
        self._past_s = lengths_s[:decided][-max(self._before, _TIMER_REPEATS) :]
        return found, rows_decided

    def _is_key_off(self, so_far_s: Floats, coming_s: Floats) -> bool:
        length_s, run_s = float(so_far_s[-1]), so_far_s[-_TIMER_REPEATS:]
        if length_s > self._longest_s:
            return True
        if len(run_s) == _TIMER_REPEATS and np.ptp(run_s) <= _TIMER_JITTER * length_s:
            self._timer_s = max(self._timer_s, (1.0 + _TIMER_JITTER) * length_s)
        sides = so_far_s[:-1][-self._before :], coming_s[: self._after]
        pace_s = max(float(side.min()) if len(side) else 0.0 for side in sides)
        return length_s > max(PACE_FACTOR * pace_s, self._timer_s)


def stream_key_offs(dt_s: float) -> KeyOffs:
    """For a stream, which has no looking ahead. Replay finds the same key-offs in its recording."""
    return KeyOffs(max(ALWAYS_BRIDGED_S, PACE_FACTOR * dt_s) + dt_s, NEVER_BRIDGED_S, before=1, after=0)


def split_at_gaps(
    chunks: Iterable[Samples], max_gap_s: float | None, dt_s: float
) -> Iterator[Samples | None]:
    """The same rows in pieces that are never empty, with None at each key-off."""
    shortest_s = max(ALWAYS_BRIDGED_S if max_gap_s is None else max_gap_s, 2.0 * dt_s)
    longest_s = NEVER_BRIDGED_S if max_gap_s is None else shortest_s
    key_offs, previous_s = KeyOffs(shortest_s, longest_s, _NEIGHBOURS, _NEIGHBOURS), np.nan

    def split(rows: Samples, last: bool) -> Generator[Samples | None, None, list[Samples]]:
        """Yield what can be decided, and return the rows that must wait for those after them."""
        nonlocal previous_s
        starts, stop = key_offs.find(rows["time_s"], previous_s, last)
        first = 0
        for row in starts:
            if row > first:
                yield rows_of(rows, slice(first, row))
            yield None
            first = row
        if stop > first:
            yield rows_of(rows, slice(first, stop))
            previous_s = rows["time_s"][stop - 1]
        return [rows_of(rows, slice(stop, None))] if stop < len(rows["time_s"]) else []

    waiting: list[Samples] = []
    for chunk in chunks:
        waiting = yield from split(concatenate([*waiting, chunk]) if waiting else chunk, last=False)
    for rows in waiting:
        yield from split(rows, last=True)
