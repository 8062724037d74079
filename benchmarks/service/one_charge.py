"""`health` on one charge from 35 to 80% of TUM's Molicel P45B, with and without its anode's curve."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cellgauge
from benchmarks.health import capacity
from benchmarks.service import case
from estimator.cell import Cell
from hil.logs import open_log
from hil.samples import Samples

CAPACITIES_AH = {1: 4.471, 3: 4.253, 5: 4.050, 9: 3.675}
"""What each whole charge took, by its entry."""
HEADER = ("Health", "With the anode's curve", "Without")


def _path(data: Path, entry: int) -> Path:
    return data / f"ageing/tum-p45b/FR23_pOCV_CH_entry{entry:02}.csv"


def new_cell(data: Path) -> Cell:
    """A fit of the first charge."""
    with warnings.catch_warnings(action="ignore"):
        return cellgauge.fit(
            _path(data, 1), anode=data / "ageing/half-cells/P45B_Anode_Lithiation_0C03.csv"
        ).cell


def window(data: Path, entry: int) -> Samples:
    """The rows of a charge between 35 and 80%."""
    log = open_log(_path(data, entry)).read()
    soc = -np.cumsum(log["current_a"] * np.diff(log["time_s"], prepend=log["time_s"][0])) / 3600.0
    return case.rows(log, np.abs(soc / CAPACITIES_AH[entry] - 0.575) < 0.225)


def rows(data: Path) -> Iterator[list[str]]:
    """The capacity's error and sigma at each age."""
    cell = new_cell(data)
    bare = cell.model_copy(update={"ocv": cell.ocv.model_copy(update={"anode_v": None})})
    for entry, true_ah in CAPACITIES_AH.items():
        found = [np.divide(capacity([window(data, entry)], each), true_ah) for each in (cell, bare)]
        yield [
            f"{true_ah / CAPACITIES_AH[1]:.0%}",
            *(f"{share - 1:+.1%} ± {sigma:.1%}" for share, sigma in found),
        ]
