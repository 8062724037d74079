"""Bench verdict and scores."""

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from hil.bench.checks import Coverage, Error
from hil.bench.scenario import Scenario
from hil.bench.scoring import Score
from hil.bench.trace import Trace

Verdict = Literal["pass", "fail", "error", "abort"]
EXIT_CODES: dict[Verdict, int] = {"pass": 0, "fail": 1, "error": 3, "abort": 130}
_TITLES: dict[Verdict, str] = {"pass": "PASS", "fail": "FAIL", "error": "RIG ERROR", "abort": "ABORTED"}


@dataclass(frozen=True)
class Result:
    """`reason` says why a run ended early. `outputs_off` is None where nothing was there to switch off."""

    CHECK_HEADER: ClassVar = ("Outcome", "Check", "Measured", "Limit")

    name: str
    scenario: Scenario
    verdict: Verdict
    reason: str
    outputs_off: bool | None
    scores: list[Score]
    notes: list[str]
    rig: str
    device: str
    simulated: bool
    lockstep: bool
    wall_s: float
    trace: Trace

    @property
    def duration_s(self) -> float:
        return max(self.trace.rows - 1, 0) * self.scenario.dt_s

    @property
    def title(self) -> str:
        return _TITLES[self.verdict]

    @property
    def tally(self) -> str:
        counts = Counter(score.outcome for score in self.scores)
        skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
        if not counts:
            return "no checks, so nothing was tested"
        return f"{counts['pass']} of {len(self.scores)} checks passed{skipped}"

    def check_rows(self) -> list[tuple[str, ...]]:
        return [(each.outcome.upper(), each.name, each.measured, each.limits) for each in self.scores]

    def soc_errors(self, against: str) -> dict[str, float]:
        """The device's SOC against the 'truth' or the 'reference', over the whole run."""
        errors = np.abs(self.trace.column("estimate", "soc") - self.trace.column(against, "soc"))
        errors = errors[np.isfinite(errors)]
        # A test plan may start a real battery from any SOC, so its count is not a truth to be held to.
        scored = any(isinstance(check, Error | Coverage) for check in self.scenario.checks)
        if not len(errors) or (against == "truth" and not self.simulated and not scored):
            return {"rms": math.nan, "max": math.nan}
        return {"rms": float(np.sqrt(np.mean(errors**2))), "max": float(errors.max())}

    def latency_s(self) -> dict[str, float] | None:
        latency_s = self.trace.column("bench", "latency_s")
        if np.isnan(latency_s).all():
            return None
        return dict(zip(("median", "p99", "max"), np.nanpercentile(latency_s, [50, 99, 100]), strict=True))

    def facts(self) -> list[tuple[str, str]]:
        """The run in a few labelled lines."""
        clock = "in lockstep" if self.lockstep else "in real time"
        facts = [
            ("rig", self.rig),
            ("device", self.device),
            ("time", f"{self.duration_s:g} s {clock}, which took {self.wall_s:.1f} s"),
        ]
        latency = self.latency_s()
        for against in ("truth", "reference") if latency else ("truth",):
            if math.isfinite((errors := self.soc_errors(against))["rms"]):
                points = f"{100 * errors['rms']:.3f} points RMS, {100 * errors['max']:.3f} at most"
                facts.append((f"SOC against the {against}", points))
        if latency:
            facts.append(
                ("latency", ", ".join(f"{key} {1e3 * value:.2f} ms" for key, value in latency.items()))
            )
        if self.outputs_off is not None:
            facts.append(("outputs", "verified off" if self.outputs_off else "NOT VERIFIED OFF"))
        return facts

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
            "steps": max(self.trace.rows - 1, 0),
            "outputs_off": self.outputs_off,
            "soc_error": self.soc_errors("truth"),
            "soc_error_against_reference": self.soc_errors("reference"),
            "latency_s": self.latency_s(),
            "checks": [asdict(score) for score in self.scores],
            "notes": self.notes,
        }
