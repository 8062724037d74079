"""A table's signal map, applied to serial lines."""

from pathlib import Path

from estimator.errors import InputError
from hil.links.lines import Column
from hil.logs.tables.headers import Header
from hil.signals import units
from hil.signals.table_map import EVERY_CELL, ColumnSource, load_table_map


def load_columns(name_or_path: str | Path) -> list[Column]:
    """The columns that a bundled map or a map file gives."""
    try:
        return [_column(name, source) for name, source in load_table_map(name_or_path).sensors.items()]
    except _Unusable as error:
        raise InputError(f"{name_or_path}: {error}") from error


class _Unusable(Exception):
    """A quantity that a table could hold, but a line cannot."""


def _unit(name: str, source: ColumnSource) -> units.Unit:
    """As in a table: the map's scale or unit, else the unit in the header."""
    place = source.columns[0]
    written = source.unit or (Header(0, place).unit(name) if isinstance(place, str) else "")
    if source.is_scaled or not written:
        return units.Unit("", source.scale, source.offset)
    if unit := units.find_unit(name, written):
        return unit
    raise _Unusable(
        f"sensors.{name}: '{written}' is not a known unit. Give one of: {units.symbols_of(name)}."
    )


def _column(name: str, source: ColumnSource) -> Column:
    if name == EVERY_CELL or len(source.columns) > 1 or source.time_format is not None:
        raise _Unusable(
            f"sensors.{name}: on a serial line, each quantity is one number in one column. "
            "Give a single column, with no time_format."
        )
    place, unit = source.columns[0], _unit(name, source)
    return Column(
        name,
        index=place - 1 if isinstance(place, int) else None,
        header=place if isinstance(place, str) else None,
        gain=source.sign * unit.gain,
        offset=source.sign * unit.offset,
        invalid=source.invalid,
        absolute=source.absolute,
        optional=source.optional,
    )
