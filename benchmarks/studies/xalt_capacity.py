"""The Xalt cell in air and in oil."""

import numpy as np

from benchmarks.studies.sources import Table, reference
from estimator.cell import load_cell
from estimator.datasheet.sheet import load_datasheet
from hil.calibration.datasheet_columns import Columns, read_datasheet_table
from hil.plant.build import Build
from hil.plant.pack import Plant

CELL = "xalt-40ah"
RATED_AH = 40.0


def published(cooling: str) -> Columns:
    return read_datasheet_table(reference("xalt-40ah-capacity"), {"cooling": [cooling]})


def capacity_test(cooling: str, ambient_c: float, c_rate: float) -> tuple[float, float, float]:
    """Ah, Wh and surface rise, from full to the cut-off."""
    plant = Plant(load_cell(CELL), build=Build(cooling=cooling), ambient_c=ambient_c)
    truths = plant.run(
        1.0 / c_rate, current_a=np.full(4500, c_rate * RATED_AH), derate=True, until_cutoff=True
    )
    return plant.truth.discharged_ah, plant.truth.delivered_wh, truths["temperature_c"].max() - ambient_c


def _table(fitted: bool) -> Table:
    """The tests that the cell file was fitted to, or the others."""
    select = load_datasheet(CELL).select
    rows, errors = [["Test", "Ah, published / ours", "Wh", "Surface rise, K"]], []
    for cooling in ("air", "oil"):
        for test in published(cooling).rows():
            if fitted != (cooling in select["cooling"] and test["c_rate"] in select["c_rate"]):
                continue
            theirs = np.array([test["capacity_ah"], test["energy_wh"], test["surface_rise_k"]])
            ours = np.array(capacity_test(cooling, test["ambient_c"], test["c_rate"]))
            errors.append(np.abs(ours - theirs))
            pairs = [f"{first:.1f} / {second:.1f}" for first, second in zip(theirs, ours, strict=True)]
            rows.append([f"{cooling}, {test['ambient_c']:g} °C, {test['c_rate']:g}C", *pairs])
    return [*rows, ["Mean error", *(f"{mean:.1f}" for mean in np.mean(errors, axis=0))]]


def predictions() -> list[Table]:
    return [_table(fitted=False)]


def reproductions() -> list[Table]:
    return [_table(fitted=True)]
