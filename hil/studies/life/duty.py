"""One period of a duty: a log, the recharge that returns it to its starting SOC, and a rest."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.errors import InputError
from hil.studies.stretches import STEP_S

ACTIVITIES = ("driving", "charging", "rest")
DRIVING, CHARGING, REST = range(3)
SECONDS_PER_DAY = 86_400.0
IDLE_C_RATE = 0.01
SUSTAINED_S = 300.0  # A shorter stop or charge, such as braking, is part of a drive
STEADY_C_RATE = 0.02  # Steps closer than these are merged, which spares the solver
STEADY_K = 1.0
SOC_SLACK = 0.05  # The model's cell is not the logged one, so a duty may overshoot its ends this far


@dataclass(frozen=True)
class Duty:
    """A period in steps of `STEP_S`. The first `logged_steps` come from the log."""

    name: str
    soc0: float
    c_rate: Floats
    temperature_c: Floats
    activity: NDArray[np.intp]
    logged_steps: int

    @property
    def period_s(self) -> float:
        return len(self.c_rate) * STEP_S

    @property
    def soc(self) -> Floats:
        """A new cell's SOC at the end of each step."""
        return self.soc0 - net_discharge(self.c_rate)[1:]

    @property
    def cycles(self) -> float:
        """Equivalent full cycles of a new cell in one period."""
        return throughput(self.c_rate) / 2

    def knots(self) -> tuple[Floats, Floats, Floats]:
        """Times, C-rates and temperatures to join with straight lines. They pass the same charge."""
        levels = np.stack([self.c_rate / STEADY_C_RATE, self.temperature_c / STEADY_K, self.activity])
        starts = np.flatnonzero(np.r_[True, np.diff(np.round(levels)).any(axis=0)])
        starts = np.union1d(starts, [min(self.logged_steps, len(self.c_rate) - 1)])
        lengths = np.diff(starts, append=len(self.c_rate))
        steps = np.union1d(starts, starts + lengths - 1)
        runs = np.searchsorted(starts, np.r_[0, steps, steps[-1]], side="right") - 1
        c_rate, temperature_c = (
            (np.add.reduceat(column, starts) / lengths)[runs] for column in (self.c_rate, self.temperature_c)
        )
        return np.r_[0.0, (steps + 0.5) * STEP_S, self.period_s], c_rate, temperature_c


def net_discharge(c_rate: Floats) -> Floats:
    """Net charge discharged by the start and by the end of each step, over the capacity."""
    return np.append(0.0, np.cumsum(c_rate) * STEP_S / SECONDS_PER_HOUR)


def throughput(c_rate: Floats) -> float:
    """Charge passed either way, over the capacity."""
    return float(np.abs(c_rate).sum() * STEP_S / SECONDS_PER_HOUR)


def possible_starts(name: str, c_rate: Floats) -> tuple[float, float]:
    """The lowest and highest SOC from which a new cell can follow a log."""
    taken = net_discharge(c_rate)
    if np.ptp(taken) > 1.0 + 2 * SOC_SLACK:
        raise InputError(
            f"{name}: the log moves {np.ptp(taken):.2f} times the capacity in one direction, which no cell "
            "can follow. Check --cell, --pack and the unit of the current."
        )
    return float(taken.max()), float(1.0 + taken.min())


def make_duty(
    name: str,
    c_rate: Floats,
    temperature_c: Floats,
    soc0: float,
    charge_c_rate: float,
    per_day: float | None,
) -> Duty:
    """Close a log into a period: return its net charge at once, then rest if it comes `per_day` times."""
    lowest, highest = possible_starts(name, c_rate)
    if not lowest - SOC_SLACK <= soc0 <= highest + SOC_SLACK:
        raise InputError(
            f"{name}: from a SOC of {soc0:g} this log would run the cell "
            f"{'empty' if soc0 < lowest else 'past full'}. "
            f"Give --soc0 from {min(lowest, highest):.2f} to {max(lowest, highest):.2f}, or check --pack."
        )
    net_steps = float(c_rate.sum())
    return_steps = int(np.ceil(abs(net_steps) / charge_c_rate))
    returned = np.full(return_steps, -net_steps / max(return_steps, 1))
    busy_steps = len(c_rate) + return_steps
    steps = busy_steps if per_day is None else round(SECONDS_PER_DAY / per_day / STEP_S)
    # A log of a whole day may end a little short of charge.
    if busy_steps > 1.02 * steps:
        raise InputError(
            f"{name}: the log and its recharge take {busy_steps * STEP_S / SECONDS_PER_HOUR:.2f} h, so they "
            f"cannot come {per_day:g} times a day. Lower --per-day, or raise --charge-rate."
        )
    idle_steps = max(steps - busy_steps, 0)
    return Duty(
        name,
        soc0,
        np.r_[c_rate, returned, np.zeros(idle_steps)],
        np.r_[temperature_c, np.full(return_steps + idle_steps, temperature_c[0])],
        np.r_[
            _activities(c_rate),
            np.full(return_steps, CHARGING if net_steps > 0 else DRIVING),
            np.full(idle_steps, REST),
        ],
        len(c_rate),
    )


def storage_duty(soc: float, temperature_c: float) -> Duty:
    """An hour of rest."""
    steps = round(SECONDS_PER_HOUR / STEP_S)
    name = f"storage at a SOC of {soc:g} and {temperature_c:g} °C"
    return Duty(name, soc, np.zeros(steps), np.full(steps, temperature_c), np.full(steps, REST), steps)


def _activities(c_rate: Floats) -> NDArray[np.intp]:
    kinds = np.select([c_rate > IDLE_C_RATE, c_rate < -IDLE_C_RATE], [DRIVING, CHARGING], REST)
    if not (kinds == DRIVING).any():
        return kinds
    edges = np.r_[0, np.flatnonzero(np.diff(kinds)) + 1, len(kinds)]
    for start, end in pairwise(edges):
        if (end - start) * STEP_S < SUSTAINED_S:
            kinds[start:end] = DRIVING
    return kinds
