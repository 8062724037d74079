"""The demo: a simulated cold drive, from a wrong start. replay_logs/make_cold_drive.py makes its log."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.cell import load_cell
from estimator.pack import Pack
from hil.logs import open_log
from hil.pipeline.gaps import rows_of, split_at_gaps
from hil.pipeline.overview import Overview
from hil.replay.job import Settings, replay
from hil.replay.summary import Summary
from hil.resources import bundled
from hil.samples import Samples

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


def log_path() -> Path:
    return bundled("replay_logs") / LOG


def under_way() -> Samples:
    """The first trip, from where the car moves off."""
    trip = next(split_at_gaps(open_log(log_path()).chunks(), None, 1.0))
    assert trip is not None
    return rows_of(trip, slice(int(np.argmax(trip["speed_m_s"] > 0.0)), None))


def run_demo() -> Demo:
    path, overview = log_path(), Overview()
    settings = Settings(load_cell(CELL), Pack.parse(PACK), soc0=GUESS)
    summary = replay(path, settings, overview=overview)
    summary.notes = list(STORY)
    log = open_log(path).read()
    trips = filter(None, split_at_gaps([log], None, settings.dt_s))
    intervals_s = np.concatenate([np.diff(trip["time_s"], prepend=trip["time_s"][0]) for trip in trips])
    drawn_ah = np.cumsum(log["current_a"] * intervals_s) / 3600.0
    counted_soc = GUESS - drawn_ah / (settings.cell.capacity_ah * settings.pack.parallel)
    return Demo(summary, overview, log["time_s"], np.clip(counted_soc, 0.0, 1.0))
