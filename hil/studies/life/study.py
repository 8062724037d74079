"""The life study: logs become duties, rates are chosen or fitted, and each duty is projected."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from estimator.api import Estimator
from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.parameters import ROOM_C
from estimator.errors import InputError
from estimator.pack import Pack
from estimator.simulator import Simulator
from hil.logs import Log
from hil.pipeline.gaps import ALWAYS_BRIDGED_S
from hil.samples import Samples, concatenate
from hil.studies.life.calibration import Calibration, Measured, StorageTests, calibrate
from hil.studies.life.chemistry import load_chemistry
from hil.studies.life.duty import REST, SECONDS_PER_DAY, Duty, make_duty, possible_starts, storage_duty
from hil.studies.life.particle import ParticleModel
from hil.studies.life.projection import Ageing, Projection, Rates
from hil.studies.stretches import STEP_S, check_scale, stretches

DISCLAIMER = (
    "This is a projection, not a measurement. It models SEI growth alone: no lithium plating, cracking or "
    "knee."
)
LONGEST_DAYS = 62.0
_USUAL_SOC = 0.8
_TELLING_SHARE = 0.2  # Of the loss; a fit says little about a part that is smaller
_NOTABLE_GROWTH = 0.1  # Of the resistance; about the spread between new cells


@dataclass(frozen=True)
class Use:
    """How a log is repeated. None leaves it to the log."""

    soc0: float | None = None
    ambient_c: float | None = None
    charge_c_rate: float = 0.5
    per_day: float | None = None
    max_gap_s: float | None = None


Calendar = float | Literal["same"] | StorageTests | None
"""The rate at rest: a scale, the rate in use, or tests to fit it to. None leaves it to the cell file."""


@dataclass(frozen=True)
class Life:
    """Duties projected on one cell, the first of them being the one that a calibration refers to."""

    cell: Cell
    pack: Pack
    parameter_set: str
    rates: Rates
    use: Use
    projections: list[Projection]
    calibration: Calibration | None
    calendar_calibration: Calibration | None
    warnings: list[str]

    def resistance_growth(self, projection: Projection) -> Floats:
        """The film's added resistance by each year, over the new cell's after a 10 s pulse."""
        return projection.film_ohm_ah / self.cell.capacity_ah / _pulse_ohm(self.cell)

    def summary(self) -> dict[str, object]:
        """Plain values: the first duty's at the top, and every duty's under `duties`."""
        per_ah = self.pack.series / (self.pack.parallel * self.cell.capacity_ah)
        duties = [
            each.summary()
            | {
                "resistance_growth": self.resistance_growth(each)[-1],
                "resistance_growth_ohm": each.film_ohm_ah[-1] * per_ah,
            }
            for each in self.projections
        ]
        in_use, at_rest = self.calibration, self.calendar_calibration
        return {
            "note": DISCLAIMER,
            "cell": self.cell.name,
            "parameter_set": self.parameter_set,
            "sei_rate_scale": self.rates.cycling,
            "calendar_rate_scale": self.rates.calendar,
            "charge_c_rate": self.use.charge_c_rate,
            **duties[0],
            "duties": duties,
            "calibration": in_use.summary("sei_rate_scale") if in_use else None,
            "calendar_calibration": at_rest.summary("calendar_rate_scale") if at_rest else None,
            "warnings": self.warnings,
        }


def project_life(
    logs: Sequence[Log],
    cell: Cell,
    pack: Pack,
    use: Use,
    years: float,
    measured: Measured | None,
    calendar: Calendar,
    note: Callable[[str], None],
) -> Life:
    """Project each log as a duty of its own. `note` hears of progress and of what was assumed."""
    chemistry = load_chemistry(cell)
    assert cell.life is not None
    for assumption in chemistry.assumed:
        note(assumption)
    duties = [read_duty(log, cell, pack, use, note) for log in logs]

    def simulated(duty: Duty) -> Ageing:
        note(f"{duty.name}: simulating a period of {duty.period_s / 3600:.3g} h at several ages")
        return Ageing(ParticleModel(chemistry, duty))

    calibrated = measured is not None or cell.life.sei_rate_scale != 1.0
    at_rest = None
    if isinstance(calendar, dict):
        tests = [(simulated(storage_duty(*condition)), test) for condition, test in calendar.items()]
        at_rest = calibrate(tests, lambda scale: Rates(0.0, scale))
        calendar = at_rest.rate_scale
    if calendar is None:
        calendar = cell.life.calendar_rate_scale
    if calendar is None:
        # Measured fade includes the rests, so a rate that was fitted to it holds for them too.
        calendar = "same" if calibrated else 0.0
    calendar_scale = None if calendar == "same" else calendar

    def rates_at(scale: float) -> Rates:
        return Rates(scale, scale if calendar_scale is None else calendar_scale)

    ageings = [simulated(duty) for duty in duties]
    in_use = calibrate([(ageings[0], measured)], rates_at) if measured else None
    rates = rates_at(in_use.rate_scale if in_use else cell.life.sei_rate_scale)
    projections = [ageing.project(years, rates) for ageing in ageings]
    life = Life(cell, pack, chemistry.name, rates, use, projections, in_use, at_rest, [])
    return replace(life, warnings=list(_warnings(life, calibrated)))


def _warnings(life: Life, calibrated: bool) -> Iterator[str]:
    for each in life.projections:
        yield from (f"{each.duty.name}: {warning}" for warning in each.warnings)
    if not calibrated:
        yield (
            f"the SEI rate is that of the '{life.parameter_set}' set and was not calibrated to this cell, "
            "so trust the ranking of duties more than the years. See --calibrate"
        )
    resting = max(float(np.mean(each.duty.activity == REST)) for each in life.projections)
    if resting > 0.0 and life.rates.calendar == 0.0:
        yield (
            f"calendar ageing is left out, though the cell rests for up to {resting:.0%} of the time, so a "
            "real cell will lose more. See --calibrate-calendar and --calendar"
        )
    if life.calibration and life.rates.calendar == life.rates.cycling:
        first = life.projections[0]
        if first.shares["rest"] < _TELLING_SHARE:
            yield (
                f"{first.duty.name} hardly rests, so its capacities say little about calendar ageing; "
                "the rate at rest is only assumed to be the same. See --calibrate-calendar"
            )
    growth = max(life.resistance_growth(each)[-1] for each in life.projections)
    if growth > _NOTABLE_GROWTH:
        yield (
            f"the film adds {growth:.0%} to the resistance. That rests on the conductivity in the "
            f"'{life.parameter_set}' set, which no capacity calibrates: check it against a pulse test"
        )


def _pulse_ohm(cell: Cell) -> float:
    """The resistance after 10 s at 1C, from rest at half charge and room temperature."""
    pulse = Simulator(cell, soc0=0.5, ambient_c=ROOM_C).run([0.0] + [cell.capacity_ah] * 10, 1.0)
    return float(np.ptp(pulse["voltage_model_v"])) / cell.capacity_ah


def read_duty(log: Log, cell: Cell, pack: Pack, use: Use, note: Callable[[str], None]) -> Duty:
    """One log as a period. Its gaps are rests."""
    name = log.path.name
    steps = _steps(log, cell, pack, use.max_gap_s, note)
    step = np.rint(steps["time_s"] / STEP_S).astype(int)
    c_rate = np.zeros(step[-1] + 1)
    c_rate[step] = np.nan_to_num(steps["current_a"]) / (cell.capacity_ah * pack.parallel)
    c_rate = c_rate[1:]
    temperature_c = _temperatures(steps, len(c_rate), use.ambient_c)
    if use.ambient_c is None and np.isnan(steps["temperature_c"]).all():
        note(f"{name}: has no temperature, so the cell is held at {temperature_c[0]:g} °C. See --ambient")
    soc0 = use.soc0
    if soc0 is None:
        soc0 = float(np.clip(_first_soc(steps, cell, pack), *possible_starts(name, c_rate)))
        note(f"{name}: taken to start at a SOC of {soc0:.2f}. The fade depends on it: give --soc0 if known")
    return make_duty(name, c_rate, temperature_c, soc0, use.charge_c_rate, use.per_day)


def _steps(log: Log, cell: Cell, pack: Pack, max_gap_s: float | None, note: Callable[[str], None]) -> Samples:
    samples = log.read()
    span_s = float(np.ptp(samples["time_s"])) if len(samples["time_s"]) else 0.0
    if not STEP_S <= span_s <= LONGEST_DAYS * SECONDS_PER_DAY or np.isnan(samples["current_a"]).all():
        raise InputError(
            f"{log.path}: spans {span_s:.3g} s, and a period needs a current over {STEP_S:g} s to "
            f"{LONGEST_DAYS:g} days. Give one typical trip, day or week."
        )
    check_scale(samples, cell, pack, log.path)
    # A table with no voltage was typed, not logged: its rows may be far apart with no key-off between.
    if max_gap_s is None and np.isnan(samples["voltage_v"]).all():
        max_gap_s = span_s
        if np.diff(samples["time_s"]).max() > ALWAYS_BRIDGED_S:
            note(f"{log.path.name}: its rows are joined by straight lines. For a step, give its time twice")
    parts = list(stretches([samples], cell, pack, max_gap_s))
    if len(parts) > 1:
        off_s = sum(after["time_s"][0] - before["time_s"][-1] for before, after in pairwise(parts))
        note(f"{log.path.name}: gaps of {off_s / span_s:.0%} of its time are taken as rest. See --max-gap")
    return concatenate(parts)


def _temperatures(steps: Samples, count: int, ambient_c: float | None) -> Floats:
    """The log's, moved to start at the ambient if that is given, so that its self-heating stays."""
    for name in ("temperature_c", "ambient_c"):
        known = np.isfinite(steps.get(name, np.nan))
        if known.any():
            logged_c = np.interp(np.arange(count) * STEP_S, steps["time_s"][known], steps[name][known])
            return np.asarray(logged_c if ambient_c is None else logged_c - logged_c[0] + ambient_c)
    return np.full(count, ROOM_C if ambient_c is None else ambient_c)


def _first_soc(steps: Samples, cell: Cell, pack: Pack) -> float:
    rows = np.flatnonzero(np.isfinite(steps["voltage_v"] + steps["current_a"]))
    if not len(rows):
        return _USUAL_SOC
    first = (steps[name][rows[0]] for name in ("current_a", "voltage_v", "temperature_c"))
    return Estimator(cell, pack=pack, compiled=False).step(*first).soc
