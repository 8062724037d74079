"""What a health estimate is given: stretches of use with no gap in them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from estimator.arrays import Floats
from estimator.core.parameters import SECONDS_PER_HOUR


@dataclass(frozen=True)
class Trip:
    """Intervals that each end in a voltage reading, scaled to one cell. Discharge is positive."""

    log: int
    """Which log it comes from. Logs are numbered from the oldest."""
    time_s: Floats
    """End of each interval, on the clock of its log."""
    dt_s: Floats
    load_a: Floats
    """Mean current over the interval."""
    current_a: Floats
    """Current at the reading."""
    voltage_v: Floats
    temperature_c: Floats
    cells_v: Floats
    """A column for each cell in series, or no columns."""

    @property
    def drawn_ah(self) -> Floats:
        """Net charge drawn by the end of each interval."""
        return np.cumsum(self.load_a * self.dt_s) / SECONDS_PER_HOUR

    @property
    def passed_ah(self) -> Floats:
        """Charge passed either way by the end of each interval."""
        return np.cumsum(np.abs(self.load_a) * self.dt_s) / SECONDS_PER_HOUR

    def split(self, progress: Floats, longest: float) -> list["Trip"]:
        """The fewest equal parts over none of which `progress` rises by much more than `longest`."""
        marks = np.linspace(0.0, progress[-1], int(progress[-1] / longest) + 2)[1:-1]
        edges = np.unique(np.r_[0, np.searchsorted(progress, marks), len(progress)])
        columns = {name: value for name, value in vars(self).items() if name != "log"}
        return [
            replace(self, **{name: column[start:end] for name, column in columns.items()})
            for start, end in pairwise(edges)
        ]
