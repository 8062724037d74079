"""From the wear of one period at a few ages to the fade over years.

SEI growth is slow, so a period's loss depends on how much lithium is gone and not on how long that took.
The loss a period is simulated at a few ages and integrated between them. It is also proportional to the
reaction's rate, so a calibrated rate only stretches the time axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from estimator.arrays import Floats
from hil.studies.life.duty import ACTIVITIES, SECONDS_PER_DAY, Duty, drawn
from hil.studies.life.particle import ParticleModel

SECONDS_PER_YEAR = 365.25 * SECONDS_PER_DAY
END_OF_LIFE = 0.8
AGES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8)  # Lithium lost, over a new cell's capacity
_POINTS = 400


@dataclass(frozen=True)
class Projection:
    """One duty over the years. Losses are shares of a new cell's capacity."""

    duty: Duty
    years: Floats
    capacity_losses: Floats
    lithium_loss: float
    lithium_loss_uah_per_ah: float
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
    """The course of a cell under one duty, at the parameter set's own rate. It is worked out as needed."""

    def __init__(self, model: ParticleModel) -> None:
        self.duty = model.duty
        self._model = model
        self._wears = [model.wear(age) for age in AGES[:2]]
        self._integrate()

    def capacity_after(self, periods: Floats) -> Floats:
        """Capacity over a new cell's. It holds its last value past the greatest of `AGES`."""
        while self._periods[-1] < periods.max() and len(self._wears) < len(AGES):
            self._wears.append(self._model.wear(AGES[len(self._wears)]))
            self._integrate()
        return np.asarray(np.interp(periods, self._periods, self._capacity))

    def project(self, years: float, rate_scale: float) -> Projection:
        """The fade over `years`, with the side reaction `rate_scale` times as fast."""
        times = np.linspace(0.0, years, 201)
        periods = times * rate_scale * SECONDS_PER_YEAR / self.duty.period_s
        capacity = self.capacity_after(periods)
        lost = np.array([np.interp(periods[-1], self._periods, column) for column in self._lost.T])
        split = lost if lost.any() else self._wears[0].lithium_by_activity
        warnings = []
        too_small = capacity < np.ptp(drawn(self.duty.c_rate))
        if too_small.any():
            warnings.append(
                f"after {times[too_small.argmax()]:.2g} years the cell no longer holds the "
                "charge of this duty; from then on its current is scaled down to fit"
            )
        if periods[-1] > self._periods[-1]:
            warnings.append(
                f"the projection stops after {np.interp(self._periods[-1], periods, times):.2g} years, with "
                f"{1.0 - capacity[-1]:.0%} of the capacity lost"
            )
        return Projection(
            self.duty,
            times,
            1.0 - capacity,
            float(lost.sum()),
            1e6 * rate_scale * self._wears[0].lithium_per_logged_charge,
            dict(zip(ACTIVITIES, (split / split.sum()).tolist(), strict=True)),
            float(np.interp(-END_OF_LIFE, -capacity, times, right=np.nan)),
            tuple(warnings),
        )

    def _integrate(self) -> None:
        """dN/dL = 1 / (loss a period), from new to the greatest age simulated."""
        ages = AGES[: len(self._wears)]
        lithium = np.linspace(0.0, ages[-1], _POINTS)
        rates = PchipInterpolator(ages, [wear.lithium_by_activity for wear in self._wears])(lithium)
        total = rates.sum(axis=1)
        self._periods = cumulative_trapezoid(1.0 / total, lithium, initial=0.0)
        self._lost = cumulative_trapezoid(rates / total[:, None], lithium, axis=0, initial=0.0)
        # Some sets hold spare lithium, whose loss at first widens the window between the voltage limits.
        capacities = np.minimum.accumulate([wear.capacity for wear in self._wears])
        self._capacity = np.interp(lithium, ages, capacities)
