"""The life study: logs become duties, rates are chosen or fitted, and each duty is projected."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.parameters import ROOM_C
from estimator.pack import Pack
from estimator.simulator import Simulator
from hil.logs import Log
from hil.studies.life.calibration import Calibration, Measured, StorageTests, calibrate
from hil.studies.life.chemistry import load_chemistry
from hil.studies.life.duty import REST, Duty, storage_duty
from hil.studies.life.particle import ParticleModel
from hil.studies.life.projection import Ageing, Projection, Rates
from hil.studies.life.reading import Use, read_duty

DISCLAIMER = (
    "This is a projection, not a measurement. It models SEI growth alone: no lithium plating, cracking or "
    "knee."
)
_TELLING_SHARE = 0.2  # Of the loss; a fit says little about a part that is smaller
_NOTABLE_GROWTH = 0.1  # Of the resistance; about the spread between new cells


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
