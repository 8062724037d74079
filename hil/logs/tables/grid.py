"""What every kind of table file offers: its first rows as text, and any columns from a given row on."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Protocol

import polars as pl

from estimator.errors import InputError
from hil.logs.log import Findings

HEAD_ROWS = 2000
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


def check_width(path: Path, columns: int) -> None:
    if columns > COLUMN_LIMIT:
        raise InputError(
            f"{path}: {columns:,} columns is over the limit of {COLUMN_LIMIT:,}. "
            "Export only the columns that you need, with one sample a row."
        )
