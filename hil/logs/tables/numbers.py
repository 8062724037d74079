"""Cells to numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from estimator.arrays import Floats
from hil.signals.units import find_unit, is_unit

_MISSING = (
    *("", "-", "--", "---", "nan", "-nan", "na", "n/a", "#n/a", "none", "null", "nat", "<na>"),
    *("unavailable", "unknown", "undefined"),
)
TOTALS_ROW = "rows of totals"
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "average", "mean")
_SPACES = " \t\0\u00a0\u202f\ufeff"
_NUMBER = re.compile(
    r"[-+−]?(([1-9]\d{0,2}([.,' \u00a0\u202f]\d{3})+|\d+)([.,]\d*)?|[.,]\d+)(?<!,)([eE][-+]?\d+)?"
)
_VALUE = re.compile(
    r"(?!\d+V?[_ ]?[A-Za-z]{3,}[ _(]+[A-Za-z(]|0\d*_[A-Za-z])[-+−]?[.,]?\d"  # But not '12V Battery (V)'
    r"|([A-Za-z]{3,9},? )?([A-Za-z]{3,9}\.? +\d\d?,? (\d{4}|\d\d:)|\d\d? [A-Za-z]{3,9} \d{4})"
)
_WITH_UNIT = r"^\s*([-+−]?[\d.,' ]*\d(?:[eE][-+]?\d+)?)\s*([^\d\s.,:+-][^\d\s]{0,9})\s*$"
_THOUSANDS = r"[1-9]\d{{0,2}}({mark}\d{{3}})+"
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip(_SPACES)) is not None


def is_reading(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return is_number(without_unit(cell))


def without_unit(cell: str) -> str:
    match = re.match(_WITH_UNIT, cell) if len(cell) < 50 else None
    return match[1] if match and is_unit(match[2]) else cell


def is_value(cell: str) -> bool:
    """Whether a cell starts like a number, a time or a date."""
    return _VALUE.match(cell.strip(_SPACES)) is not None


def is_totals(row: Sequence[object]) -> bool:
    """Whether this is a row that a spreadsheet's user added under the data."""
    label = next((str(cell) for cell in row if cell), "")
    return label.strip(f"{_SPACES}:").lower() in _TOTALS


def is_missing(cell: str) -> bool:
    return cell.strip(_SPACES).lower() in _MISSING


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells prove; '1,234' and '1.234' prove nothing."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        marks = [mark for mark in cell if mark in votes]
        if marks and is_number(cell) and not _EITHER_WAY.fullmatch(cell.strip(_SPACES)):
            grouping_only = len(marks) > 1 and len(set(marks)) == 1
            votes[{".": ",", ",": "."}[marks[-1]] if grouping_only else marks[-1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def constant_mark(cells: Sequence[str]) -> str | None:
    """A mark in every number is a decimal one, as small numbers would lack a thousands separator."""
    numbers = [cell for cell in cells if is_number(cell) and cell.strip(_SPACES) != "0"]
    return next((mark for mark in ".," if numbers and all(mark in cell for cell in numbers)), None)


def to_floats(cells: pl.Series, mark: str = ".") -> Floats:
    """NaN where a cell is empty, not finite or not a number. `mark` settles cells such as '1,234'."""
    if cells.dtype == pl.String:
        plain = cells.cast(pl.Float64, strict=False) if mark == "." else None
        if plain is None or plain.null_count() > cells.null_count():
            plain = cells.to_frame("cell").select(_from_text(pl.col("cell"), mark)).to_series()
        cells = plain
    if not (cells.dtype.is_numeric() or cells.dtype == pl.Boolean):
        return np.full(len(cells), np.nan)
    values: Floats = cells.cast(pl.Float64).to_numpy(writable=True)
    values[~np.isfinite(values)] = np.nan  # A damaged file may hold a signalling NaN.
    return values


def in_own_units(cells: pl.Series, mark: str, quantity: str) -> Floats:
    """Cells such as '500 mA' and '1.2 A' in the quantity's canonical unit; NaN for all others."""
    parts = cells.str.extract_groups(_WITH_UNIT).struct.unnest()
    sizes, written = to_floats(parts["1"], mark), parts["2"].fill_null("")
    values = np.full(len(cells), np.nan)
    for spelling in written.unique(maintain_order=True).head(50):
        if unit := find_unit(quantity, spelling):
            rows = (written == spelling).to_numpy()
            values[rows] = unit.to_canonical(sizes[rows])
    return values


def unreadable(cells: pl.Series, values: Floats) -> np.ndarray:
    """The rows whose cell says something that did not become a value."""
    rows = np.flatnonzero(np.isnan(values))
    if cells.dtype.is_nested() or cells.dtype == pl.Binary or len(rows) == cells.null_count():
        return rows[:0]
    text = cells.gather(rows).cast(pl.String).str.strip_chars(_SPACES).str.to_lowercase().fill_null("")
    return rows[np.flatnonzero(~text.is_in(_MISSING).to_numpy())]


def _from_text(cell: pl.Expr, mark: str) -> pl.Expr:
    other = "," if mark == "." else "."
    text = cell.str.strip_chars(_SPACES).str.replace("−", "-", literal=True)
    grouping = f"[{other}' \u00a0\u202f]"
    grouped = text.str.contains(rf"^[-+]?{_THOUSANDS.format(mark=grouping)}([{mark}]\d*)?$")
    bare = pl.when(grouped).then(text.str.replace_all(grouping, "")).otherwise(text)
    return bare.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
