"""The running totals of a live run."""

import math
from collections import Counter
from typing import Any

import numpy as np

from estimator.arrays import Floats
from estimator.flags import Flag
from hil.pipeline.rows import ESTIMATES, Rows, believed_current_a


class Tally:
    """Running totals, and the latest row."""

    def __init__(self, dt_s: float) -> None:
        self.steps = 0
        self.net_ah = 0.0
        self.flags: Counter[str] = Counter()
        """How many steps had each flag."""
        self.start_soc = math.nan
        self.latest: dict[str, Any] = {}
        """The last row, but with the last reading of each input that it has none of."""
        self.poor_fit: dict[str, float] = {}
        """The estimates of the latest step with that flag."""
        self._dt_s, self._held_a = dt_s, 0.0

    def add(self, rows: Rows, opening: bool) -> None:
        current_a = np.append(self._held_a, believed_current_a(rows))
        current_a = current_a[np.maximum.accumulate(np.arange(len(current_a)) * ~np.isnan(current_a))]
        self._held_a = current_a[-1]
        self.net_ah += float(current_a[1 + opening :].sum()) * self._dt_s / 3600.0
        for flag in Flag(int(np.bitwise_or.reduce(rows["flags"]))):
            self.flags[str(flag.name).lower()] += int(np.count_nonzero(rows["flags"] & flag.value))
        self.start_soc = self.start_soc if self.steps else float(rows["soc"][0])
        self.steps += len(rows["soc"])
        self.latest = self.latest | {
            name: _last_known(column[-1:], None)
            if name in ESTIMATES
            else _last_known(column, self.latest.get(name))
            for name, column in rows.items()
        }
        if len(flagged := np.flatnonzero(rows["flags"] & Flag.POOR_FIT.value)):
            self.poor_fit = {name: rows[name].item(flagged[-1]) for name in ESTIMATES}


def _last_known(column: Floats, before: float | None) -> float | None:
    last: float = column.item(-1)
    if not math.isnan(last):
        return last
    known = column[~np.isnan(column)]
    return known.item(-1) if len(known) else before
