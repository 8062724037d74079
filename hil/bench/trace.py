"""Everything that happened in a run, one row a time step."""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats

Columns = dict[str, Floats]

STANDS_FOR_S = 10.0  # A device may publish less often than it is sent samples


class Table:
    """Named columns whose rows may be filled in any order. What was never filled in is NaN."""

    def __init__(self) -> None:
        self._columns: dict[str, array[float]] = {}

    def put(self, row: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if (column := self._columns.get(name)) is None:
                column = self._columns[name] = array("d")
            if len(column) == row:
                column.append(value)
            else:
                column.extend([math.nan] * (row + 1 - len(column)))
                column[row] = value

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def has(self, name: str) -> bool:
        return name in self._columns

    def get(self, row: int, name: str) -> float:
        column = self._columns.get(name, ())
        return column[row] if row < len(column) else math.nan

    def column(self, name: str, first: int, stop: int) -> Floats:
        known = np.array(self._columns.get(name, ())[first:stop], dtype=float)
        return np.append(known, np.full(stop - first - len(known), math.nan))


class Trace:
    """The tables of one run. Row 0 is the battery at rest, before the first step."""

    def __init__(self) -> None:
        self.rows = 0
        self.tables = {name: Table() for name in ("truth", "sample", "reference", "estimate", "bench")}
        """`sample` is what a sound receiver decodes, and `estimate` what the device answered.

        `bench` has `cutoff` and `derated` from the rig, `due` for a sound sample, and `latency_s`.
        """
        self._withheld = Table()
        self.windows: defaultdict[str, list[int]] = defaultdict(list)
        """The rows of each named step."""

    def answer(self, row: int, estimates: Mapping[str, float]) -> None:
        """File the device's answer. NaN says that it has no such estimate, which silence does not."""
        self.tables["estimate"].put(row, estimates)
        self._withheld.put(row, {name: 1.0 for name, value in estimates.items() if math.isnan(value)})

    def standing(self, name: str) -> Floats:
        """An estimate as a listener holds it at each row: the latest, until it is withdrawn or grows old."""
        given, time_s = self.column("estimate", name), self.time_s
        spoken = ~np.isnan(given) | (self._withheld.column(name, 0, self.rows) == 1.0)
        latest = np.maximum.accumulate(np.where(spoken, np.arange(self.rows), 0))
        return np.where(time_s - time_s[latest] <= STANDS_FOR_S, given[latest], math.nan)

    def column(self, table: str, name: str, first: int = 0) -> Floats:
        return self.tables[table].column(name, first, self.rows)

    @property
    def time_s(self) -> Floats:
        return self.column("truth", "time_s")

    def columns(self) -> Columns:
        """The table of `--estimates`: what was sent, what the device answered, and the truth."""
        columns = {"time_s": np.round(self.time_s, 6)}
        for table, prefix in (("sample", ""), ("estimate", ""), ("truth", "true_")):
            for name in self.tables[table].names:
                if name != "time_s" and (name == "soc" or not np.isnan(self.column(table, name)).all()):
                    columns[prefix + name] = self.column(table, name)
        return {"reference_soc" if name == "true_soc" else name: each for name, each in columns.items()}

    def flagged(self, bit: int) -> NDArray[np.bool_]:
        """The rows whose answer carries a flag."""
        return has_flag(self.column("estimate", "flags"), bit)


def has_flag(flags: Floats, bit: int) -> NDArray[np.bool_]:
    raised: NDArray[np.bool_] = np.nan_to_num(flags) // bit % 2 == 1
    return raised
