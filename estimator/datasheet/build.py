"""Putting a cell together from a datasheet and its tables."""

from pathlib import Path
from typing import Any

import numpy as np

from estimator import stored
from estimator.arrays import rounded
from estimator.cell import Cell
from estimator.core.parameters import MAX_SOCS, MAX_TEMPERATURES, ROOM_C
from estimator.datasheet import capacity, ocv, pulses
from estimator.datasheet.evidence import CapacityTest, CircuitPoint, Evidence
from estimator.datasheet.sheet import Datasheet
from estimator.errors import InputError

_SOCS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_ERROR_FRACTION = 0.2
_NO_RESISTANCE_OHM = 1e-12  # Stands for zero, which has no logarithm
_WARN_BEYOND = 0.05  # Of a test's capacity
_ACCURACY = "Built from published tables; not measured against logs."


def build_cell(sheet: Datasheet, evidence: Evidence, command: str = "") -> Cell:
    """A cell whose `source` says what was published, what was assumed, and which tables it misses."""
    points = evidence.circuits + (pulses.fit_pulses(evidence.pulses) if evidence.pulses else [])
    if not points:
        raise InputError(
            f"{sheet.name}: no table gives a resistance. Add a column r_discharge_10s_ohm or r0_ohm."
        )
    curve = ocv.build_ocv(sheet, evidence.ocv)
    circuit = _circuit_tables(sheet, points)
    circuit["error_v"] = [ocv.ocv_error_v(curve, evidence.ocv, each) for each in circuit["temperature_c"]]
    facts = sheet.model_dump(include={"name", "description", "capacity_ah", "limits", "life"})
    cell = _validated({**facts, "thermal": sheet.heat.model(), "ocv": curve, "circuit": circuit})
    tuned = bool(evidence.capacities) and any(point.r2_ohm for point in points)
    if tuned:
        cell = capacity.fit_slow_branch(cell, evidence.capacities)
    cell = _validated({**dict(cell), "circuit": {name: rounded(table) for name, table in cell.circuit}})
    socs = [point.soc for point in points]
    source = {
        "credit": sheet.source.credit,
        "command": command,
        "accuracy": _ACCURACY,
        "soc_range": rounded((min(socs), max(socs))),
        "temperature_range_c": (cell.circuit.temperature_c[0], cell.circuit.temperature_c[-1]),
        "published": sheet.source.published,
        "assumed": [*sheet.source.assumed, *_assumptions(sheet, evidence, tuned)],
        "warnings": _missed(cell, evidence.capacities),
    }
    return _validated({**dict(cell), "source": source})


def _validated(tables: dict[str, Any]) -> Cell:
    return stored.validate(Cell, tables, f"the tables of {tables['name']}", "cell")


def _circuit_tables(sheet: Datasheet, points: list[CircuitPoint]) -> dict[str, Any]:
    """Every temperature's points on one SOC grid, with their edge values held."""
    table = np.array(sorted(points))
    temperatures_c = np.unique(table[:, 0])
    if len(temperatures_c) > MAX_TEMPERATURES:
        raise InputError(
            f"{sheet.name}: the resistances are at {len(temperatures_c)} temperatures, and a cell file holds "
            f"{MAX_TEMPERATURES}. Choose some under [select]."
        )
    socs = np.union1d(_SOCS, table[:, 1].round(3))
    if len(socs) > MAX_SOCS:
        socs = np.array(_SOCS)
    tables: dict[str, Any] = {"temperature_c": temperatures_c.tolist(), "soc": socs.tolist()}
    slices = [table[table[:, 0] == each] for each in temperatures_c]
    for index, name in list(enumerate(CircuitPoint._fields))[2:]:
        logarithms = [np.log(np.maximum(rows[:, index], _NO_RESISTANCE_OHM)) for rows in slices]
        grid = np.exp(
            [np.interp(socs, rows[:, 1], logs) for rows, logs in zip(slices, logarithms, strict=True)]
        )
        tables[name] = (grid[:, 0] if name.startswith("knee") else grid).round(11).tolist()
    return {**tables, "hysteresis_v": sheet.ocv.hysteresis_v, "error_fraction": _ERROR_FRACTION}


def _assumptions(sheet: Datasheet, evidence: Evidence, tuned: bool) -> list[str]:
    """What this code had to choose, beside what the datasheet file lists."""
    notes = ["The model's error tables, and no entropic heat."]
    if sheet.ocv.borrow_from is not None:
        bent = ", bent to pass through the known points" if sheet.ocv.known_points else ""
        notes.append(f"The OCV curve is borrowed from {Path(sheet.ocv.borrow_from).name}{bent}.")
    elif len({point.temperature_c for point in evidence.ocv}) > 1:
        notes.append(f"The OCV curve nearest to {ROOM_C:g} C holds at every temperature.")
    if evidence.pulses:
        notes.append(pulses.ASSUMED)
    if tuned:
        notes.append(
            f"The slow branch, with its time constant, is scaled to fit {len(evidence.capacities)} capacity "
            "tests, so agreement with those is no validation."
        )
    return notes


def _missed(cell: Cell, tests: list[CapacityTest]) -> list[str]:
    results = [(test, capacity.repeat(cell, test).capacity_ah) for test in tests]
    return [
        f"At {test.temperature_c:g} C and {test.current_a:g} A the model gives {model_ah:.3g} Ah, "
        f"and the table {test.capacity_ah:.3g} Ah."
        for test, model_ah in results
        if abs(model_ah / test.capacity_ah - 1.0) > _WARN_BEYOND
    ]
