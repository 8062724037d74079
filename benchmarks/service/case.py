"""One case of a pack in service, and its score."""

from dataclasses import dataclass

import numpy as np

from estimator.api import Estimator
from estimator.cell import Cell
from estimator.flags import Flag
from hil.pipeline.estimates import advance, steps_for
from hil.samples import Samples, concatenate

_KEPT = ("soc", "soc_sigma", "capacity_ah", "capacity_sigma_ah", "flags")


@dataclass(frozen=True)
class Case:
    """A log with its true SOC in `reference_soc`, and the cell file that the estimator is given."""

    name: str
    cell: Cell
    log: Samples
    capacity_ah: float
    limit: float
    """On the RMSE, in SOC points."""
    scored_from_s: float = 0.0
    dt_s: float = 0.1


@dataclass(frozen=True)
class Score:
    """SOC errors are in points, and capacity errors are shares of the true capacity."""

    rmse: float
    outside: float
    """Share of the time outside three sigma."""
    median_sigma: float
    capacity_error: float
    """At the end."""
    capacity_sigma: float
    worst_capacity_error: float
    poor_fit: float
    """Share of the time for which that flag is set."""

    def sigma_holds(self, limit: float) -> bool:
        """The first rule: the truth lies within three sigma, and the sigma is not wide for the case."""
        capacity_holds = abs(self.capacity_error) <= 3 * self.capacity_sigma
        return self.outside <= 0.05 and capacity_holds and self.median_sigma <= 2 * limit


def estimates_of(case: Case) -> Samples:
    """What `replay` gives, once a second."""
    estimator, every = Estimator(case.cell, dt_s=case.dt_s), max(round(1.0 / case.dt_s), 1)
    inputs = {name: each for name, each in case.log.items() if name != "reference_soc"}
    blocks = []
    for steps in steps_for(estimator, [inputs]):
        outputs = advance(estimator, steps)[::every]
        kept = {name: outputs[name].astype(float) for name in _KEPT}
        blocks.append(kept | {"time_s": steps.columns["time_s"][::every]})
    return concatenate(blocks)


def score(case: Case, estimates: Samples) -> Score:
    """The errors over the scored part of a case."""
    scored = {name: each[estimates["time_s"] >= case.scored_from_s] for name, each in estimates.items()}
    time_s = case.log["time_s"] - case.log["time_s"][0]
    error = 100 * (scored["soc"] - np.interp(scored["time_s"], time_s, case.log["reference_soc"]))
    capacity_error = scored["capacity_ah"] / case.capacity_ah - 1.0
    return Score(
        float(np.sqrt(np.mean(error**2))),
        float(np.mean(np.abs(error) > 300 * scored["soc_sigma"])),
        float(100 * np.median(scored["soc_sigma"])),
        float(capacity_error[-1]),
        float(scored["capacity_sigma_ah"][-1] / case.capacity_ah),
        float(np.abs(capacity_error).max()),
        float(np.mean(scored["flags"].astype(int) & Flag.POOR_FIT > 0)),
    )


def joined(parts: list[Samples], gap_s: float = 0.01) -> Samples:
    """Logs laid end to end on one clock."""
    shifted, now_s = [], 0.0
    for part in parts:
        shifted.append(part | {"time_s": part["time_s"] - part["time_s"][0] + now_s})
        now_s = shifted[-1]["time_s"][-1] + gap_s
    return concatenate(shifted)


def rows(log: Samples, kept: np.ndarray | slice) -> Samples:
    """Some rows of a log."""
    return {name: each[kept] for name, each in log.items()}
