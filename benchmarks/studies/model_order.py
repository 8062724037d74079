"""Rint against 1RC and 2RC.

One lap each, so that the distances are equal.
"""

import numpy as np

from benchmarks.studies.sources import Table, epa_cycle, reference
from estimator.cell import Cell
from estimator.datasheet.build import build_cell
from estimator.datasheet.evidence import CircuitPoint
from estimator.datasheet.sheet import load_datasheet
from hil.calibration.datasheet_columns import read_datasheet_table
from hil.calibration.datasheet_rows import gather
from hil.logs.plain_table import read_plain_table
from hil.plant.build import Build
from hil.plant.pack import Plant
from hil.plant.vehicle.file import load_vehicle
from hil.plant.vehicle.road import battery_power

PUBLISHED_WH_PER_MI = {"UDDS": (272.4, 274.5), "HWFET": (259.5, 290.7), "US06": (478.3, 512.9)}
ROOM_C = 23.75
METRES_PER_MILE = 1609.344


def cells() -> dict[str, Cell]:
    """The pouch by each published circuit, at the study's 15 Ah and with one OCV curve."""
    sheet = load_datasheet("a123-amp20").model_copy(update={"capacity_ah": 15.0})
    one_rc, two_rc = (
        gather(sheet, [read_datasheet_table(reference(name), {})])
        for name in ("lfp-pouch-1rc", "lfp-pouch-2rc-from-eis")
    )
    table = read_plain_table(reference("lfp-pouch-1rc"))
    rint = [
        CircuitPoint(ROOM_C, soc, out_ohm, 0.0, 1.0, 0.0, 1.0, in_ohm / out_ohm)
        for soc, out_ohm, in_ohm in zip(
            table["soc"], table["rint_discharge_ohm"], table["rint_charge_ohm"], strict=True
        )
    ]
    built = {}
    for name, circuits in {"Rint": rint, "1RC": one_rc.circuits, "2RC": two_rc.circuits}.items():
        one_rc.circuits = circuits
        built[name] = build_cell(sheet, one_rc)
    return built


def consumption(cell: Cell, cycle_name: str) -> tuple[float, float]:
    """Wh/mi from the cells, and the share of that which stands for power that the pack could not give."""
    car, cycle = load_vehicle("waterloo-ev"), epa_cycle(cycle_name)
    plant = Plant(cell, "96s1p", Build(self_heating=False), soc0=car.battery.start_soc, ambient_c=ROOM_C)
    start_wh, asked_w = plant.truth.stored_wh, battery_power(car, cycle, ROOM_C)
    truths = plant.run(1.0, power_w=asked_w)
    unmet_wh = np.maximum(asked_w - truths["power_w"], 0.0).sum() / 3600.0
    used_wh = start_wh - plant.truth.stored_wh + unmet_wh
    return used_wh * METRES_PER_MILE / cycle.distance_m, unmet_wh / used_wh


def predictions() -> list[Table]:
    def against(wh_per_mi: float, rint: float) -> str:
        return f"{wh_per_mi:.1f} ({wh_per_mi / rint - 1:+.1%})"

    rows = [["Wh/mi", "Published Rint", "Published 1RC", "Our Rint", "Our 1RC", "Our 2RC", "Most unmet"]]
    models = cells().values()
    for cycle, (rint, one_rc) in PUBLISHED_WH_PER_MI.items():
        ours, unmet = zip(*(consumption(cell, cycle) for cell in models), strict=True)
        figures = [f"{ours[0]:.1f}", *(against(each, ours[0]) for each in ours[1:]), f"{max(unmet):.1%}"]
        rows.append([cycle, f"{rint}", against(one_rc, rint), *figures])
    return [rows]
