"""A table's signal map, applied to serial lines."""

from collections.abc import Iterator
from pathlib import Path

from estimator.errors import InputError
from hil.links.lines import Column
from hil.logs.tables.headers import Header
from hil.signals import units
from hil.signals.current import DIRECTION
from hil.signals.joining import COMBINED
from hil.signals.table_map import EVERY_CELL, ColumnSource, load_table_map


def load_columns(name_or_path: str | Path) -> list[Column]:
    """The columns that a bundled map or a map file gives."""
    table_map = load_table_map(name_or_path)
    columns = [
        Column(
            f"select {key}",
            int(key) - 1 if key.isdecimal() else None,
            None if key.isdecimal() else key,
            selected=value,
        )
        for key, value in table_map.select.items()
    ]
    try:
        return [
            each for name, source in table_map.sensors.items() for each in _columns(name, source)
        ] + columns
    except _Unusable as error:
        raise InputError(f"{name_or_path}: {error}") from error


class _Unusable(Exception):
    """A quantity that a table could hold, but a line cannot."""


def _unit(name: str, source: ColumnSource, place: int | str) -> units.Unit:
    """As in a table: the map's scale or unit, else the unit in the header."""
    written = source.unit or (Header(0, place).unit(name) if isinstance(place, str) else "")
    if source.is_scaled or not written or name == DIRECTION:
        return units.Unit("", source.scale, source.offset)
    if unit := units.find_unit(name, written):
        return unit
    raise _Unusable(
        f"sensors.{name}: '{written}' is not a known unit. Give one of: {units.symbols_of(name)}."
    )


def _columns(name: str, source: ColumnSource) -> Iterator[Column]:
    several = len(source.columns) > 1
    if name == EVERY_CELL or (several and name not in COMBINED) or source.time_format is not None:
        raise _Unusable(
            f"sensors.{name}: on a serial line, each quantity is one number in one column. "
            f"Give a single column, with no time_format. Only {', '.join(COMBINED)} take a list."
        )
    for number, place in enumerate(source.columns, start=1):
        unit = _unit(name, source, place)
        yield Column(
            f"{name} {number}" if several else name,
            index=place - 1 if isinstance(place, int) else None,
            header=place if isinstance(place, str) else None,
            gain=source.sign * unit.gain,
            offset=source.sign * unit.offset,
            invalid=source.invalid,
            absolute=source.absolute,
            optional=source.optional,
            part=source if source.signed or name == DIRECTION else None,
        )
