"""The output columns, and how steps and the estimator's outputs become rows. Replay and `run` share it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator import schema
from estimator.arrays import Floats
from estimator.core.ports import Output
from estimator.flags import Flag
from hil.pipeline.kernels import consumption
from hil.pipeline.stretch import link_flags
from hil.samples import REQUIRED, Samples

Rows = dict[str, NDArray[Any]]
"""Equally long output columns: floats, but for the integer `flags`."""

ESTIMATES = tuple(member.name for member in schema.fields(Output))
COLUMNS = (*REQUIRED, *ESTIMATES)
"""Always there. `range_km` follows when the steps have `speed_m_s`."""
NEVER_EMPTY = frozenset(("time_s", *ESTIMATES)) - {"time_to_empty_s", "time_to_full_s"}

_BLIND = Flag.STALE_CURRENT | Flag.STUCK_CURRENT


class RowMaker:
    """Makes the rows of one run, in order; it remembers the recent consumption."""

    def __init__(self, dt_s: float) -> None:
        self._dt_s = dt_s
        self._memory = np.zeros(consumption.MEMORY_SIZE)
        self._memory[consumption.SPEED_AGE_S] = np.inf

    def rows(self, steps: Samples, outputs: NDArray[np.void]) -> Rows:
        """The rows for any number of steps, one included, and what `Estimator.run` gave for them."""
        rows: Rows = {name: steps[name] for name in REQUIRED}
        rows |= {name: np.ascontiguousarray(outputs[name]) for name in ESTIMATES}
        rows["flags"] = rows["flags"] | link_flags(steps)
        if "speed_m_s" in steps:
            rows["range_km"] = self._range_km(rows, steps["speed_m_s"])
        return rows

    def _range_km(self, rows: Rows, speed_m_s: Floats) -> Floats:
        range_km = np.empty(len(speed_m_s))
        consumption.remaining_range(
            self._memory,
            self._dt_s,
            believed_current_a(rows),
            rows["voltage_model_v"],
            np.array(speed_m_s, dtype=float),
            rows["usable_wh"],
            range_km,
        )
        return range_km


def believed_current_a(rows: Rows) -> Floats:
    """The current as the estimator took it: zero while it had none, and NaN where it kept the last."""
    skipped = (rows["flags"] & Flag.IMPLAUSIBLE_CURRENT != 0) | np.isinf(rows["current_a"])
    return np.where(rows["flags"] & _BLIND != 0, 0.0, np.where(skipped, np.nan, rows["current_a"]))
