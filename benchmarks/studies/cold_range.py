"""Range lost from 25 to -20 °C."""

from collections.abc import Callable
from dataclasses import replace

from benchmarks.studies.sources import Table, epa_cycle, reference
from estimator.cell import load_cell
from estimator.pack import Pack
from hil.calibration.datasheet_columns import read_datasheet_table
from hil.plant.vehicle.file import load_vehicle
from hil.studies.range.case import Case
from hil.studies.range.result import summarise
from hil.studies.range.trip import drive

PUBLISHED_LOSS = {"UDDS": 0.37, "HWFET": 0.36, "US06": 0.44}
PUBLISHED_LOST_KM = {"UDDS": 24.6, "HWFET": 25.9, "US06": 23.5}


def full_case(cycle: str, ambient_c: float) -> Case:
    """The study's car and pack, with nothing simplified."""
    car = load_vehicle("waterloo-phev")
    window = car.battery.start_soc, car.battery.end_soc
    return Case(load_cell("a123-amp20"), Pack(105, 3), car, epa_cycle(cycle), ambient_c, *window)


def without_cabin(case: Case) -> Case:
    return replace(case, vehicle=case.vehicle.model_copy(update={"cabin": None}))


def _simplified(case: Case) -> Case:
    return replace(without_cabin(case), order="rint", self_heating=False)


def as_studied(case: Case) -> Case:
    """The study's SOC is a fraction of the 1C capacity at the ambient, so its window shrinks in the cold."""
    table = read_datasheet_table(reference("a123-amp20"), {"temperature_c": [case.ambient_c]})
    span = float(table.values["capacity_1c_ah"][0]) / case.cell.capacity_ah
    start_soc, end_soc = (1.0 - (1.0 - soc) * span for soc in (case.start_soc, case.end_soc))
    return replace(_simplified(case), start_soc=start_soc, end_soc=end_soc)


PREDICTED = {
    "`range` as it stands": lambda case: case,
    "`--no-cabin`": without_cabin,
    "`--no-cabin --rc 0 --no-self-heating`, as the study": _simplified,
}


def ranges_km(cycle: str, variant: Callable[[Case], Case]) -> tuple[float, float]:
    """At 25 °C and at -20 °C."""
    warm_km, cold_km = (summarise(drive(variant(full_case(cycle, each)))).range_km for each in (25.0, -20.0))
    return warm_km, cold_km


def _table(variants: dict[str, Callable[[Case], Case]]) -> Table:
    rows = [["", *PUBLISHED_LOSS]]
    for label, variant in variants.items():
        pairs = [ranges_km(cycle, variant) for cycle in PUBLISHED_LOSS]
        rows.append([label, *(f"{1 - cold / warm:.1%} ({warm - cold:.1f} km)" for warm, cold in pairs)])
    published = [f"{loss:.0%} ({PUBLISHED_LOST_KM[cycle]} km)" for cycle, loss in PUBLISHED_LOSS.items()]
    return [*rows, ["Published", *published]]


def predictions() -> list[Table]:
    return [_table(PREDICTED)]


def reproductions() -> list[Table]:
    return [_table({"Ours, in the study's SOC window": as_studied})]
