"""Long tables, with a row for each reading, seen as tables with a column for each signal."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.tables import layouts, numbers
from hil.logs.tables.grid import COLUMN_LIMIT, Cells, as_text
from hil.logs.tables.headers import Header
from hil.logs.tables.spool import SortedByTime
from hil.logs.tables.table import Table
from hil.logs.tables.words import meaning_of
from hil.signals.units import is_unit

_EXAMPLES = 30
_JOINT = "\x1f"
_WINDOW_CELLS = 2_000_000


@dataclass(frozen=True)
class Roles:
    """The columns of a long table."""

    time: Header
    value: Header
    labels: tuple[Header, ...]
    """Together they tell one signal from another. The first is its name."""


def roles_of(headers: list[Header]) -> Roles | None:
    """None unless these headers are a long table's."""

    def having(names: Iterable[str]) -> list[Header]:
        return [header for name in names for header in headers if name in (header.name, header.key)]

    times = having(layouts.LONG_TIMES) or [
        header
        for header in headers
        if any(name in layouts.LONG_TIMES for name, _ in header.readings("time_s"))
    ]
    value = next(iter(having(layouts.LONG_VALUES)), None)
    if not (times and value and (names := having(layouts.LONG_NAMES))):
        return None
    labels = names + having((*layouts.LONG_UNITS, *layouts.BATTERY_IDS, *layouts.POSSIBLE_IDS))
    if value.text == "_value":  # In InfluxDB's export, every further column is a tag.
        labels += [header for header in headers if header.text and header.name not in layouts.INFLUX_OWN]
    # A row's own number would make each row a signal.
    return Roles(
        times[0], value, tuple(dict.fromkeys(one for one in labels if one.name != "id" or one is names[0]))
    )


def find_roles(table: Table) -> Roles | None:
    """By the headers, or else by the cells: a time, one column of numbers, and one of names."""
    if (roles := roles_of(table.headers)) or not 3 <= len(table.headers) <= 6:
        return roles
    cells = {header: table.sample_of(header.index) for header in table.headers}
    counted = [one for one in cells if 2 * sum(map(numbers.is_value, cells[one])) > len(cells[one])]
    words = [one for one in cells if cells[one] and one not in counted]
    names = [one for one in words if any(meaning_of(Header(0, cell)).quantity for cell in set(cells[one]))]
    times = [one for one in counted if meaning_of(one).quantity == "time_s"] or counted
    if (
        len(counted) != 2
        or not words
        or any(meaning_of(one).quantity for one in counted if one is not times[0])
    ):
        return None
    counted.remove(times[0])
    return Roles(times[0], counted[0], tuple(dict.fromkeys(names + words)))


class LongTable(Table):
    """Column 1 is the time, and the others are the signals in the order in which they first appear."""

    def __init__(self, rows: Table, roles: Roles) -> None:
        self.rows, self.roles = rows, roles
        self._examples = self._survey()
        self._keys = list(self._examples)
        self._labels = [key.split(_JOINT) for key in self._keys]
        super().__init__(rows.path, rows.grid, [replace(roles.time, index=0), *self._signals()], 0)
        self.filled: set[int] = set()
        """The columns in which a cell is repeated until the signal's next reading."""
        self._sorted = SortedByTime([])

    @cached_property
    def sample(self) -> list[list[str]]:
        times = self.rows.sample_of(self.roles.time.index)[:_EXAMPLES]
        return [list(row) for row in zip_longest(times, *self._examples.values(), fillvalue="")]

    def telling_apart(self, headers: Iterable[Header]) -> tuple[Header, list[str]] | None:
        """If these signals have one name: the column in which they differ, and its values."""
        columns = zip(*(self._labels[header.index - 1] for header in headers), strict=True)
        for label, values in zip(self.roles.labels, columns, strict=True):
            if len(set(values)) > 1:
                return None if label is self.roles.labels[0] else (label, list(dict.fromkeys(values)))
        return None

    def sort(self, indices: Iterable[int], seconds: Callable[[Cells], Floats], findings: Findings) -> float:
        """Put these columns' readings in order of time, for `batches`. Returns the earliest time."""
        wanted = {self._keys[index - 1]: index for index in indices if index}

        def readings() -> Iterator[pl.DataFrame]:
            for cells, frame in self._keyed([self.roles.time.index], findings):
                keep = frame["key"].is_in(list(wanted))
                time_s = seconds({index: column.filter(keep) for index, column in cells.items()})
                findings.dropped["rows with no time"] += int(np.isnan(time_s).sum())
                column = pl.col("key").replace_strict(wanted, return_dtype=pl.Int32)
                kept = frame.filter(keep).select("value", column=column, time_s=pl.Series(time_s))
                yield kept.filter(pl.col("time_s").is_finite())

        self._sorted = SortedByTime(readings())
        return self._sorted.start_s

    def batches(self, numeric: Iterable[int], text: Iterable[int], findings: Findings) -> Iterator[Cells]:
        indices = {*numeric, *text} - {0}
        last: dict[int, str | None] = {}
        for window in self._sorted:
            time_s, rows = np.unique(window["time_s"].to_numpy(), return_inverse=True)
            columns, size = window["column"].to_numpy(), max(_WINDOW_CELLS // max(len(indices), 1), 1)
            for start in range(0, len(time_s), size):
                cells = {0: pl.Series(time_s[start : start + size])}
                first, end = np.searchsorted(rows, [start, start + size])
                for index in indices:
                    own = first + np.flatnonzero(columns[first:end] == index)
                    sources = np.full(len(cells[0]), np.nan)
                    sources[rows[own] - start] = own
                    cells[index] = window["value"].gather(
                        pl.Series(sources, nan_to_null=True).cast(pl.UInt32)
                    )
                    if index in self.filled:
                        cells[index] = (
                            cells[index].forward_fill().fill_null(pl.lit(last.get(index), pl.String))
                        )
                        last[index] = cells[index][-1]
                yield cells

    def _keyed(self, others: list[int], findings: Findings) -> Iterator[tuple[Cells, pl.DataFrame]]:
        """Each batch, with its rows' signal and value."""
        labels = [label.index for label in self.roles.labels]
        for cells in self.rows.batches((), [*labels, self.roles.value.index, *others], findings):
            parts = [as_text(cells[index]).str.strip_chars().fill_null("") for index in labels]
            key = pl.concat_str(
                [part.str.replace_all(_JOINT, " ").str.head(200) for part in parts], separator=_JOINT
            )
            yield cells, pl.select(key=key, value=as_text(cells[self.roles.value.index]).fill_null(""))

    def _survey(self) -> dict[str, list[str]]:
        """Every signal, with some of its values; numbers if it has any."""
        examples: dict[str, list[str]] = {}
        for _, frame in self._keyed([], Findings()):
            value = pl.col("value").str.head(100)
            counted = value.filter(value.str.contains(r"^\s*[-+−]?[.,]?\d")).head(_EXAMPLES)
            signals = frame.group_by("key", maintain_order=True).agg(counted, word=value.first())
            for key, values, word in signals.head(COLUMN_LIMIT + 1).iter_rows():
                if not any(map(numbers.is_value, examples.get(key, ()))):
                    examples[key] = values or [word]
            if len(examples) > COLUMN_LIMIT:
                raise InputError(
                    f"{self.rows.place}: column '{self.roles.labels[0].text}' names more than the limit of "
                    f"{COLUMN_LIMIT:,} signals. Export only the battery's."
                )
        own_header = self.roles.labels[0].text
        return {key: one for key, one in examples.items() if key.partition(_JOINT)[0] not in ("", own_header)}

    def _signals(self) -> Iterator[Header]:
        """A signal's header is its name, under those of its labels that differ among the signals."""
        roles = self.roles.labels
        numeric = [
            labels
            for labels, values in zip(self._labels, self._examples.values(), strict=True)
            if any(map(numbers.is_value, values))
        ]
        varying = [at for at in range(1, len(roles)) if len({labels[at] for labels in numeric}) > 1]
        for index, labels in enumerate(self._labels, 1):
            units = [at for at in range(1, len(roles)) if _gives_unit(roles[at], labels[at])]
            group = " ".join(labels[at] for at in varying if at not in units and labels[at])
            yield Header(index, labels[0], next((labels[at] for at in units), ""), group)


def _gives_unit(column: Header, label: str) -> bool:
    """Home Assistant writes the unit as InfluxDB's measurement."""
    return column.name in layouts.LONG_UNITS or (column.name == "measurement" and is_unit(label))
