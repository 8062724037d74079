"""Where the studies' inputs are. The published tables lie in `reference`, beside the data folder."""

import os
from pathlib import Path

from hil.plant.vehicle.cycle import Cycle
from hil.plant.vehicle.cycle_file import load_cycle

Table = list[list[str]]
"""A header, then rows."""


def data_folder() -> Path:
    folder = os.environ.get("CELLGAUGE_DATA")
    if not folder:
        raise SystemExit("Set CELLGAUGE_DATA to the folder of public logs.")
    return Path(folder).resolve()


def reference(name: str) -> Path:
    return data_folder().parent / "reference" / f"{name}.csv"


def epa_cycle(name: str) -> Cycle:
    return load_cycle(data_folder() / "drive-cycles" / f"{name.lower()}.csv")
