"""CSV and Parquet files that are appended to during a run."""

import itertools
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from io import FileIO
from pathlib import Path

import polars as pl

from estimator.files import cannot_write, move
from hil.logs.writers import Columns, Write, is_parquet, table_writer
from hil.pipeline.rows import Rows
from hil.samples import concatenate

_SYNC_EVERY_S = 1.0
_PARQUET_GROUP_ROWS = 10_000


def set_aside(path: Path) -> Path:
    """Rename `name.csv` to the first free one of `name.1.csv`, `name.2.csv` and so on."""
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    try:
        return move(path, next(name for name in names if not os.path.lexists(name)))
    except OSError as error:
        raise cannot_write(path, error) from error


def growing_table(path: Path) -> AbstractContextManager[Write]:
    """A CSV file is whole after every write. A Parquet file appears at the end."""
    return _grouped_parquet(path) if is_parquet(path) else _growing_csv(path)


@contextmanager
def _growing_csv(path: Path) -> Iterator[Write]:
    size, synced_s = 0, time.monotonic()

    def write(columns: Columns) -> None:
        nonlocal size, synced_s
        text = pl.DataFrame(dict(columns), nan_to_null=True).write_csv(include_header=size == 0)
        _append(file, text.encode(), size, path)
        size += len(text)
        if time.monotonic() > synced_s + _SYNC_EVERY_S:
            _sync(file)
            synced_s = time.monotonic()

    try:
        file = FileIO(path, "w")
    except OSError as error:
        raise cannot_write(path, error) from error
    with file:
        yield write
        _sync(file)


def _append(file: FileIO, data: bytes, size: int, path: Path) -> None:
    written = 0
    try:
        while written < len(data):
            written += file.write(data[written:])
    except OSError as error:
        with suppress(OSError):
            file.truncate(size + data.rfind(b"\n", 0, written) + 1)  # A torn row would read as a wrong one
        raise cannot_write(path, error) from error


def _sync(file: FileIO) -> None:
    with suppress(OSError):  # Pipes and devices cannot be synced
        os.fsync(file.fileno())


@contextmanager
def _grouped_parquet(path: Path) -> Iterator[Write]:
    waiting: list[Rows] = []

    def write(columns: Columns) -> None:
        waiting[:] = [concatenate([*waiting, dict(columns)])]
        if len(waiting[0]["time_s"]) >= _PARQUET_GROUP_ROWS:
            write_group(waiting.pop())

    with table_writer(path) as write_group:
        yield write
        for rows in waiting:
            write_group(rows)
