"""Scaling the side reaction's rate to capacities that were measured under a duty."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.plain_table import read_plain_table
from hil.signals.units import squashed
from hil.studies.life.duty import SECONDS_PER_DAY
from hil.studies.life.projection import SECONDS_PER_YEAR, Ageing

_SECONDS = {"days": SECONDS_PER_DAY, "years": SECONDS_PER_YEAR}
_CLOCKS = (*_SECONDS, "equivalent_cycles")
_FEWEST = 3


@dataclass(frozen=True)
class Measured:
    """Capacities by age, which `clock` counts in days, years or equivalent cycles."""

    source: str
    clock: str
    age: Floats
    capacity_ah: Floats


@dataclass(frozen=True)
class Calibration:
    """The rate and the capacity at age zero that explain the measurements best."""

    sei_rate_scale: float
    sei_rate_scale_sigma: float
    initial_capacity_ah: float
    rmse_ah: float
    clock: str
    age: Floats
    measured_ah: Floats
    fitted_ah: Floats


def read_measured(path: Path) -> Measured:
    """A table with `capacity_ah` and an age, as `cellgauge health --out` writes it."""
    columns = {squashed(name): values for name, values in read_plain_table(path).items()}
    capacity_ah = columns.get(squashed("capacity_ah"))
    clock = next((name for name in _CLOCKS if squashed(name) in columns), None)
    if capacity_ah is None or clock is None:
        raise InputError(
            f"{path}: measured capacities need a column 'capacity_ah' and one of {', '.join(_CLOCKS)}. "
            "Name the columns so, or write the table with 'cellgauge health --out'."
        )
    age = columns[squashed(clock)]
    known = np.isfinite(age) & np.isfinite(capacity_ah)
    if (age[known] < 0).any() or (capacity_ah[known] <= 0).any():
        raise InputError(
            f"{path}: holds a negative age or a capacity that is not positive. Correct that row."
        )
    if len(np.unique(age[known])) < _FEWEST:
        raise InputError(f"{path}: a rate needs capacities at {_FEWEST} or more ages. Add more rows.")
    return Measured(str(path), clock, age[known], capacity_ah[known])


def capacity_at(ageing: Ageing, rate_scale: float, clock: str, age: Floats) -> Floats:
    """Capacity over a new cell's, at ages counted in days, years or equivalent cycles."""
    duty = ageing.duty
    if clock in _SECONDS:
        return ageing.capacity_after(rate_scale * age * _SECONDS[clock] / duty.period_s)
    if duty.cycles <= 0.0:
        raise InputError(f"{duty.name}: passes no charge, so it makes no cycles. Give the ages in days.")
    return ageing.capacity_after(rate_scale * age / duty.cycles)


def calibrate(ageing: Ageing, measured: Measured) -> Calibration:
    """Least squares on the rate and the initial capacity."""
    clock, age, capacity_ah = measured.clock, measured.age, measured.capacity_ah
    slope, initial_ah = np.polyfit(age, capacity_ah, 1)
    if slope * age.max() > -1e-6 * initial_ah:
        raise InputError(
            f"{measured.source}: the capacities do not fall with age, so they give no rate. "
            "Measure over a longer time."
        )
    # The first guess matches the slopes; a small age keeps it from simulating an old cell for nothing.
    brief = 1e-4 * age.max()
    model_slope = (capacity_at(ageing, 1.0, clock, np.array([brief]))[0] - 1.0) / brief
    guess = slope / initial_ah / min(model_slope, -1e-12)

    def fitted_ah(factors: Floats) -> Floats:
        return np.asarray(factors[1] * initial_ah * capacity_at(ageing, factors[0] * guess, clock, age))

    fit = least_squares(
        lambda x: fitted_ah(x) - capacity_ah, [1.0, 1.0], bounds=(0.0, np.inf), diff_step=1e-3
    )
    variance = 2.0 * fit.cost / (len(age) - 2) * np.linalg.pinv(fit.jac.T @ fit.jac)[0, 0]
    return Calibration(
        float(fit.x[0] * guess),
        float(np.sqrt(variance) * guess),
        float(fit.x[1] * initial_ah),
        float(np.sqrt(np.mean(fit.fun**2))),
        clock,
        age,
        capacity_ah,
        fitted_ah(fit.x),
    )
