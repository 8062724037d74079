"""Resampling the rows between two key-offs onto steps that start at the first of them.

While every row so far lies on a step of its own, rows pass through unchanged, and the steps between them
take the current on the straight line. From the first row that does not, each step takes the mean of that line
over the interval that it ends, and the voltage is averaged in the same way, so that the two stay aligned.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from hil.pipeline.gaps import rows_of
from hil.pipeline.kernels import resampling
from hil.samples import Samples, concatenate, is_voltage

LINK_FLAGS = "link_flags"
BLOCK_STEPS = 65_536

_LEVELS = ("reference_soc", "discharged_ah")  # States, not rates: a step takes the latest
_ON_GRID_S = 2e-6  # Unix times, and times rounded to microseconds, are nearly this coarse
_POSITION, _BRIDGED, _AFTER_JUMP = "_position", "_bridged_a", "_after_jump"


@dataclass(frozen=True)
class Plausible:
    """The readings that a sensor can give. Others are flagged, and kept out of averages and lines."""

    low: float = -math.inf
    high: float = math.inf
    flag: int = 0

    def holds(self, values: Floats) -> NDArray[np.bool_]:
        """False for NaN."""
        return (values > self.low) & (values < self.high)

    def screened(self, values: Floats) -> Floats:
        """With NaN for each impossible reading."""
        return np.where(self.holds(values), values, np.nan)


class Stretch:
    """Takes rows piece by piece, and gives blocks of steps as (first step, columns but time)."""

    def __init__(self, start_s: float, dt_s: float, plausible: Mapping[str, Plausible]) -> None:
        self.start_s = start_s
        self.steps = 0
        self._dt_s, self._plausible = dt_s, plausible
        self._rows: list[Samples] = []
        self._on_grid = True
        self._grid_until = -1
        self._settled = 0  # Of the kept rows, those whose bridged current is final
        self._pace = (start_s, 0.0)  # When the current was last read, and how long after the reading before
        self._unread_at_s = math.nan  # The time of the latest row, if it has no voltage

    def add(self, piece: Samples) -> Iterator[tuple[int, Samples]]:
        piece = self._placed(piece)
        yield from self._advance(concatenate([*self._rows, piece]), last=False)

    def close(self) -> Iterator[tuple[int, Samples]]:
        """The remaining steps. One that reaches past the last row carries only the charge that is left."""
        yield from self._advance(self._rows[0], last=True)

    def _placed(self, piece: Samples) -> Samples:
        """The rows with their position in steps, screened once they have left the grid."""
        position = (piece["time_s"] - self.start_s) / self._dt_s
        nearest = np.rint(position)
        close = abs(position - nearest) <= _ON_GRID_S / self._dt_s
        passing = 0
        if self._on_grid:
            own_step = close & (np.diff(nearest, prepend=self._grid_until) > 0)
            self._on_grid = bool(own_step.all())
            passing = len(position) if self._on_grid else int(own_step.argmin())
            self._grid_until = int(nearest[passing - 1]) if passing else self._grid_until
        placed = piece | {_POSITION: np.where(close, nearest, position)}
        placed[_BRIDGED] = self._plausible.get("current_a", Plausible()).screened(piece["current_a"])
        unread_at_s = np.append(
            self._unread_at_s, np.where(np.isnan(piece["voltage_v"]), piece["time_s"], np.nan)
        )
        placed[_AFTER_JUMP], self._unread_at_s = unread_at_s[:-1] == piece["time_s"], unread_at_s[-1]
        return placed

    def _advance(self, rows: Samples, last: bool) -> Iterator[tuple[int, Samples]]:
        position = rows[_POSITION]
        settled = self._bridge(rows, last)
        reached = position[settled - 1]
        # Off the grid, a further row may still share the last time stamp.
        stop = (
            math.ceil(reached) + 1
            if last
            else max(math.ceil(reached), min(int(reached), self._grid_until) + 1)
        )
        while self.steps < stop:
            passing = self.steps <= self._grid_until
            first = self.steps
            self.steps = min(first + BLOCK_STEPS, stop, self._grid_until + 1 if passing else stop)
            near = rows_of(rows, _around(position, first, self.steps - 1))
            yield first, (self._passed if passing else self._averaged)(near, first, self.steps - first)
        kept = min(_around(position, self.steps, self.steps).start, settled - 1)
        self._rows = [rows_of(rows, slice(kept, None))]
        self._settled = settled - kept

    def _bridge(self, rows: Samples, last: bool) -> int:
        open_from = max(self._settled - 1, 0)
        time_s, read_a, bridged_a = (rows[name][open_from:] for name in ("time_s", "current_a", _BRIDGED))
        settled, read_s, period_s = resampling.bridge_holes(time_s, read_a, bridged_a, *self._pace, last)
        self._pace = (read_s, period_s)
        return open_from + settled

    def _passed(self, rows: Samples, first: int, count: int) -> Samples:
        """Each row as it is, on its own step."""
        position = rows[_POSITION]
        start = int(np.searchsorted(position, first))
        stop = min(int(np.searchsorted(position, first + count - 1)) + 1, len(position))
        stop -= position[stop - 1] >= first + count
        own = rows_of(_readings(rows), slice(start, stop))
        follows = np.diff(position[:stop], prepend=-1.0)[start:] == 1.0
        if stop - start == count and follows[0]:
            return own
        at = position[start:stop].astype(np.int64) - first
        steps = {name: np.full(count, np.nan) for name in own}
        opening = int(first == 0)
        resampling.line_points(position, rows[_BRIDGED], first + opening, steps["current_a"][opening:])
        # A row without a current is only 'no new reading' to the core in a log that has every step.
        bridged = np.isnan(own["current_a"]) & ~follows
        own["current_a"] = np.where(bridged, rows[_BRIDGED][start:stop], own["current_a"])
        for name, column in own.items():
            steps[name][at] = column
        return steps

    def _averaged(self, rows: Samples, first: int, count: int) -> Samples:
        position = rows[_POSITION]
        owner = np.ceil(position).astype(np.int64) - first
        owned = (owner >= 0) & (owner < count)
        flags = link_flags(rows)
        steps = {}
        for name, values in _readings(rows).items():
            steps[name] = out = np.full(count, np.nan)
            if name in _LEVELS:
                known = owned & ~np.isnan(values)
                out[owner[known]] = values[known]
            elif name != LINK_FLAGS:
                bounds = self._plausible.get(name, Plausible())
                line = bounds.screened(values)
                _average(
                    position, rows[_BRIDGED] if name == "current_a" else line, first, out, name != "current_a"
                )
                if is_voltage(name) and rows[_AFTER_JUMP].any():
                    resampling.held_means(position, line, rows[_AFTER_JUMP], first, out)
                if name in self._plausible and (wild := owned & np.isnan(line) & ~np.isnan(values)).any():
                    flags[wild] |= bounds.flag
                    _show_failures(owner[wild], values[wild], owner[owned & ~np.isnan(line)], out)
        raised = np.zeros(count, dtype=np.int32)
        marked = owned & (flags != 0)
        np.bitwise_or.at(raised, owner[marked], flags[marked])
        return steps | {LINK_FLAGS: raised.astype(float)}


def link_flags(samples: Samples) -> NDArray[Any]:
    """Each row's `link_flags` as integers; zero where there are none."""
    if LINK_FLAGS not in samples:
        return np.zeros(len(samples["time_s"]), dtype=np.int32)
    column = samples[LINK_FLAGS]
    return np.where((column > 0) & (column < 2**31), column, 0.0).astype(np.int32)


def _average(position: Floats, values: Floats, first: int, out: Floats, once: bool) -> None:
    resampling.line_means(position, values, first, out)
    if once:
        if position[-1] < first + len(out) - 1:
            out[-1] = np.nan  # The closing step's current is not the one that this reading was taken under.
            out = out[:-1]
        resampling.keep_fresh(position, values, first, out)
    elif (holes := np.isnan(out)).any():
        fresh = out.copy()
        resampling.keep_fresh(position, values, first, fresh)
        out[holes] = fresh[holes]


def _show_failures(wild_steps: NDArray[Any], wild: Floats, sound_steps: NDArray[Any], out: Floats) -> None:
    """A step with mostly impossible readings takes one, so that the supervisor sees a failed sensor."""
    failed = np.bincount(wild_steps, minlength=len(out)) > np.bincount(sound_steps, minlength=len(out))
    out[wild_steps[failed[wild_steps]]] = wild[failed[wild_steps]]


def _around(position: Floats, first: int, last: int) -> slice:
    """The rows that steps `first` to `last` own, and one more on either side."""
    start, stop = np.searchsorted(position, (first - 1, last), side="right")
    return slice(max(int(start) - 1, 0), int(stop) + 1)


def _readings(rows: Samples) -> Samples:
    return {
        name: column
        for name, column in rows.items()
        if name not in ("time_s", _POSITION, _BRIDGED, _AFTER_JUMP)
    }
