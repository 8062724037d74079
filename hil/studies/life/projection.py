"""Capacity fade over years, integrated from one period's lithium loss at a few ages.

SEI growth is slow, so a period's loss depends on how much lithium is gone and not on how long that took.
The loss a period is simulated at a few ages and integrated between them. It is also proportional to the
reaction's rate, so other rates in use and at rest only weight the losses that were simulated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from estimator.arrays import Floats
from hil.studies.life.duty import ACTIVITIES, REST, SECONDS_PER_DAY, Duty, net_discharge
from hil.studies.life.particle import ParticleModel

SECONDS_PER_YEAR = 365.25 * SECONDS_PER_DAY
END_OF_LIFE = 0.8
AGES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8)  # Lithium lost, over a new cell's capacity
_POINTS = 400


@dataclass(frozen=True)
class Rates:
    """The side reaction's rate over the parameter set's: while current flows, and at rest."""

    cycling: float
    calendar: float

    @property
    def by_activity(self) -> Floats:
        return np.where(np.arange(len(ACTIVITIES)) == REST, self.calendar, self.cycling)


@dataclass(frozen=True)
class Projection:
    """One duty over the years. Losses are shares of a new cell's capacity."""

    duty: Duty
    years: Floats
    capacity_losses: Floats
    lithium_loss: float
    lithium_loss_uah_per_ah: float
    film_ohm_ah: Floats
    """The resistance that the film has added by each of `years`, times a new cell's capacity."""
    shares: dict[str, float]
    years_to_end_of_life: float
    """NaN if that lies beyond the projection."""
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, object]:
        """Plain values, at the end of the projection."""
        periods_per_year = SECONDS_PER_YEAR / self.duty.period_s
        return {
            "log": self.duty.name,
            "soc0": self.duty.soc0,
            "years": self.years[-1],
            "capacity_loss": self.capacity_losses[-1],
            "lithium_loss": self.lithium_loss,
            "lithium_loss_uah_per_ah": self.lithium_loss_uah_per_ah,
            "loss_shares": self.shares,
            "years_to_80_percent": self.years_to_end_of_life,
            "period_s": self.duty.period_s,
            "equivalent_cycles_per_year": self.duty.cycles * periods_per_year,
            "mean_soc": self.duty.soc.mean(),
            "mean_temperature_c": self.duty.temperature_c.mean(),
        }


class Ageing:
    """Fade of a cell under one duty, at any rates. An age is simulated when it is first needed."""

    def __init__(self, model: ParticleModel) -> None:
        self.duty = model.duty
        self._model = model
        self._losses = [model.simulate_period(age) for age in AGES[:2]]

    def initial_loss(self, rates: Rates) -> float:
        """The lithium that a new cell loses in one period."""
        return float(self._losses[0].lithium_by_activity @ rates.by_activity)

    def capacity_after(self, periods: Floats, rates: Rates) -> Floats:
        """Capacity over a new cell's. It holds its last value past the greatest of `AGES`."""
        return self._capacity(self._lithium_lost(periods, rates).sum(axis=1))

    def project(self, years: float, rates: Rates) -> Projection:
        """The fade over `years`."""
        times = np.linspace(0.0, years, 201)
        lost = self._lithium_lost(times * SECONDS_PER_YEAR / self.duty.period_s, rates)
        lithium = lost.sum(axis=1)
        capacity = self._capacity(lithium)
        split = lost[-1] if lost[-1].any() else self._losses[0].lithium_by_activity
        warnings = []
        too_small = capacity < np.ptp(net_discharge(self.duty.c_rate))
        if too_small.any():
            warnings.append(
                f"after {times[too_small.argmax()]:.2g} years the cell no longer holds the "
                "charge of this duty; from then on its current is scaled down to fit"
            )
        spent = np.isclose(lithium, AGES[-1])
        if spent.any():
            warnings.append(
                f"the projection stops after {times[spent.argmax()]:.2g} years, with "
                f"{1.0 - capacity[-1]:.0%} of the capacity lost"
            )
        return Projection(
            self.duty,
            times,
            1.0 - capacity,
            float(lithium[-1]),
            1e6 * float(self._losses[0].lithium_per_logged_charge @ rates.by_activity),
            self._model.film_ohm_ah * lithium,
            dict(zip(ACTIVITIES, (split / split.sum()).tolist(), strict=True)),
            float(np.interp(-END_OF_LIFE, -capacity, times, right=np.nan)),
            tuple(warnings),
        )

    def _lithium_lost(self, periods: Floats, rates: Rates) -> Floats:
        """A row for each of `periods`, and a column for each activity. dN/dL = 1 / (loss a period)."""
        if self.initial_loss(rates) <= 0.0:
            return np.zeros((len(periods), len(ACTIVITIES)))
        while True:
            ages = AGES[: len(self._losses)]
            lithium = np.linspace(0.0, ages[-1], _POINTS)
            simulated = [loss.lithium_by_activity * rates.by_activity for loss in self._losses]
            per_period = PchipInterpolator(ages, simulated)(lithium)
            total = per_period.sum(axis=1)
            elapsed = cumulative_trapezoid(1.0 / total, lithium, initial=0.0)
            if elapsed[-1] >= periods.max() or ages == AGES:
                break
            self._losses.append(self._model.simulate_period(AGES[len(ages)]))
        lost = cumulative_trapezoid(per_period / total[:, None], lithium, axis=0, initial=0.0)
        return np.column_stack([np.interp(periods, elapsed, column) for column in lost.T])

    def _capacity(self, lithium_lost: Floats) -> Floats:
        # Some sets hold spare lithium, whose loss at first widens the window between the voltage limits.
        capacities = np.minimum.accumulate([loss.capacity for loss in self._losses])
        return np.asarray(np.interp(lithium_lost, AGES[: len(capacities)], capacities))
