"""What every kind of table file offers: its first rows as text, and any columns from a given row on."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Protocol

import polars as pl

from estimator.errors import InputError
from hil.logs.log import Findings

HEAD_ROWS = 2000
TYPED_HEAD_ROWS = 200
COLUMN_LIMIT = 10_000

Cells = dict[int, pl.Series]
"""Equally long columns by position: numbers where the file makes that plain, else text or dates."""


class Grid(Protocol):
    """One rectangle of cells: a text file, a sheet or a Parquet file."""

    kind: str
    sheet: str | None

    @property
    def head(self) -> list[list[str]]: ...

    def batches(self, first_row: int, as_text: Mapping[int, bool], findings: Findings) -> Iterator[Cells]:
        """The columns in `as_text`; those marked True are not to be tried as numbers."""


def as_text(cells: pl.Series) -> pl.Series:
    """A column of any type as text; null where it has no such form."""
    if cells.dtype == pl.Duration:
        total = pl.first().dt.total_microseconds()
        fraction = (total % 1_000_000).cast(pl.String).str.zfill(6)
        return cells.to_frame().select(pl.format("0:00:{}.{}", total // 1_000_000, fraction)).to_series()
    if cells.dtype.is_temporal():
        return cells.dt.to_string("iso")
    if cells.dtype.is_nested() or cells.dtype == pl.Binary:
        return pl.repeat(None, len(cells), dtype=pl.String, eager=True)
    return cells.cast(pl.String)


def text_rows(columns: Iterable[pl.Series]) -> list[list[str]]:
    """The first rows of typed columns, for a grid's head."""
    texts = (as_text(column.head(TYPED_HEAD_ROWS)).fill_null("").to_list() for column in columns)
    return [list(row) for row in zip(*texts, strict=True)]


def check_width(path: Path, columns: int) -> None:
    if columns > COLUMN_LIMIT:
        raise InputError(
            f"{path}: {columns:,} columns is over the limit of {COLUMN_LIMIT:,}. "
            "Export only the columns that you need, with one sample a row."
        )
