"""Choosing the column for each quantity: by the names of the headers, or as a signal map says."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from estimator.errors import InputError
from estimator.stored import suggestion
from hil.logs.tables.headers import Header
from hil.logs.tables.layouts import EACH_CELL, LAYOUTS, NAMES, Layout
from hil.logs.tables.table import Table
from hil.signals import units
from hil.signals.table_map import EVERY_CELL, ColumnSource, TableMap

ESSENTIAL = {"time_s": "time", "current_a": "current", "voltage_v": "voltage"}
LINK_FLAGS = "link_flags"
_ANY_NAMES = {
    quantity: sum((layout.names.get(quantity, ()) for layout in LAYOUTS), NAMES[quantity])
    for quantity in ESSENTIAL
}


@dataclass(frozen=True)
class Choice:
    """The columns behind a quantity. By name, several are rival sensors; in a map, they are combined."""

    headers: tuple[Header, ...]
    unit: str = ""
    """As the header or the map writes it; empty if neither does."""
    source: ColumnSource | None = None

    @property
    def indices(self) -> list[int]:
        return [header.index for header in self.headers]

    @property
    def label(self) -> str:
        names = [
            f"'{header.text}'" if header.text else f"column {header.index + 1}" for header in self.headers
        ]
        return ", ".join(names) if len(names) <= 4 else f"{names[0]} to {names[-1]}"


def count_essentials(headers: list[Header]) -> int:
    """How many of time, current and voltage this row names."""
    return sum(bool(_ranked(headers, quantity, _ANY_NAMES[quantity])) for quantity in ESSENTIAL)


def choose_by_name(headers: list[Header], layout: Layout) -> dict[str, Choice]:
    choices: dict[str, Choice] = {}
    free = list(headers)
    for quantity, names in (NAMES | layout.names).items():
        if ranked := _ranked(free, quantity, names):
            best_rank, best, unit = ranked[0]
            rivals = tuple(header for rank, header, other in ranked if (rank, other) == (best_rank, unit))
            choices[quantity] = Choice(rivals, unit)
            free.remove(best)
    if each_cell := _numbered(free, EACH_CELL):
        choices[EVERY_CELL] = each_cell
    if flags := tuple(header for header in free if header.text == LINK_FLAGS):
        choices[LINK_FLAGS] = Choice(flags[:1])
    return choices


def _ranked(
    headers: Sequence[Header], quantity: str, names: tuple[str, ...]
) -> list[tuple[tuple[int, ...], Header, str]]:
    """The headers that could be the quantity, with their units, best first."""
    places = _places(names)
    found = []
    for header in headers:
        matches = [
            (places[pattern], unit)
            for name, unit in header.readings(quantity)
            if (pattern := re.sub(r"\d+", "#", name)) in places
        ]
        if matches:
            place, unit = min(matches, key=lambda match: (not match[1], match[0]))
            foreign = bool(unit) and units.find_unit(quantity, unit) is None
            # 'T (°C)' is no time and 't [s]' no temperature, but 'Time (h:mm:ss)' is still a time.
            if foreign and len(header.name) <= 2 and units.is_unit(unit):
                continue
            unusable = foreign and quantity != "time_s"
            capital_t = quantity == "time_s" and header.text == "T"
            found.append(((header.text.lower() != quantity, unusable, place, capital_t), header, unit))
    return sorted(found, key=lambda entry: entry[0])


@cache
def _places(names: tuple[str, ...]) -> dict[str, int]:
    return {name: names.index(name) for name in names}


def _numbered(headers: Sequence[Header], patterns: Sequence[str]) -> Choice | None:
    """Voltage columns named alike but for a number, in the order of those numbers."""
    for pattern in patterns:
        found = sorted(_with_numbers(headers, pattern), key=lambda entry: entry[0])
        numbers = [number for number, _, _ in found]
        if len(found) > 1 and numbers == list(range(numbers[0], numbers[0] + len(found))):
            return Choice(tuple(header for _, header, _ in found), found[0][2])
    return None


def _with_numbers(headers: Sequence[Header], pattern: str) -> Iterator[tuple[int, Header, str]]:
    shape = re.compile(re.escape(pattern).replace(r"\#", r"(\d{1,6})"))
    for header in headers:
        for name, unit in [*header.readings(EVERY_CELL), (header.key, header.stated_unit)]:
            if (match := shape.fullmatch(name)) and (not unit or units.find_unit(EVERY_CELL, unit)):
                yield int(match[1]), header, unit
                break


def names_a_column(table_map: TableMap, headers: list[Header]) -> bool:
    """Whether this row has a header that the map asks for."""
    named = [column for source in table_map.sensors.values() for column in source.columns]
    found = [find_header(headers, column) for column in named if isinstance(column, str)]
    return sum(map(bool, found)) >= min(2, len(found)) > 0


def choose_by_map(table: Table, table_map: TableMap, map_name: str) -> dict[str, Choice]:
    choices = {}
    for quantity, source in table_map.sensors.items():
        if quantity == EVERY_CELL:
            pattern = "#".join(map(units.squashed, str(source.column).split("{n}", 1)))
            numbered = _numbered(table.headers, [pattern])
            found = list(numbered.headers if numbered else [None])
        else:
            found = [find_header(table.headers, column) for column in source.columns]
        if None in found and not source.optional:
            column = source.columns[found.index(None)]
            hint = suggestion(str(column), [header.text for header in table.headers])
            raise InputError(
                f"{table.place}: has no column {column!r}, which the signal map {map_name} gives for "
                f"{quantity}.{hint} Correct the map. The columns are: {table.listing() or 'unnamed'}."
            )
        if headers := tuple(filter(None, found)):
            unit = source.unit or ("" if source.is_scaled else headers[0].unit(quantity))
            choices[quantity] = Choice(headers, unit, source)
    return choices


def find_header(headers: list[Header], column: int | str) -> Header | None:
    """By number or exact text; failing that, whatever the case, spacing, code page or place of the unit."""
    if isinstance(column, int):
        return headers[column - 1] if column <= len(headers) else None
    key = units.squashed(column)
    exact = (header for header in headers if header.text == column)
    alike = (h for h in headers if key and key in (h.key, h.name, h.key + units.squashed(h.unit_below)))
    return next(exact, None) or next(alike, None)
