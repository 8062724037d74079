"""A log's samples as trips."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.health.trips import Trip
from estimator.pack import Pack
from hil.pipeline.estimates import plausible_readings
from hil.pipeline.gaps import rows_of
from hil.samples import REQUIRED, Samples
from hil.studies.stretches import STEP_S, stretches

_EACH_CELL = re.compile(r"cell_\d+_v")
_LONGEST_BLIND_S = 5.0  # Charge is not counted across a longer hole in the current


def read_trips(chunks: Iterable[Samples], log: int, cell: Cell, pack: Pack) -> Iterator[Trip]:
    """One log's trips. Its own SOC and Ah counter are left behind. No temperature at all is NaN."""
    needed = (
        {name: column for name, column in chunk.items() if name in REQUIRED or _EACH_CELL.fullmatch(name)}
        for chunk in chunks
    )
    for steps in stretches(needed, cell, pack):
        counted = np.flatnonzero(np.isfinite(steps["current_a"]))
        for run in np.split(counted, np.flatnonzero(np.diff(counted) * STEP_S > _LONGEST_BLIND_S) + 1):
            if np.isfinite(steps["voltage_v"][run]).sum() > 1:
                yield _trip(rows_of(steps, slice(run[0], run[-1] + 1)), log, cell, pack)


def _trip(steps: Samples, log: int, cell: Cell, pack: Pack) -> Trip:
    time_s = steps["time_s"]

    def bridged(name: str) -> Floats:
        known = np.isfinite(steps[name])
        return np.interp(time_s, time_s[known], steps[name][known]) if known.any() else steps[name]

    current_a = bridged("current_a") / pack.parallel
    readings = np.flatnonzero(np.isfinite(steps["voltage_v"]))
    ends = readings[1:]
    cells_v = (
        np.array([steps[name][ends] for name in steps if _EACH_CELL.fullmatch(name)]).reshape(-1, len(ends)).T
    )
    possible = plausible_readings(cell, pack)["cell_min_v"]
    return Trip(
        log,
        time_s[ends],
        np.diff(readings) * STEP_S,
        np.diff(np.cumsum(current_a)[readings]) / np.diff(readings),
        current_a[ends],
        steps["voltage_v"][ends] / pack.series,
        bridged("temperature_c")[ends],
        possible.screened(cells_v),
    )
