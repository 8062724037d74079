"""Writing columns to CSV or Parquet, a chunk at a time, replacing the file only when all went well."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl
from numpy.typing import NDArray

from estimator.errors import InputError
from estimator.files import replacing

Columns = Mapping[str, NDArray[Any]]
Write = Callable[[Columns], None]

_PARQUET_SUFFIXES = (".parquet", ".pq")
_CSV_SUFFIXES = (".csv", ".txt", ".bdf", "")


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in _PARQUET_SUFFIXES


def check_suffix(path: Path) -> None:
    """Refuse a name that promises a format other than CSV or Parquet."""
    if path.suffix.lower() not in _PARQUET_SUFFIXES + _CSV_SUFFIXES:
        raise InputError(f"{path}: cannot write '{path.suffix}' files. End the name in .csv or .parquet.")


@contextmanager
def table_writer(
    path: Path, names_if_empty: Sequence[str] = ("time_s",), never_empty: Container[str] = ()
) -> Iterator[Write]:
    """Yield a function that appends a chunk. NaN becomes an empty cell; floats read back exactly.

    Parquet is written much faster in the columns that are known to be `never_empty`.
    """
    check_suffix(path)
    sink = partial(_parquet_sink, never_empty=never_empty) if is_parquet(path) else _csv_sink
    with replacing(path) as scratch, scratch.open("wb") as file, sink(file) as append:
        written = False

        def write(columns: Columns) -> None:
            nonlocal written
            append(
                pl.DataFrame(
                    [pl.Series(name, columns[name], nan_to_null=name not in never_empty) for name in columns]
                )
            )
            written = True

        yield write
        if not written:
            append(pl.DataFrame(schema=dict.fromkeys(names_if_empty, pl.Float64)))


def write_table(path: Path, chunks: Iterable[Columns]) -> None:
    """Write chunks that have the same columns as one table."""
    with table_writer(path) as write:
        for chunk in chunks:
            write(chunk)


@contextmanager
def _csv_sink(file: BinaryIO) -> Iterator[Callable[[pl.DataFrame], None]]:
    first = True

    def append(frame: pl.DataFrame) -> None:
        nonlocal first
        frame.write_csv(file, include_header=first)
        first = False

    yield append


@contextmanager
def _parquet_sink(file: BinaryIO, never_empty: Container[str]) -> Iterator[Callable[[pl.DataFrame], None]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    writer = None

    def append(frame: pl.DataFrame) -> None:
        nonlocal writer
        table = frame.to_arrow()
        fields = [field.with_nullable(field.name not in never_empty) for field in table.schema]
        table = pa.Table.from_arrays(table.columns, schema=pa.schema(fields))
        # Measured floats rarely repeat, so building dictionaries only costs time.
        writer = writer or pq.ParquetWriter(
            file, table.schema, use_dictionary=False, write_statistics=False, write_batch_size=65536
        )
        writer.write_table(table)

    try:
        yield append
    finally:
        if writer is not None:
            writer.close()
