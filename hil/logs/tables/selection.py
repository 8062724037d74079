"""The choice of columns for a quantity, and finding those that a signal map or an option names."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from estimator.errors import InputError
from estimator.stored import suggestion
from hil.logs.log import NeedsMap
from hil.logs.tables.headers import Header
from hil.logs.tables.table import Table
from hil.signals import units
from hil.signals.current import DIRECTION, RECIPES
from hil.signals.table_map import EVERY_CELL, ColumnSource, TableMap

ESSENTIAL = {"time_s": "time", "current_a": "current", "voltage_v": "voltage"}
FLOWS = tuple(dict.fromkeys(flow for recipe in RECIPES for flow in recipe.flows))
"""The current, and what it may be worked out from."""
ELECTRICAL = ("voltage_v", *FLOWS)
LINK_FLAGS = "link_flags"


@dataclass(frozen=True)
class Choice:
    """The columns behind a quantity. By name, several are rival sensors; in a map, they are combined."""

    headers: tuple[Header, ...]
    unit: str = ""
    """As the header or the map writes it; empty if neither does."""
    source: ColumnSource | None = None
    passed_over: tuple[Header, ...] = ()
    """Other batteries' columns for the same quantity."""

    @property
    def indices(self) -> list[int]:
        return [header.index for header in self.headers]

    @property
    def label(self) -> str:
        names = [
            f"'{header.full_text}'" if header.text else f"column {header.index + 1}"
            for header in self.headers
        ]
        return ", ".join(names) if len(names) <= 4 else f"{names[0]} to {names[-1]}"


def numbered_cells(headers: Sequence[Header], patterns: Sequence[str]) -> Choice | None:
    """Voltage columns named alike but for a number, in the order of those numbers."""
    for pattern in patterns:
        found = sorted(_with_numbers(headers, pattern), key=lambda entry: entry[0])
        counted = [number for number, _, _ in found]
        if len(found) > 1 and counted == list(range(counted[0], counted[0] + len(found))):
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
    texts = [column for column in named if isinstance(column, str)]
    keys = [header.key for header in headers if header.key]
    # A map may name a header together with the group above it.
    found = [
        bool(find_header(headers, text)) or sum(map(units.squashed(text).endswith, keys)) > 1
        for text in texts
    ]
    return sum(found) >= min(2, len(found)) > 0


def choose_by_map(table: Table, table_map: TableMap, map_name: str) -> dict[str, Choice]:
    choices = {}
    for quantity, source in table_map.sensors.items():
        asker = f"the signal map {map_name} gives for {quantity}"
        if quantity == EVERY_CELL:
            pattern = "#".join(map(units.squashed, str(source.column).split("{n}", 1)))
            numbered = numbered_cells(table.headers, [pattern])
            if not numbered and not source.optional:
                raise _absent(table, source.columns[0], asker)
            headers = numbered.headers if numbered else ()
        else:
            present = [
                one for one in source.columns if not source.optional or find_header(table.headers, one)
            ]
            headers = tuple(one_header(table, column, asker, quantity, source.unit) for column in present)
        if headers:
            unscaled = source.is_scaled or quantity == DIRECTION
            unit = source.unit or ("" if unscaled else headers[0].unit(quantity))
            choices[quantity] = Choice(headers, unit, source)
    return choices


def one_header(
    table: Table, column: int | str, asker: str, quantity: str = "", unit: str | None = None
) -> Header:
    """The column of that name or number. A name that several different columns have is an error."""
    found = matching_headers(table.headers, column)
    if not found:
        raise _absent(table, column, asker)
    # 'Temp (C)' and 'Temp (F)' are one reading, and 'SOC (Ah)' is no rival to 'SOC (%)'.
    stated = {header: units.find_unit(quantity, header.stated_unit) for header in found}
    found = [header for header in found if stated[header] or not header.stated_unit] or found
    wanted = units.find_unit(quantity, unit or "") or stated[found[0]]
    found = [header for header in found if not wanted or stated[header] in (wanted, None)] or found
    if any(table.sample_of(other.index) != table.sample_of(found[0].index) for other in found[1:]):
        listed = ", ".join(f"{header.index + 1} ('{header.full_text}')" for header in found[:12])
        raise NeedsMap(
            f"{table.place}: {len(found)} columns are named {column!r}, which {asker}: {listed}. "
            f"Give the one that you mean by its number, such as {found[-1].index + 1}."
        )
    return found[0]


def _absent(table: Table, column: int | str, asker: str) -> InputError:
    hint = suggestion(str(column), [header.text for header in table.headers])
    return InputError(
        f"{table.place}: has no column {column!r}, which {asker}.{hint} "
        f"Correct it. The columns are: {table.listing() or 'unnamed'}."
    )


def matching_headers(headers: list[Header], column: int | str) -> list[Header]:
    """By number or exact text; failing that, whatever the case, spacing, code page or place of the unit."""
    if isinstance(column, int):
        return headers[column - 1 : column] if column > 0 else []
    key = units.squashed(column)
    return (
        [header for header in headers if column in (header.text, header.full_text)]
        or [h for h in headers if key and key in (h.key, h.key + units.squashed(h.unit_below))]
        or [h for h in headers if key and key in (h.name, h.group and units.squashed(h.full_text))]
    )


def find_header(headers: list[Header], column: int | str) -> Header | None:
    return next(iter(matching_headers(headers, column)), None)
