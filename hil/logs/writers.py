"""Writing columns to CSV or Parquet, a chunk at a time, replacing the file only when all went well."""

import queue
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl
from numpy.typing import NDArray
from polars.io.plugins import register_io_source

from estimator.arrays import Floats
from estimator.errors import InputError
from estimator.files import replacing

Columns = Mapping[str, NDArray[Any]]
Write = Callable[[Columns], None]

_PARQUET_SUFFIXES = (".parquet", ".pq")
_GROUP_ROWS = 32_768
_CSV_SUFFIXES = (".csv", ".txt", ".bdf", "")

# By canonical name: the Battery Data Format's label, and the factor that leads there.
_BDF_COLUMNS = {
    "time_s": ("Test Time / s", 1.0),
    "current_a": ("Current / A", -1.0),
    "voltage_v": ("Voltage / V", 1.0),
    "temperature_c": ("Surface Temperature / degC", 1.0),
    "ambient_c": ("Ambient Temperature / degC", 1.0),
    "discharged_ah": ("Net Capacity / Ah", -1.0),
}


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

    Columns that are known to be `never_empty` are not searched for NaN.
    """
    check_suffix(path)
    sink = _parquet_sink if is_parquet(path) else _csv_sink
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
def _parquet_sink(file: BinaryIO) -> Iterator[Callable[[pl.DataFrame], None]]:
    """Polars pulls its rows from a source, so it writes on a thread that waits for each chunk."""
    chunks: queue.Queue[pl.DataFrame | None] = queue.Queue(1)
    writing: Future[None] | None = None

    def source(*_: object) -> Iterator[pl.DataFrame]:
        while (chunk := chunks.get()) is not None:
            yield chunk

    def write_all(schema: pl.Schema) -> None:
        rows = register_io_source(source, schema=schema)
        try:
            rows.sink_parquet(file, compression="snappy", statistics=False, row_group_size=_GROUP_ROWS)
        except pl.exceptions.PolarsError as error:  # A full disk is reported as one of these
            raise OSError(str(error).rpartition("error: ")[2]) from error

    def hand_over(chunk: pl.DataFrame | None) -> None:
        while writing is not None and not writing.done():
            with suppress(queue.Full):
                chunks.put(chunk, timeout=0.05)
                return

    def append(frame: pl.DataFrame) -> None:
        nonlocal writing
        writing = writing or thread.submit(write_all, frame.schema)
        hand_over(frame)
        if writing.done():
            writing.result()

    with ThreadPoolExecutor(1) as thread:
        try:
            yield append
        finally:
            hand_over(None)
        if writing is not None:
            writing.result()


def as_bdf(samples: dict[str, Floats]) -> dict[str, Floats]:
    """The columns that the Battery Data Format names. Its current is positive on charge."""
    return {
        label: factor * samples[name] + 0.0
        for name, (label, factor) in _BDF_COLUMNS.items()
        if name in samples
    }
