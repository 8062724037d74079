"""Heating, cooling and preconditioning."""

from dataclasses import replace

from benchmarks.studies.cold_range import full_case, without_cabin
from benchmarks.studies.sources import Table
from hil.studies.range.result import summarise
from hil.studies.range.trip import drive

CYCLES = ("UDDS", "HWFET", "US06")
PRECONDITION_S = 25 * 60.0
# Ambient, sun, and the published loss and gain.
CASES = (
    (-5.0, 200.0, "about 20%", "9 to 11%"),
    (23.0, 600.0, "", ""),
    (35.0, 1100.0, "12 to 18%", "2 to 7%"),
)


def effects(cycle: str, ambient_c: float, sun_w_m2: float) -> tuple[float, float]:
    """The share of the range that the cabin takes, and the gain when it is preconditioned."""
    case = replace(full_case(cycle, ambient_c), sun_w_m2=sun_w_m2)
    cases = without_cabin(case), case, replace(case, precondition_cabin_s=PRECONDITION_S)
    bare_km, plain_km, ready_km = (summarise(drive(each)).range_km for each in cases)
    return 1.0 - plain_km / bare_km, ready_km / plain_km - 1.0


def predictions() -> list[Table]:
    rows = [["", "Published", *CYCLES]]
    for ambient_c, sun_w_m2, *published in CASES:
        ours = zip(*(effects(cycle, ambient_c, sun_w_m2) for cycle in CYCLES), strict=True)
        labels = f"{ambient_c:g} °C, {sun_w_m2:g} W/m²: range lost to the cabin", "Gained by preconditioning"
        for label, theirs, shares in zip(labels, published, ours, strict=True):
            rows.append([label, theirs, *(f"{share:.1%}" for share in shares)])
    return [rows]
