"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.streams import seekable_source
from hil.logs.tables.grid import TYPED_HEAD_ROWS, Cells, check_width, text_rows

_BATCH_CELLS = 400_000
_BUFFER_BYTES = 1_000_000


class Parquet:
    """A Parquet file as a grid under its column names."""

    kind = "Parquet"
    sheet: str | None = None

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._opened() as file:
            self.head = [list(file.schema_arrow.names)]
            check_width(path, len(self.head[0]))
            for batch in islice(file.iter_batches(TYPED_HEAD_ROWS, use_threads=False), 1):
                batch.validate(full=True)
                self.head += text_rows(map(_shown, batch.columns))

    def batches(self, first_row: int, as_text: Mapping[int, bool], findings: Findings) -> Iterator[Cells]:
        names = {index: self.head[0][index] for index in as_text}
        with self._opened() as file:
            rows = _BATCH_CELLS // len(names)
            for batch in file.iter_batches(rows, columns=list(names.values()), use_threads=False):
                batch.validate(full=True)
                yield {index: _series(batch[name]) for index, name in names.items()}

    @contextmanager
    def _opened(self) -> Iterator[pq.ParquetFile]:
        try:
            source = seekable_source(self._path)
            with pq.ParquetFile(source, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, pl.exceptions.PolarsError, OSError, KeyError, UnicodeError) as error:
            raise InputError(
                f"{self._path}: this Parquet file is cut short or damaged ({error}). Copy or export it again."
            ) from error


def _shown(column: pa.Array) -> pl.Series:
    """A column of a rare type, which may never be needed, must not stop the reading."""
    kinds = (pa.types.is_primitive, pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary)
    return _series(column if any(is_kind(column.type) for is_kind in kinds) else pa.nulls(len(column)))


def _series(column: pa.Array) -> pl.Series:
    series = pl.Series(column)
    return series.cast(pl.String) if series.dtype in (pl.Categorical, pl.Enum) else series
