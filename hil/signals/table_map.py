"""Signal maps for tables: a TOML file that ties quantities to columns."""

from pathlib import Path
from typing import Annotated, Self

import pydantic

from estimator import stored
from estimator.errors import InputError
from hil import samples
from hil.signals import units
from hil.signals.current import PARTS, PartSource, check_source, recipe_for
from hil.signals.source import KIND, read_map

EVERY_CELL = "each_cell_v"
"""The key for all the cells' voltages at once. Its column has `{n}` in place of the cell's number."""

Column = Annotated[int, pydantic.Field(ge=1, strict=True)] | Annotated[str, pydantic.Field(min_length=1)]


class ColumnSource(PartSource):
    """Where a quantity is: a header, a column number counted from 1, or a list of these to combine."""

    column: Column | Annotated[tuple[Column, ...], pydantic.Field(min_length=1)]
    unit: str | None = None
    absolute: bool = False
    optional: bool = False
    time_format: str | None = None

    @property
    def columns(self) -> tuple[int | str, ...]:
        return self.column if isinstance(self.column, tuple) else (self.column,)

    @property
    def is_scaled(self) -> bool:
        """Whether the map does the conversion itself, so that a unit in the header must not."""
        return bool({"scale", "offset"} & self.model_fields_set)


def _as_written(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


class TableMap(stored.StoredFile):
    """A table's signal map as it is written."""

    sheet: str | None = None
    select: dict[str, Annotated[str, pydantic.BeforeValidator(_as_written)]] = pydantic.Field(
        default_factory=dict
    )
    hold: pydantic.StrictBool = False
    sensors: dict[str, ColumnSource]

    @pydantic.model_validator(mode="after")
    def _known_quantities(self) -> Self:
        known = (*samples.REQUIRED, *samples.OPTIONAL, EVERY_CELL, *PARTS)
        for name, source in self.sensors.items():
            if name not in known:
                hint = stored.suggestion(name, known) or f" Use one of: {', '.join(known)}."
                raise ValueError(f"sensors.{name}: unknown key.{hint}")
            if fault := _fault(name, source):
                raise ValueError(f"sensors.{name}: {fault}")
        if "time_s" not in self.sensors:
            raise ValueError("sensors.time_s: this key is missing.")
        recipe_for(self.sensors)
        return self


def _fault(name: str, source: ColumnSource) -> str | None:
    if source.unit is not None and units.find_unit(name, source.unit) is None:
        return f"unknown unit '{source.unit}'. Use one of: {units.symbols_of(name)}."
    if source.unit is not None and source.is_scaled:
        return "give a unit, or a scale and offset, but not both."
    if source.scale == 0:
        return "a scale of 0 would erase every reading."
    if source.time_format is not None and name != "time_s":
        return "only time_s takes a time_format."
    if name == EVERY_CELL and "{n}" not in str(source.column):
        return "write {n} in the column's name where the cell's number stands."
    try:
        check_source(name, source)
    except ValueError as error:
        return str(error)
    return None


def is_table_map(name_or_path: str | Path) -> bool:
    return read_map(name_or_path)[1].keys().isdisjoint(("dbc", "protocol"))


def load_table_map(name_or_path: str | Path) -> TableMap:
    """A bundled map or a map file."""
    path, tables = read_map(name_or_path)
    if "dbc" in tables:
        raise InputError(
            f"{path}: this signal map is for CAN frames, which this input does not hold in a known format. "
            "For a table or a serial line, leave out --signals, or give a map that names columns."
        )
    if tables.get("protocol") == "ve-direct":
        raise InputError(
            f"{path}: this signal map is for VE.Direct, and this input has no block of it. "
            "Give the bytes of the port as they came, or leave out --signals for a table."
        )
    return stored.validate(TableMap, tables, path, KIND)
