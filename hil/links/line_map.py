"""A table's signal map, applied to serial lines."""

from pathlib import Path

from estimator.errors import InputError
from hil.links.lines import Column
from hil.signals import units
from hil.signals.table_map import EVERY_CELL, ColumnSource, load_table_map


def load_columns(name_or_path: str | Path) -> list[Column]:
    """The columns that a bundled map or a map file gives."""
    columns = []
    for name, source in load_table_map(name_or_path).sensors.items():
        if name == EVERY_CELL or len(source.columns) > 1 or source.time_format is not None:
            raise InputError(
                f"{name_or_path}: sensors.{name}: on a serial line, each quantity is one number in one "
                "column. Give a single column, with no time_format."
            )
        columns.append(_column(name, source))
    return columns


def _column(name: str, source: ColumnSource) -> Column:
    unit = units.find_unit(name, source.unit or "") or units.Unit("", source.scale, source.offset)
    place = source.columns[0]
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
