"""Putting a log's rows on a clock that never falls, the same way wherever its chunks are cut."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, takewhile

import numpy as np

from hil.logs.log import Findings
from hil.samples import Samples, concatenate

# A wrong stamp is told from a restarted clock by whether the old clock is back within this many rows.
_LOOKAHEAD_ROWS = 20
_LATEST_S = 1e15
RESTARTS = "clock restarts, carried on one step later"


def in_order(
    chunks: Iterable[Samples], findings: Findings, wraps_s: Sequence[float] = ()
) -> Iterator[Samples]:
    """Drop stray stamps and repeated rows, and carry on a clock that restarts or wraps by `wraps_s`."""
    return _without_repeats(_rising(chunks, _Clock(findings, wraps_s), findings), findings)


def rechunked(chunks: Iterable[Samples], rows: int) -> Iterator[Samples]:
    """The same rows, in chunks of at most `rows` and at least one."""
    for chunk in chunks:
        for start in range(0, len(chunk["time_s"]), rows):
            yield _select(chunk, slice(start, start + rows))


def _select(chunk: Samples, rows: slice | np.ndarray) -> Samples:
    if isinstance(rows, np.ndarray) and rows.all():
        return chunk
    return {name: column[rows] for name, column in chunk.items()}


def _rising(chunks: Iterable[Samples], clock: "_Clock", findings: Findings) -> Iterator[Samples]:
    waiting: list[Samples] = []
    for chunk in chunks:
        timed = abs(chunk["time_s"]) < _LATEST_S
        if not timed.all():
            findings.dropped["rows with no time"] += int((~timed).sum())
        rows = concatenate([*waiting, _select(chunk, timed)])
        decided = max(len(rows["time_s"]) - _LOOKAHEAD_ROWS, 0)
        yield clock.repair(rows, decided)
        waiting = [_select(rows, slice(decided, None))]
    for rows in waiting:
        yield clock.repair(rows, len(rows["time_s"]))


class _Clock:
    def __init__(self, findings: Findings, wraps_s: Sequence[float]) -> None:
        self._findings, self._wraps_s = findings, wraps_s
        self._last_s = -np.inf  # On the file's own clock.
        self._offset_s = 0.0

    def repair(self, rows: Samples, count: int) -> Samples:
        """The first `count` rows that are worth keeping; the rest are only looked at."""
        stamps = rows["time_s"]
        falls = np.diff(stamps, prepend=self._last_s) < 0
        decided = _select(rows, slice(count))
        if not falls.any():
            self._last_s = stamps[count - 1] if count else self._last_s
            return decided | {"time_s": stamps[:count] + self._offset_s}
        listed = stamps.tolist()
        time_s = np.array(
            [self._place(listed[row], listed[row + 1 : row + 1 + _LOOKAHEAD_ROWS]) for row in range(count)]
        )
        return _select(decided | {"time_s": time_s}, np.isfinite(time_s))

    def _place(self, stamp_s: float, next_s: list[float]) -> float:
        """A row's time on the repaired clock, or NaN to drop it."""
        if stamp_s >= self._last_s:
            if next_s and min(next_s) < stamp_s and self._is_ahead(stamp_s, next_s):
                self._findings.dropped["rows with a time stamp ahead of its neighbours"] += 1
                return np.nan
        elif jump_s := self._jump_s(stamp_s, next_s):
            self._offset_s += jump_s
        else:
            kind = "zeroed" if stamp_s == 0 else "backward"
            self._findings.dropped[f"rows with a {kind} time stamp"] += 1
            return np.nan
        self._last_s = stamp_s
        return stamp_s + self._offset_s

    def _is_ahead(self, stamp_s: float, next_s: list[float]) -> bool:
        """Whether keeping this stamp would cost more rows than dropping it with those that follow it."""
        followers = sum(1 for _ in takewhile(lambda later_s: later_s >= stamp_s, next_s))
        first = self._last_s == -np.inf
        overtaken = sum(self._last_s <= later_s < stamp_s for later_s in next_s)
        if first and any(stamp_s - min(next_s) > 0.5 * wrap_s for wrap_s in self._wraps_s):
            return False
        return overtaken > 1 + followers

    def _jump_s(self, stamp_s: float, next_s: list[float]) -> float:
        """How far the clock was set back at this row, or 0 if the stamp is merely wrong."""
        fall_s = self._last_s - stamp_s
        step_s = next((later_s - stamp_s for later_s in next_s if later_s != stamp_s), 0.0)
        jumps_back = any(after - before >= fall_s for before, after in pairwise([stamp_s, *next_s]))
        for wrap_s in self._wraps_s:
            if 0.5 * wrap_s < fall_s <= wrap_s and not jumps_back:
                self._findings.repaired["clock changes at midnight or for daylight saving"] += 1
                return wrap_s
        if len(next_s) < 2 or step_s <= 0 or max(next_s) >= self._last_s or stamp_s == 0 == next_s[1]:
            return 0.0
        self._findings.repaired[RESTARTS] += 1
        return fall_s + step_s


def _without_repeats(chunks: Iterable[Samples], findings: Findings) -> Iterator[Samples]:
    """Drop exact repeats. Other rows that share a stamp are both sides of a step, and charge needs both."""
    last: dict[str, float] = {}
    for chunk in chunks:
        if not len(chunk["time_s"]):
            continue
        shared = np.flatnonzero(np.diff(chunk["time_s"], prepend=last.get("time_s", np.nan)) == 0)
        keep = np.ones(len(chunk["time_s"]), dtype=bool)
        if len(shared):
            keep[shared] = False
            for name, column in chunk.items():
                now, before = column[shared], np.append(last.get(name, np.nan), column)[shared]
                keep[shared] |= (now != before) & ~(np.isnan(now) & np.isnan(before))
            kept = int(keep[shared].sum())
            findings.dropped += Counter({"duplicate rows": len(shared) - kept})
            findings.repaired += Counter({"duplicate time stamps, read as an instant change": kept})
        last = {name: column[-1] for name, column in chunk.items()}
        yield _select(chunk, keep)
