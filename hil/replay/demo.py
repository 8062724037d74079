"""The demo: a simulated cold drive, from a wrong start. replay_logs/make_cold_drive.py makes its log."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats
from estimator.cell import load_cell
from estimator.pack import Pack
from hil.logs import open_log
from hil.pipeline.gaps import ALWAYS_BRIDGED_S
from hil.pipeline.overview import Overview
from hil.replay.job import Settings, replay
from hil.replay.summary import Summary
from hil.resources import bundled

LOG = "simulated-cold-drive.csv"
CELL = "lg-hg2"
PACK = "96s30p"
GUESS = 0.6
STORY = (
    "this drive is simulated, by the project's own plant: two trips at -10 °C with the heater on, and a stop "
    "between them. The cells are too cold to take regeneration",
    f"the estimator is told {GUESS:.0%} for a pack at 90%. It is not told that the cells have 2% less "
    "capacity and 15% more resistance than its cell file, or that the current sensor reads 0.3 A low. "
    "The voltage is lost for two minutes",
)


@dataclass(frozen=True)
class Demo:
    summary: Summary
    overview: Overview
    time_s: Floats
    counted_soc: Floats
    """What counting the same current from the same guess gives."""


def run_demo() -> Demo:
    path, overview = bundled("replay_logs") / LOG, Overview()
    settings = Settings(load_cell(CELL), Pack.parse(PACK), soc0=GUESS)
    summary = replay(path, settings, overview=overview)
    summary.notes = list(STORY)
    log = open_log(path).read()
    intervals_s = np.diff(log["time_s"], prepend=0.0)
    drawn_ah = np.cumsum(log["current_a"] * intervals_s * (intervals_s < ALWAYS_BRIDGED_S)) / 3600.0
    counted_soc = GUESS - drawn_ah / (settings.cell.capacity_ah * settings.pack.parallel)
    return Demo(summary, overview, log["time_s"], np.clip(counted_soc, 0.0, 1.0))
