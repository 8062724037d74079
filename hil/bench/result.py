"""Bench verdict and scores."""

import math
import platform
from collections import Counter
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any, ClassVar, Literal, Self

import numpy as np

from hil.bench.scenario import Scenario
from hil.bench.scoring import Score
from hil.bench.trace import Trace

Verdict = Literal["pass", "fail", "error", "abort"]
EXIT_CODES: dict[Verdict, int] = {"pass": 0, "fail": 1, "error": 3, "abort": 130}
TITLES: dict[Verdict, str] = {"pass": "PASS", "fail": "FAIL", "error": "RIG ERROR", "abort": "ABORTED"}

_version = cache(version)


@dataclass(frozen=True)
class Origin:
    """Which scenario was run, when, and with what."""

    name: str
    date: str
    versions: dict[str, str]
    labels: dict[str, str]
    overrides: dict[str, Any]

    @classmethod
    def now(cls, name: str, labels: dict[str, str], overrides: dict[str, Any], *packages: str) -> Self:
        versions = {each: _version(each) for each in ("cellgauge", "numpy", "numba", *packages)}
        versions["python"] = platform.python_version()
        return cls(name, datetime.now(UTC).isoformat(timespec="seconds"), versions, labels, overrides)

    def facts(self) -> list[tuple[str, str]]:
        changed = ", ".join(f"{key} = {value}" for key, value in self.overrides.items())
        return [
            *([("overrides", changed)] if changed else []),
            ("date", self.date),
            ("versions", ", ".join(f"{name} {number}" for name, number in self.versions.items())),
            *self.labels.items(),
        ]


@dataclass(frozen=True)
class Accuracy:
    """The device's SOC and latency over the whole run. NaN is not known."""

    soc_error: dict[str, float]
    soc_error_against_reference: dict[str, float]
    outside_3_sigma: float
    soc_missing: float
    """The share of the run for which the device had no SOC, and which the other figures leave out."""
    latency_s: dict[str, float] | None

    @classmethod
    def of(cls, trace: Trace, truth_counts: bool) -> Self:
        soc, sigma = (trace.column("estimate", name) for name in ("soc", "soc_sigma"))
        errors = np.abs(soc - (trace.column("truth", "soc") if truth_counts else math.nan))
        outside = (errors > 3.0 * sigma)[~np.isnan(errors + sigma)]
        latency_s = trace.column("bench", "latency_s")
        latency_s = latency_s[~np.isnan(latency_s)]
        quantiles = np.percentile(latency_s, [50, 99, 100]).tolist() if len(latency_s) else []
        return cls(
            _rms_and_max(errors),
            _rms_and_max(np.abs(soc - trace.column("reference", "soc"))),
            float(outside.mean()) if len(outside) else math.nan,
            float(np.isnan(trace.standing("soc")).mean()) if trace.rows else math.nan,
            dict(zip(("median", "p99", "max"), quantiles, strict=False)) or None,
        )


def _rms_and_max(errors: Any) -> dict[str, float]:
    errors = errors[~np.isnan(errors)]
    if not len(errors):
        return {"rms": math.nan, "max": math.nan}
    return {"rms": float(np.sqrt(np.mean(errors**2))), "max": float(errors.max())}


@dataclass(frozen=True)
class Result:
    """`reason` says why a run ended early. `outputs_off` is None where nothing was there to switch off."""

    CHECK_HEADER: ClassVar = ("Outcome", "Check", "Measured", "Limit")

    origin: Origin
    scenario: Scenario
    verdict: Verdict
    reason: str
    outputs_off: bool | None
    scores: list[Score]
    accuracy: Accuracy
    notes: list[str]
    warnings: list[str]
    """Doubts about how a log was read."""
    rig: str
    instruments: list[dict[str, str]]
    device: str
    simulated: bool
    lockstep: bool
    steps: int
    wall_s: float
    start_unix_s: float | None
    """Of a log that has dates."""
    trace: Trace
    """Empty in a suite, which would otherwise hold every run's."""

    @property
    def name(self) -> str:
        return self.origin.name

    @property
    def duration_s(self) -> float:
        return self.steps * self.scenario.dt_s

    @property
    def title(self) -> str:
        return TITLES[self.verdict]

    @property
    def tally(self) -> str:
        counts = Counter(score.outcome for score in self.scores)
        skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
        if not counts:
            return "no checks, so nothing was tested"
        return f"{counts['pass']} of {len(self.scores)} checks passed{skipped}"

    def check_rows(self) -> list[tuple[str, ...]]:
        return [(each.outcome.upper(), each.name, each.measured, each.limits) for each in self.scores]

    def facts(self) -> list[tuple[str, str]]:
        """The run in a few labelled lines."""
        clock, accuracy = "in lockstep" if self.lockstep else "in real time", self.accuracy
        facts = [
            ("rig", self.rig),
            ("device", self.device),
            ("time", f"{self.duration_s:g} s {clock}, which took {self.wall_s:.1f} s"),
        ]
        against = {"truth": accuracy.soc_error, "reference": accuracy.soc_error_against_reference}
        for name in against if accuracy.latency_s else ("truth",):
            if not math.isnan((errors := against[name])["rms"]):
                points = f"{100 * errors['rms']:.3f} points RMS, {100 * errors['max']:.3f} at most"
                facts.append((f"SOC against the {name}", points))
        if math.isfinite(accuracy.outside_3_sigma):
            facts.append(("outside 3 sigma", f"{accuracy.outside_3_sigma:.1%} of the time"))
        if accuracy.soc_missing > 0.0:
            facts.append(("no SOC", f"{accuracy.soc_missing:.1%} of the time, which those figures leave out"))
        if latency := accuracy.latency_s:
            facts.append(
                ("latency", ", ".join(f"{key} {1e3 * value:.2f} ms" for key, value in latency.items()))
            )
        if self.outputs_off is not None:
            facts.append(("outputs", "verified off" if self.outputs_off else "NOT VERIFIED OFF"))
        return [*facts, ("seed", str(self.scenario.seed)), *self.origin.facts()]

    def summary(self) -> dict[str, Any]:
        """For `--json`."""
        return {
            "scenario": self.name,
            "verdict": self.verdict,
            "reason": self.reason,
            "rig": self.rig,
            "device": self.device,
            "lockstep": self.lockstep,
            "duration_s": self.duration_s,
            "steps": self.steps,
            "outputs_off": self.outputs_off,
            **asdict(self.accuracy),
            "checks": [asdict(score) for score in self.scores],
            "notes": self.notes,
            "warnings": self.warnings,
            "seed": self.scenario.seed,
            "instruments": self.instruments,
            **{key: value for key, value in asdict(self.origin).items() if key != "name"},
        }
