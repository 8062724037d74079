"""Columns that a library has already read, as a table."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from hil.logs.log import Findings
from hil.logs.tables.grid import Cells, check_width, text_rows
from hil.logs.tables.table import Table, headers_of

_BATCH_ROWS = 200_000


class Frame:
    """A data frame as a grid."""

    def __init__(self, kind: str, frame: pl.DataFrame) -> None:
        self.kind, self._frame = kind, frame
        self.sheet: str | None = kind
        self.head = [frame.columns, *text_rows(frame)]

    def batches(self, first_row: int, as_text: Mapping[int, bool], findings: Findings) -> Iterator[Cells]:
        for part in self._frame.iter_slices(_BATCH_ROWS):
            yield {index: part.to_series(index) for index in as_text}


def frame_table(path: Path, kind: str, frame: pl.DataFrame) -> Table:
    check_width(path, frame.width)
    return Table(path, Frame(kind, frame), headers_of(frame.columns), 1)
