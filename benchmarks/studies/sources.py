"""Where the studies' inputs are. The published tables lie in `reference`, beside the data folder."""

from pathlib import Path

from benchmarks.data import data_folder
from hil.plant.vehicle.cycle import Cycle
from hil.plant.vehicle.cycle_file import load_cycle

Table = list[list[str]]
"""A header, then rows."""


def reference(name: str) -> Path:
    return data_folder().parent / "reference" / f"{name}.csv"


def epa_cycle(name: str) -> Cycle:
    return load_cycle(data_folder() / "drive-cycles" / f"{name.lower()}.csv")
