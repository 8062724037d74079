"""Noticing that a table's rows are those of several batteries."""

from collections.abc import Container, Iterable
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.tables import layouts
from hil.logs.tables.grid import Cells, as_text
from hil.logs.tables.headers import Header
from hil.logs.tables.numbers import is_number
from hil.logs.tables.table import Table
from hil.samples import Samples
from hil.text import shell_word

_MOST_BATTERIES = 256
_COMPARED = ("time_s", "current_a", "voltage_v")
_APART = 4.0  # How much farther a reading lies from the next row's than from the next of its own battery


def several_batteries(table: Table, column: Header, values: Iterable[str]) -> InputError:
    names = list(values)
    listed = ", ".join(name[:40] for name in names[:12]) + ", ..." * (len(names) > 12)
    key = column.text or column.index + 1
    return InputError(
        f"{table.place}: holds several batteries, told apart by the column '{key}': {listed}. "
        f"Choose one, as in --select {shell_word(f'{key}={names[0][:200]}')}."
    )


def suspect_columns(table: Table, layout: layouts.Layout, used: Container[int]) -> list[Header]:
    """The columns that may name a battery: by their header, or as labels that take turns or stand still."""
    free = [
        header for header in table.headers if header.index not in used and header.index not in table.filters
    ]
    named = [header for header in free if _name(header) in (*layouts.BATTERY_IDS, *layouts.POSSIBLE_IDS)]
    if layout.is_cycler or table.filters:
        return named[:8]
    rows = table.grid.head[table.first_row :][:200]
    others = [header for header in free[:60] if header not in named]
    turning = [header for header in others if _take_turns(rows, header.index)]
    # One battery's rows may all come before the next one's. Words make likelier labels than numbers do.
    fixed = {header: {row[header.index] for row in rows[:10] if header.index < len(row)} for header in others}
    labels = [one for one, cells in fixed.items() if len(cells) == 1 and not is_number(min(cells) or "0")]
    return (named + turning + labels[:4])[:8]


def _name(header: Header) -> str:
    return "" if header.stated_unit else header.name


def _take_turns(rows: list[list[str]], index: int) -> bool:
    cells = [row[index] for row in rows if index < len(row)]
    changes = sum(before != after for before, after in pairwise(cells))
    return len(cells) >= 12 and changes > 0.9 * len(cells) and len(set(cells)) <= min(32, len(cells) / 4)


class OneBattery:
    """Follows the suspect columns through a table, and stops at a second battery."""

    def __init__(self, table: Table, suspects: list[Header], dated: bool) -> None:
        self._table, self._suspects, self._dated = table, suspects, dated
        self._last: dict[int, pl.DataFrame] = {}

    def check(self, cells: Cells, readings: Samples) -> None:
        for header in self._suspects:
            rows = pl.DataFrame(
                {"id": as_text(cells[header.index])} | {name: readings[name] for name in _COMPARED}
            )
            rows = rows.with_columns(pl.col("id").str.strip_chars().str.strip_suffix(".0"))
            rows = rows.filter(pl.col("id") != "", pl.col("time_s").is_finite())
            rows = pl.concat([self._last.get(header.index, rows.clear()), rows])
            self._last[header.index] = rows.tail(1)
            names = rows["id"].unique(maintain_order=True)
            if 1 < len(names) <= min(_MOST_BATTERIES, len(rows) / 2) and _are_batteries(
                _name(header), rows, self._dated
            ):
                raise several_batteries(self._table, header, names)


def _are_batteries(name: str, rows: pl.DataFrame, dated: bool) -> bool:
    ids = rows["id"].rank("dense").to_numpy()
    switches = ids[1:] != ids[:-1]
    steps_s = np.diff(rows["time_s"].to_numpy())
    columns = [rows[column].to_numpy() for column in _COMPARED[1:]]
    if name in layouts.BATTERY_IDS:
        # Rows that list one pack's cells or probes in turn repeat its current and voltage.
        repeats = [not (abs(np.diff(column))[switches & (steps_s == 0)] > 0).any() for column in columns]
        in_turn = switches.mean() > 0.9 and not any(_lie_apart(ids, column) for column in columns)
        return not (all(repeats) and in_turn)
    if name in layouts.POSSIBLE_IDS:
        return np.mean(steps_s[switches] < 0) >= 0.5 or any(_lie_apart(ids, column) for column in columns)
    falls_s = -steps_s[switches]
    if dated and ((falls_s > 60) & ~((falls_s > 3000) & (falls_s <= 3600))).all():
        return True  # The same dates over again, and not for daylight saving.
    return switches.mean() > 0.9 and _come_in_bunches(steps_s) and _lie_apart(ids, columns[1])


def taking_turns(readings: Samples) -> int:
    """How many batteries seem to take turns in rows that have no label; 0 for one alone."""
    time_s, voltage_v = readings["time_s"][:2000], readings["voltage_v"][:2000]
    if len(time_s) < 24 or not _come_in_bunches(np.diff(time_s)) or not np.isfinite(voltage_v).all():
        return 0
    return next((count for count in range(2, 9) if _lie_apart(np.arange(len(time_s)) % count, voltage_v)), 0)


def _come_in_bunches(steps_s: Floats) -> bool:
    """Pulses of one battery take turns too, but at an even pace."""
    return bool(np.mean(steps_s <= 0.3 * steps_s.mean()) > 0.4)


def _lie_apart(ids: NDArray[np.integer], readings: Floats) -> bool:
    """Whether the readings run far more smoothly label by label than row by row."""
    known = np.isfinite(readings)
    ids, readings = ids[known], readings[known]
    order = np.argsort(ids, kind="stable")
    own_steps = abs(np.diff(readings[order]))[ids[order][1:] == ids[order][:-1]]
    switches = int((ids[1:] != ids[:-1]).sum())
    interleaved = switches >= 3 * len(np.unique(ids))
    return bool(interleaved and len(own_steps) and abs(np.diff(readings)).mean() > _APART * own_steps.mean())
