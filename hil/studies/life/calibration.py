"""Fitting the side reaction's rate to measured capacities: under a duty, or in storage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.plain_table import read_plain_table
from hil.signals.units import squashed
from hil.studies.life.duty import SECONDS_PER_DAY, Duty
from hil.studies.life.projection import SECONDS_PER_YEAR, Ageing, Rates

_SECONDS = {"days": SECONDS_PER_DAY, "years": SECONDS_PER_YEAR}
_CLOCKS = (*_SECONDS, "equivalent_cycles")
_FEWEST = 3
_STORAGE_BOUNDS = {"soc": (0.0, 1.0), "temperature_c": (-60.0, 90.0)}


@dataclass(frozen=True)
class Measured:
    """Capacities by age, which `clock` counts in days, years or equivalent cycles."""

    source: str
    clock: str
    age: Floats
    capacity_ah: Floats

    def periods(self, duty: Duty) -> Floats:
        """The ages, in periods of a duty."""
        if self.clock in _SECONDS:
            return self.age * _SECONDS[self.clock] / duty.period_s
        if duty.cycles <= 0.0:
            raise InputError(f"{duty.name}: passes no charge, so it makes no cycles. Give the ages in days.")
        return self.age / duty.cycles


StorageTests = dict[tuple[float, float], Measured]
"""By the SOC and the temperature at which the cell was kept."""


@dataclass(frozen=True)
class Calibration:
    """The rate and the capacity at age zero that explain the measurements best."""

    rate_scale: float
    rate_scale_sigma: float
    initial_capacity_ah: float
    """The mean, if there were several tests."""
    rmse_ah: float
    clock: str
    age: Floats
    measured_ah: Floats
    fitted_ah: Floats

    def summary(self, key: str) -> dict[str, object]:
        """Plain values, with the rate under its key in the cell file."""
        return {name.replace("rate_scale", key): value for name, value in vars(self).items()}


def read_measured(path: Path) -> Measured:
    """A table with `capacity_ah` and an age, as `cellgauge health --out` writes it."""
    remedy = "Name the columns so, or write the table with 'cellgauge health --out'."
    clock, (age, capacity_ah) = _read_columns(path, _CLOCKS, ["capacity_ah"], remedy)
    known = np.isfinite(age) & np.isfinite(capacity_ah)
    return _checked(Measured(str(path), clock, age[known], capacity_ah[known]))


def read_storage_tests(path: Path) -> StorageTests:
    """A table of capacities after storage. The rows that share a SOC and a temperature are one test."""
    names = ["capacity_ah", *_STORAGE_BOUNDS]
    clock, columns = _read_columns(path, list(_SECONDS), names, "Give each row its storage conditions.")
    age, capacity_ah, soc, temperature_c = columns[:, np.isfinite(columns[:2]).all(axis=0)]
    for (name, (low, high)), values in zip(_STORAGE_BOUNDS.items(), (soc, temperature_c), strict=True):
        if not len(values) or not ((values >= low) & (values <= high)).all():
            raise InputError(f"{path}: every capacity needs a '{name}' from {low:g} to {high:g}. Correct it.")
    tests = {}
    for condition in dict.fromkeys(zip(soc.tolist(), temperature_c.tolist(), strict=True)):
        rows = (soc == condition[0]) & (temperature_c == condition[1])
        source = "{}, at a SOC of {:g} and {:g} °C".format(path, *condition)
        tests[condition] = _checked(Measured(source, clock, age[rows], capacity_ah[rows]))
    return tests


def calibrate(tests: Sequence[tuple[Ageing, Measured]], rates_at: Callable[[float], Rates]) -> Calibration:
    """Least squares on the one scale that `rates_at` takes, and on each test's initial capacity."""
    guess = _first_guess(tests, rates_at)
    measured_ah = np.concatenate([measured.capacity_ah for _, measured in tests])

    def fitted(scale: float) -> tuple[list[float], Floats]:
        initials_ah, curves_ah = [], []
        for ageing, measured in tests:
            shape = ageing.capacity_after(measured.periods(ageing.duty), rates_at(scale))
            initials_ah.append(float(shape @ measured.capacity_ah / (shape @ shape)))
            curves_ah.append(initials_ah[-1] * shape)
        return initials_ah, np.concatenate(curves_ah)

    fit = least_squares(
        lambda x: (fitted(x[0] * guess)[1] - measured_ah) / measured_ah.mean(),
        [1.0],
        bounds=(0.0, np.inf),
        diff_step=1e-3,
        gtol=1e-14,
    )
    variance = 2.0 * fit.cost / (len(measured_ah) - len(tests) - 1) * np.linalg.pinv(fit.jac.T @ fit.jac)
    initials_ah, fitted_ah = fitted(fit.x[0] * guess)
    return Calibration(
        float(fit.x[0] * guess),
        float(np.sqrt(variance[0, 0]) * guess),
        float(np.mean(initials_ah)),
        float(np.sqrt(np.mean((fitted_ah - measured_ah) ** 2))),
        tests[0][1].clock,
        np.concatenate([measured.age for _, measured in tests]),
        measured_ah,
        fitted_ah,
    )


def _first_guess(tests: Sequence[tuple[Ageing, Measured]], rates_at: Callable[[float], Rates]) -> float:
    """The scale at which a new cell loses lithium as fast as the capacities fall."""
    fallen = rested = scaled = 0.0
    for ageing, measured in tests:
        periods = measured.periods(ageing.duty)
        slope, initial_ah = np.polyfit(periods, measured.capacity_ah, 1)
        fallen -= slope / initial_ah * periods.max()
        rested += 1.0 - ageing.capacity_after(periods, rates_at(0.0)).min()
        scaled += (ageing.initial_loss(rates_at(1.0)) - ageing.initial_loss(rates_at(0.0))) * periods.max()
    ageing, measured = tests[0]
    if fallen < 1e-6:
        raise InputError(
            f"{measured.source}: the capacities do not fall with age, so they give no rate. "
            "Measure over a longer time."
        )
    if scaled <= 0.0:
        raise InputError(
            f"{ageing.duty.name}: is all rest, so it gives no rate for cycling. Use --calibrate-calendar."
        )
    if rested >= fallen:
        raise InputError(
            f"{measured.source}: the capacity falls by {fallen:.1%}, and calendar ageing alone would take "
            f"{rested:.1%}, so nothing is left to fit. Lower the calendar rate, or use --calendar same."
        )
    return float((fallen - rested) / scaled)


def _read_columns(path: Path, clocks: Sequence[str], names: Sequence[str], remedy: str) -> tuple[str, Floats]:
    """The first of `clocks` that a table has; then its column and those of `names`, as rows."""
    columns = {squashed(name): values for name, values in read_plain_table(path).items()}
    clock = next((name for name in clocks if squashed(name) in columns), None)
    if clock is None or any(squashed(name) not in columns for name in names):
        raise InputError(
            f"{path}: measured capacities need a column {', '.join(map(repr, names))} and one of "
            f"{', '.join(clocks)}. {remedy}"
        )
    return clock, np.array([columns[squashed(name)] for name in (clock, *names)])


def _checked(measured: Measured) -> Measured:
    if (measured.age < 0).any() or (measured.capacity_ah <= 0).any():
        raise InputError(
            f"{measured.source}: holds a negative age or a capacity that is not positive. Correct that row."
        )
    if len(np.unique(measured.age)) < _FEWEST:
        raise InputError(
            f"{measured.source}: a rate needs capacities at {_FEWEST} or more ages. Add more rows."
        )
    return measured
