"""Holding a run against its scenario's checks."""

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
from hil.bench.trace import Trace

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
    return Score(check.name, "pass" if low <= value <= high else "fail", value, check.min, check.max)


def _window(check: checks.Check, scenario: Scenario, trace: Trace) -> Mask:
    slack_s = 1e-3 * scenario.dt_s
    window = trace.time_s >= check.from_s - slack_s
    if check.to_s is not None:
        window &= trace.time_s <= check.to_s + slack_s
    if check.during is not None:
        during = np.zeros(trace.rows, dtype=bool)
        during[trace.windows.get(check.during, [])] = True
        for rows in (fault.rows(scenario.dt_s) for fault in scenario.faults if fault.name == check.during):
            during[rows.start : rows.stop] = True
        window &= during
    if not window.any():
        raise _Unscored("fail", "the run has no time step in this check's window")
    return window


def _measure(check: checks.Check, trace: Trace, window: Mask, ratings: Ratings) -> float:
    if isinstance(check, checks.Error):
        return _error(check, trace, window)
    if isinstance(check, checks.Value):
        return _value(check, trace, window, ratings)
    if isinstance(check, checks.Coverage):
        soc, sigma = (_estimate(trace, name, window) for name in ("soc", "soc_sigma"))
        inside = np.abs(soc - _truth(trace, "soc")) <= 3.0 * sigma
        return float(np.mean(inside[window & np.isfinite(soc)]))
    if isinstance(check, checks.Flagged):
        answered = np.isfinite(_estimate(trace, "flags", window))
        return float(np.mean(trace.flagged(Flag[check.flag.upper()])[window & answered]))
    latency_s = trace.column("bench", "latency_s")
    due = window & (trace.column("bench", "due") == 1.0)
    if not np.isfinite(latency_s[due]).any():
        raise _Unscored("fail", "the device answered no sound sample in this window")
    if isinstance(check, checks.Answers):
        return float(np.mean(np.isfinite(latency_s + trace.column("estimate", "soc"))[due]))
    return float(np.nanpercentile(latency_s[due], check.percentile))


def _error(check: checks.Error, trace: Trace, window: Mask) -> float:
    if check.against == "reference":
        wanted = trace.column("reference", check.estimate)
    elif check.estimate.startswith("usable_"):
        wanted = delivered_later(trace, checks.TRUTH_OF[check.estimate])
        if np.isnan(wanted[window]).any():
            raise _Unscored("fail", "no discharge reached its cut-off after this check's window")
    else:
        wanted = _truth(trace, checks.TRUTH_OF[check.estimate])
    errors = np.abs(_estimate(trace, check.estimate, window) - wanted)[window]
    if np.isnan(errors).all():
        raise _Unscored("fail", f"the reference has no {check.estimate} to compare")
    scale = np.nanmax(np.abs(wanted[window])) if check.relative else 1.0
    return _STATISTICS[check.statistic](errors[~np.isnan(errors)]) / scale if scale else math.inf


def delivered_later(trace: Trace, count: str) -> Floats:
    """How far a count of charge or energy goes on to rise before the next cut-off; NaN after the last."""
    counted = _truth(trace, count)
    cutoffs = np.flatnonzero(trace.column("bench", "cutoff") == DISCHARGE)
    later: Floats = np.append(counted[cutoffs], math.nan)[np.searchsorted(cutoffs, np.arange(trace.rows))]
    return later - counted


def _value(check: checks.Value, trace: Trace, window: Mask, ratings: Ratings) -> float:
    values = _truth(trace, check.quantity)
    if check.relative:
        unit = check.quantity.rpartition("_")[2]
        values = (
            values / {"ah": ratings.capacity_ah, "wh": ratings.energy_wh, "v": ratings.max_voltage_v}[unit]
        )
    if check.statistic == "change":
        return float(np.sum(np.diff(values, prepend=values[0])[window]))
    return _STATISTICS[check.statistic](values[window])


def _truth(trace: Trace, name: str) -> Floats:
    values = trace.column("truth", name)
    if np.isnan(values).all():
        raise _Unscored("skipped", f"this rig does not know the true {name}")
    return values


def _estimate(trace: Trace, name: str, window: Mask) -> Floats:
    values = trace.column("estimate", name)
    if np.isnan(values[window]).all():
        raise _Unscored("fail", f"the device gave no {name} in this check's window")
    return values
