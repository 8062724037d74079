"""Everything that happened in a run, one row a time step."""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats


class Table:
    """Named columns whose rows may be filled in any order. What was never filled in is NaN."""

    def __init__(self) -> None:
        self._columns: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))

    def put(self, row: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            column = self._columns[name]
            if len(column) <= row:
                column.extend([math.nan] * (row + 1 - len(column)))
            column[row] = value

    def get(self, row: int, name: str) -> float:
        column = self._columns.get(name, ())
        return column[row] if row < len(column) else math.nan

    def column(self, name: str, first: int, stop: int) -> Floats:
        known = np.array(self._columns.get(name, ())[first:stop], dtype=float)
        return np.append(known, np.full(stop - first - len(known), math.nan))


class Trace:
    """Row 0 is the battery at rest, before the first step."""

    def __init__(self) -> None:
        self.rows = 0
        self.tables = {name: Table() for name in ("truth", "sample", "reference", "estimate", "bench")}
        """`sample` is what a sound receiver decodes, and `estimate` what the device answered.

        `bench` has `cutoff` and `derated` from the rig, `due` for a sound sample, and `latency_s`.
        """
        self.windows: defaultdict[str, list[int]] = defaultdict(list)
        """The rows of each named step."""

    def column(self, table: str, name: str, first: int = 0) -> Floats:
        return self.tables[table].column(name, first, self.rows)

    @property
    def time_s(self) -> Floats:
        return self.column("truth", "time_s")

    def flagged(self, bit: int) -> NDArray[np.bool_]:
        """The rows whose answer carries a flag."""
        flags = np.nan_to_num(self.column("estimate", "flags"))
        raised: NDArray[np.bool_] = flags // bit % 2 == 1
        return raised
