"""Days of real LG HG2 drives and the charges that followed them, as a field logger would have them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.accuracy.protocol import read_drive
from benchmarks.service.case import Case, joined, rows
from estimator.cell import load_cell
from hil.samples import Samples

CAPACITY_AH = 2.78
# Each drive, and the number of the charge after it. No fit has seen those in check/.
UNSEEN = {
    25: ("551", {"check/*551_UDDS": 3, "check/*551_US06": 6}),
    0: ("589", {"check/*589_UDDS": 3, "check/*589_HWFET": 4, "check/*589_US06": 6}),
}
FITTED = {
    25: ("551", {"fit/*551_Mixed1": 7, "fit/*551_Mixed2": 8}),
    0: ("589", {"fit/*589_Mixed1": 7, "fit/*589_Mixed2": 8}),
}
_ROUNDS = 3


def _read(folder: Path, pattern: str) -> Samples:
    drive = read_drive(next(folder.glob(f"{pattern}*")))
    return drive.inputs | {"reference_soc": drive.reference_soc}


def days(data: Path, test: str, pairs: dict[str, int]) -> Samples:
    """The pairs in turn, three times over. A charge ends at full, as the next drive starts."""
    parts = []
    for pattern, number in pairs.items():
        drive, charge = (
            _read(data / "lg-hg2", each) for each in (pattern, f"charges/*{test}_Charge{number}")
        )
        charge["reference_soc"] += 1.0 - charge["reference_soc"][-1]
        parts += [drive, charge]
    return joined(_ROUNDS * parts, 0.1)


def every(log: Samples, period_s: float) -> Samples:
    """Instant readings: the first row in each period."""
    return rows(log, np.unique(log["time_s"] // period_s, return_index=True)[1])


def cases(data: Path, drives: dict[int, tuple[str, dict[str, int]]] = UNSEEN) -> Iterator[Case]:
    """Slow readings, no thermometer, and a voltage offset."""
    cell = load_cell("lg-hg2")
    logs = {temperature_c: days(data, *each) for temperature_c, each in drives.items()}
    for temperature_c, log in logs.items():
        for period_s, limit in ((1, 0.7), (10, 1.2), (30, 2.5)):
            name = f"LG days at {temperature_c} °C, read every {period_s} s"
            yield Case(name, cell, every(log, period_s), CAPACITY_AH, limit)
    for period_s in (1, 10):
        unheated = {name: each for name, each in every(logs[0], period_s).items() if name != "temperature_c"}
        yield Case(f"At 0 °C with no thermometer, every {period_s} s", cell, unheated, CAPACITY_AH, 3.0)
    for temperature_c, log in logs.items():
        high = every(log | {"voltage_v": log["voltage_v"] + 0.015}, 1)
        yield Case(f"At {temperature_c} °C with the voltage 15 mV high", cell, high, CAPACITY_AH, 2.0)
