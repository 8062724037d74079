"""The figures for people, against what the LG cell's tests went on to do."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.accuracy.protocol import Drive
from estimator.api import Estimator
from estimator.cell import Cell
from hil.logs import open_log
from hil.pipeline.estimates import estimate

_INTO_LOAD_S = 120.0
_LOADED_C_RATE = 0.1
_CHARGING_C_RATE = 0.01


@dataclass(frozen=True)
class Shown:
    """`soc_display` and a time to the end, over one steady discharge or one charge."""

    end: float
    """The display when the load ends."""
    against: float
    """The most that it ever moved against the current in a step."""
    time_error_s: float
    """Mean absolute error of the time left, from two minutes into the load."""
    mean_left_s: float


def _shown(rows: dict[str, np.ndarray], loaded: np.ndarray, name: str) -> Shown:
    time_s = rows["time_s"]
    first, last = np.flatnonzero(loaded)[[0, -1]]
    scored = (time_s >= time_s[first] + _INTO_LOAD_S) & (time_s <= time_s[last])
    left_s = time_s[last] - time_s[scored]
    error_s = np.abs(np.nan_to_num(rows[name][scored]) - left_s)
    return Shown(float(rows["soc_display"][last]), against_current(rows), error_s.mean(), left_s.mean())


def against_current(rows: dict[str, np.ndarray]) -> float:
    """The largest move of `soc_display` in a step whose current did not flow that way."""
    change = np.diff(rows["soc_display"])
    return float(np.abs(change[change * rows["current_a"][1:] >= 0.0]).max(initial=0.0))


def discharge(cell: Cell, test: Drive) -> Shown:
    """A capacity test."""
    rows = estimate(test.inputs, Estimator(cell))
    return _shown(rows, rows["current_a"] > _LOADED_C_RATE * cell.capacity_ah, "time_to_empty_s")


def charge(cell: Cell, path: Path) -> Shown:
    """A charge at constant current, then constant voltage."""
    rows = estimate(open_log(path).read(), Estimator(cell, dt_s=1.0))
    return _shown(rows, rows["current_a"] < -_CHARGING_C_RATE * cell.capacity_ah, "time_to_full_s")
