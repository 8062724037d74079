"""Scoring a run by its scenario's checks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.flags import Flag
from hil.bench import checks
from hil.bench.rig import DISCHARGE, Ratings
from hil.bench.scenario import Scenario
from hil.bench.trace import Trace, has_flag

Mask = NDArray[np.bool_]

_STATISTICS: dict[str, Callable[[Floats], float]] = {
    "rms": lambda values: np.sqrt(np.mean(values**2)),
    "min": np.min,
    "max": np.max,
    "mean": np.mean,
    "final": lambda values: values[-1],
}


@dataclass(frozen=True)
class Score:
    """One check's outcome. `reason` says why there is no value."""

    name: str
    outcome: Literal["pass", "fail", "skipped"]
    value: float = math.nan
    min: float | None = None
    max: float | None = None
    reason: str = ""

    @property
    def limits(self) -> str:
        if self.min is not None and self.max is not None:
            return f"{self.min:g} to {self.max:g}"
        if self.max is not None:
            return f"at most {self.max:g}"
        return "" if self.min is None else f"at least {self.min:g}"

    @property
    def measured(self) -> str:
        return self.reason or f"{self.value:.4g}"

    @property
    def message(self) -> str:
        return self.reason or f"measured {self.measured}; the limit is {self.limits}"


class _Unscored(Exception):
    def __init__(self, outcome: Literal["fail", "skipped"], reason: str) -> None:
        self.outcome, self.reason = outcome, reason


def unscored(check: checks.Check, outcome: Literal["fail", "skipped"], reason: str) -> Score:
    return Score(check.name, outcome, math.nan, check.min, check.max, reason)


def score(check: checks.Check, scenario: Scenario, trace: Trace, ratings: Ratings) -> Score:
    """A check is skipped only where the rig cannot know the truth. Anything else that is missing fails it."""
    try:
        value = float(_measure(check, trace, _window(check, scenario, trace), ratings))
    except _Unscored as cause:
        return unscored(check, cause.outcome, cause.reason)
    low, high = -math.inf if check.min is None else check.min, math.inf if check.max is None else check.max
    passed = math.isfinite(value) and low <= value <= high
    return Score(check.name, "pass" if passed else "fail", value, check.min, check.max)


def _window(check: checks.Check, scenario: Scenario, trace: Trace) -> Mask:
    time_s, slack_s = trace.time_s, 1e-3 * scenario.dt_s
    window = np.ones(trace.rows, dtype=bool)
    if name := check.during or check.after:
        window = _named_rows(name, scenario, trace)
    if check.after:
        window = _rows_after(window, [fault.rows(scenario.dt_s).start for fault in scenario.faults])
    for first, stop in _stretches(window):
        window[first:stop] = time_s[first:stop] >= time_s[first] + check.settle_s - slack_s
    window &= time_s >= check.from_s - slack_s
    if check.to_s is not None:
        window &= time_s <= check.to_s + slack_s
    if not window.any():
        raise _Unscored("fail", "the run has no time step in this check's window")
    return window


def _named_rows(name: str, scenario: Scenario, trace: Trace) -> Mask:
    named = np.zeros(trace.rows, dtype=bool)
    named[trace.windows.get(name, [])] = True
    for rows in (fault.rows(scenario.dt_s) for fault in scenario.faults if fault.name == name):
        named[rows.start : rows.stop] = True
    return named


def _rows_after(named: Mask, fault_starts: list[int]) -> Mask:
    after = np.zeros(len(named), dtype=bool)
    for _, end in _stretches(named):
        after[end : min((row for row in fault_starts if row >= end), default=len(named))] = True
    return after & ~named


def _stretches(window: Mask) -> list[list[int]]:
    """The first row of each unbroken stretch, and the row after its last."""
    edges: list[list[int]] = (
        np.flatnonzero(np.diff(window, prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    return edges


def _measure(check: checks.Check, trace: Trace, window: Mask, ratings: Ratings) -> float:
    if isinstance(check, checks.Error):
        return _error(check, trace, window)
    if isinstance(check, checks.Value):
        return _value(check, trace, window, ratings)
    if isinstance(check, checks.Reaction):
        return _reaction_s(check, trace, window)
    if isinstance(check, checks.Coverage):
        true = _truth(trace, "soc", window)
        soc, sigma = (_estimate(check, trace, name, window) for name in ("soc", "soc_sigma"))
        inside = (np.abs(soc - true) <= 3.0 * sigma) & np.isfinite(sigma)
        return _reduce("mean", np.where(np.isnan(soc - true), math.nan, inside)[window])
    if isinstance(check, checks.Flagged):
        answered = np.isfinite(_estimate(check, trace, "flags", window))
        return float(np.mean(trace.flagged(Flag[check.flag.upper()])[window & answered]))
    latency_s = trace.column("bench", "latency_s")
    due = window & _due(trace)
    if not np.isfinite(latency_s[due]).any():
        raise _Unscored("fail", "the device answered no sound sample in this window")
    if isinstance(check, checks.Answers):
        return float(np.mean(np.isfinite(latency_s + trace.column("estimate", "soc"))[due]))
    _estimate(check, trace, "soc", window)  # A few quick answers say nothing of the rest
    return float(np.nanpercentile(latency_s[due], check.percentile))


def _error(check: checks.Error, trace: Trace, window: Mask) -> float:
    if check.against == "reference":
        wanted = trace.column("reference", check.estimate)
    else:
        wanted = _truth(trace, checks.TRUTH_OF[check.estimate], window)
        if check.estimate.startswith("usable_"):
            wanted = delivered_later(trace, checks.TRUTH_OF[check.estimate])
            if np.isnan(wanted[window]).any():
                raise _Unscored("fail", "no discharge reached its cut-off after this check's window")
    errors = np.abs(_estimate(check, trace, check.estimate, window) - wanted)[window]
    error = _reduce(check.statistic, errors)
    scale = float(np.nanmax(np.abs(wanted[window]))) if check.relative else 1.0
    return error / scale if scale else math.inf


def delivered_later(trace: Trace, count: str) -> Floats:
    """How far a count of charge or energy goes on to rise before the next cut-off; NaN after the last."""
    counted = trace.column("truth", count)
    cutoffs = np.flatnonzero(trace.column("bench", "cutoff") == DISCHARGE)
    later: Floats = np.append(counted[cutoffs], math.nan)[np.searchsorted(cutoffs, np.arange(trace.rows))]
    return later - counted


def _value(check: checks.Value, trace: Trace, window: Mask, ratings: Ratings) -> float:
    name = check.quantity
    values = _estimate(check, trace, name, window) if check.of_device else _truth(trace, name, window)
    if check.relative:
        by_unit = {"a": ratings.capacity_ah, "w": ratings.energy_wh, "v": ratings.max_voltage_v}
        values = values / by_unit[name.rpartition("_")[2].removesuffix("h")]
    if check.statistic == "change":
        known = ~np.isnan(values)
        return float(np.sum(np.diff(values[known], prepend=values[known][0])[window[known]]))
    return _reduce(check.statistic, values[window])


def _reaction_s(check: checks.Reaction, trace: Trace, window: Mask) -> float:
    """The slowest, if the window has several stretches."""
    name = check.estimate or "flags"
    _estimate(check, trace, name, window)
    said = trace.standing(name)
    if check.flag is not None:
        met = has_flag(said, Flag[check.flag.upper()]) == check.raised
    else:
        met = said <= (math.inf if check.at_most is None else check.at_most)
        met &= said > (-math.inf if check.above is None else check.above)
    known, time_s = ~np.isnan(said), trace.time_s
    slowest_s = 0.0
    for first, stop in _stretches(window):
        before = np.flatnonzero(known[:first])
        if len(before) and met[before[-1]]:
            raise _Unscored("fail", f"{check.condition}: already so before {time_s[first]:g} s")
        rows = first + np.flatnonzero(known[first:stop])
        if not len(rows) or not met[rows[-1]]:
            raise _Unscored("fail", f"{check.condition}: not so at {time_s[stop - 1]:g} s")
        held_from = rows[np.logical_and.accumulate(met[rows][::-1])[::-1]][0]
        slowest_s = max(slowest_s, round(time_s[held_from] - time_s[first], 6))
    return slowest_s


def _reduce(statistic: str, values: Floats) -> float:
    known = values[~np.isnan(values)]
    if not len(known):
        raise _Unscored("fail", "no answer in this check's window has anything to be compared with")
    return float(_STATISTICS[statistic](known))


def _due(trace: Trace) -> Mask:
    due: Mask = trace.column("bench", "due") == 1.0
    return due


def _truth(trace: Trace, name: str, window: Mask) -> Floats:
    values = trace.column("truth", name)
    if np.isnan(values[window]).all():
        raise _Unscored("skipped", f"this rig does not know the true {name}")
    return values


def _estimate(check: checks.Check, trace: Trace, name: str, window: Mask) -> Floats:
    """The device's answers, once it is sure that they cover the window. Only sound samples need one."""
    values = trace.column("estimate", name)
    if np.isnan(values[window]).all():
        raise _Unscored("fail", f"the device gave no {name} in this check's window")
    missing = np.isnan(trace.standing(name))[window & (_due(trace) | ~np.isnan(values))]
    if missing.mean() > check.max_missing:
        raise _Unscored("fail", f"the device gave no {name} for {missing.mean():.0%} of this check's window")
    if missing[-1] and getattr(check, "statistic", None) in ("final", "change"):
        raise _Unscored("fail", f"the device gave no {name} at the end of this check's window")
    return values
