"""Tables whose stamps do not say when each current flowed."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from estimator.arrays import Floats
from hil.logs.log import Findings
from hil.samples import Samples, concatenate

_LONGEST_RUN_ROWS = 100_000
_EDGE_SHARE = 0.1
_EDGE_A = 0.05


def is_on_change(sample: Samples) -> bool:
    """Whether the current was recorded only when it changed: it hardly ever repeats, and its pace varies."""
    known = np.isfinite(sample["current_a"] + sample["time_s"])
    steps_s = np.diff(sample["time_s"][known])
    if not len(steps_s) or np.mean(np.diff(sample["current_a"][known]) == 0) > 0.2:
        return False
    return bool(steps_s.max() > 1.25 * np.median(steps_s))


class StepClock:
    """One clock from times that start again at each step of a test."""

    def __init__(self) -> None:
        self._last_s = self._total_s = 0.0
        self._last_step: str | None = None

    def seconds(self, step_time_s: Floats, steps: pl.Series | None) -> Floats:
        """`steps` numbers the steps, and so shows a new one whose first stamp is no earlier than the last."""
        known = np.isfinite(step_time_s)
        stamps_s, time_s = step_time_s[known], np.full(len(known), np.nan)
        if not len(stamps_s):
            return time_s
        before_s = np.append(self._last_s, stamps_s[:-1])
        restarts = stamps_s < before_s
        if steps is not None:
            steps = steps.filter(known)
            restarts |= (steps != steps.shift(fill_value=self._last_step)).fill_null(False).to_numpy()
            self._last_step = steps[-1]
        starts_s = np.cumsum(np.append(self._total_s, np.where(restarts, before_s, 0.0)))[1:]
        time_s[known] = starts_s + stamps_s
        self._last_s, self._total_s = stamps_s[-1], starts_s[-1]
        return time_s


def coarse_tick_s(sample: Samples) -> float | None:
    """The clock's resolution, if it is so coarse that most readings share their stamp with others."""
    steps_s = np.diff(sample["time_s"])
    shared = steps_s == 0
    differ = (abs(np.diff(sample["current_a"])) > 0) | (abs(np.diff(sample["voltage_v"])) > 0)
    if shared.sum() < max(0.45 * len(steps_s), 10) or not (shared & differ).any() or not (steps_s > 0).any():
        return None
    return float(np.median(steps_s[steps_s > 0]))


def spread(chunks: Iterable[Samples], tick_s: float, findings: Findings) -> Iterator[Samples]:
    """Space the rows that share a stamp evenly over the tick that it stands for."""
    waiting: list[Samples] = []
    for chunk in chunks:
        rows = concatenate([*waiting, chunk])
        time_s = rows["time_s"]
        changes = np.flatnonzero(np.diff(time_s) != 0)
        end = changes[-1] + 1 if len(changes) else 0
        if len(time_s) - end > _LONGEST_RUN_ROWS:
            end = len(time_s)
        next_s = time_s[end] if end < len(time_s) else np.inf
        yield _spread({name: column[:end] for name, column in rows.items()}, next_s, tick_s, findings)
        waiting = [{name: column[end:] for name, column in rows.items()}]
    for rows in waiting:
        yield _spread(rows, np.inf, tick_s, findings)


def _spread(rows: Samples, next_s: float, tick_s: float, findings: Findings) -> Samples:
    time_s = rows["time_s"]
    starts = np.flatnonzero(np.diff(time_s, prepend=np.nan) != 0)
    counts = np.diff(starts, append=len(time_s))
    room_s = np.diff(time_s[starts], append=next_s)
    room_s = np.where(room_s > 0, np.minimum(room_s, tick_s), tick_s)
    place = np.arange(len(time_s)) - np.repeat(starts, counts)
    findings.repaired["shared time stamps, spread over the clock's tick"] += int((place > 0).sum())
    return rows | {"time_s": time_s + place * np.repeat(room_s / counts, counts)}


def with_step_edges(chunks: Iterable[Samples], findings: Findings) -> Iterator[Samples]:
    """Where each current holds for the interval before its stamp, add a row where it changed."""
    last_s = last_a = np.nan
    for chunk in chunks:
        if not len(chunk["time_s"]):
            continue
        time_s, current_a = chunk["time_s"], chunk["current_a"]
        before_s, before_a = np.append(last_s, time_s[:-1]), np.append(last_a, current_a[:-1])
        last_s, last_a = time_s[-1], current_a[-1]
        least_a = np.maximum(_EDGE_SHARE * np.maximum(abs(current_a), abs(before_a)), _EDGE_A)
        edges = np.flatnonzero((abs(current_a - before_a) > least_a) & (time_s > before_s))
        added = {"time_s": before_s[edges], "current_a": current_a[edges]}
        findings.repaired["changes of current, given a row at the start of their interval"] += len(edges)
        yield {name: np.insert(column, edges, added.get(name, np.nan)) for name, column in chunk.items()}
