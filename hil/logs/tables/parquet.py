"""Parquet, a batch of rows at a time."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import polars.selectors as cs

from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.streams import seekable_source
from hil.logs.tables.grid import TYPED_HEAD_ROWS, Cells, check_width, text_rows

_BATCH_CELLS = 400_000
_SLICE_BATCHES = 8  # A slice bounds the memory, where a row group may be the whole file. Each costs a seek.
_WIDEST_DECIMAL = 38
_TEXT = cs.by_dtype(pl.Categorical, pl.Enum)


class Parquet:
    """A Parquet file as a grid under its column names."""

    kind = "Parquet"
    sheet: str | None = None

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._opened() as file:
            schema = file.collect_schema()
            self.head = [schema.names()]
            check_width(path, len(schema))
            # A column of a rare type, which may never be needed, must not stop the reading.
            shown = [
                pl.nth(index) if _is_plain(kind) else pl.lit(None).alias(name)
                for index, (name, kind) in enumerate(schema.items())
            ]
            self.head += text_rows(_read(file.select(shown), 0, TYPED_HEAD_ROWS))

    def batches(self, first_row: int, as_text: Mapping[int, bool], findings: Findings) -> Iterator[Cells]:
        rows = _BATCH_CELLS // len(as_text)
        with self._opened() as file:
            wanted = file.select(pl.nth(list(as_text)))
            for start in itertools.count(0, _SLICE_BATCHES * rows):
                part = _read(wanted, start, _SLICE_BATCHES * rows)
                for batch in part.iter_slices(rows):
                    yield dict(zip(as_text, batch, strict=True))
                if len(part) < _SLICE_BATCHES * rows:
                    return

    @contextmanager
    def _opened(self) -> Iterator[pl.LazyFrame]:
        try:
            yield pl.scan_parquet(seekable_source(self._path), glob=False, hive_partitioning=False)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, UnicodeError) as error:
            cause = str(error).partition("\n")[0][:200]
            raise InputError(
                f"{self._path}: this Parquet file is cut short or damaged ({cause}). Copy or export it again."
            ) from error


def _is_plain(kind: pl.DataType) -> bool:
    if isinstance(kind, pl.Decimal):
        return (kind.precision or 0) <= _WIDEST_DECIMAL
    return kind.is_numeric() or kind.is_temporal() or kind in (pl.Boolean, pl.String, pl.Categorical, pl.Enum)


def _read(file: pl.LazyFrame, start: int, rows: int) -> pl.DataFrame:
    return file.slice(start, rows).collect().with_columns(_TEXT.cast(pl.String))
