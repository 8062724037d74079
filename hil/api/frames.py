"""Data frames in and out. A frame is read through a Parquet file, and so exactly as a file is."""

import math
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import polars as pl

from estimator.errors import CellgaugeError, InputError
from estimator.files import cannot_write

if TYPE_CHECKING:
    from numpy.typing import NDArray


class Frame(Protocol):
    """A polars or pandas frame."""

    @property
    def columns(self) -> Any: ...


LogLike: TypeAlias = str | os.PathLike[str] | Frame
Logs: TypeAlias = LogLike | Iterable[LogLike] | Mapping[str, LogLike]
"""One log or several. A mapping gives its frames names, which count as a file's name does."""

_FRAMES = "cellgauge-frames"


@contextmanager
def log_paths(logs: Logs) -> Iterator[list[Path]]:
    """A path for each log. Those of frames last as long as the block, and errors name them plainly."""
    named = _named(logs)
    if not named:
        raise InputError("no log was given. Give a path or a data frame, or a list of them.")
    if all(isinstance(log, str | os.PathLike) for _, log in named):
        yield [Path(log) for _, log in named]
        return
    with ExitStack() as stack:
        try:
            # A folder's name may be read for a temperature, so the nearest one must not be random.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()), _FRAMES)
            folder.mkdir()
        except OSError as error:
            raise cannot_write(Path(error.filename or "the temporary folder"), error) from error
        try:
            yield [
                Path(log) if isinstance(log, str | os.PathLike) else _saved(log, folder, name)
                for name, log in named
            ]
        except CellgaugeError as error:
            error.args = (str(error).replace(f"{folder}{os.sep}", ""),)
            raise


@contextmanager
def log_path(log: LogLike) -> Iterator[Path]:
    """`log_paths`, for a call that takes one log."""
    if not _is_one(log):
        raise InputError(f"give one log, as a path or a polars or pandas frame, not a {type(log).__name__}.")
    with log_paths(log) as paths:
        yield paths[0]


def shown_name(path: Path) -> str:
    """A log's path as a result gives it; for a frame, its name alone."""
    return path.name if path.parent.name == _FRAMES else str(path)


def as_frame(chunks: Iterable[Mapping[str, "NDArray[Any]"]]) -> pl.DataFrame:
    """Chunks of columns as one frame, with null for NaN, as the commands' files have it."""
    parts = [pl.DataFrame(dict(chunk), nan_to_null=True) for chunk in chunks]
    return pl.concat(parts) if parts else pl.DataFrame()


def _is_one(logs: object) -> bool:
    return isinstance(logs, str | os.PathLike | pl.DataFrame | pl.LazyFrame) or _is_pandas(logs)


def _is_pandas(log: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(log, pandas.DataFrame)


def _named(logs: Any) -> list[tuple[str, Any]]:
    if isinstance(logs, Mapping):
        return [(str(name), log) for name, log in logs.items()]
    if _is_one(logs) or not isinstance(logs, Iterable):
        return [("frame", logs)]
    return [(f"frame-{number}", log) for number, log in enumerate(logs, 1)]


def _saved(log: Any, folder: Path, name: str) -> Path:
    if not _is_one(log):
        raise InputError(f"a log is a path, or a polars or pandas frame, not a {type(log).__name__}.")
    path = folder / name
    if path.parent != folder or path.exists():
        raise InputError(f"'{name}' cannot name a frame. Give each a name of its own, with no slash in it.")
    try:
        frame = _from_pandas(log) if _is_pandas(log) else log.lazy().collect()
        if frame.is_empty():
            raise InputError(f"{name}: has no rows. Check how it was made or filtered.")
        frame.select(pl.exclude(pl.Object)).write_parquet(path, compression="uncompressed", statistics=False)
    except OSError as error:
        raise cannot_write(path, error) from error
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{name}: cannot be read as a table: {error}") from error
    return path


def _from_pandas(frame: Any) -> pl.DataFrame:
    """An index that has a name, or holds times, is a column too."""
    if frame.index.name is None and frame.index.dtype.kind in "Mm":
        frame = frame.rename_axis("timestamp")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    return pl.DataFrame([_from_pandas_column(str(name), column) for name, column in frame.items()])


def _from_pandas_column(name: str, column: Any) -> pl.Series:
    """By way of NumPy: for text, time zones and nullable types, polars would ask for pyarrow."""
    if getattr(column.dtype, "tz", None) is not None:
        return _from_pandas_column(name, column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if column.dtype.kind in "iuf" and column.hasnans:
        return pl.Series(name, column.to_numpy(float, na_value=math.nan), nan_to_null=True)
    if column.dtype.kind in "iufbMm" and (values := column.to_numpy()).dtype != object:
        coarse = values.dtype.str.endswith("[s]")  # Polars has no unit of whole seconds
        return pl.Series(name, values.astype(values.dtype.str.replace("[s]", "[ms]")) if coarse else values)
    return pl.Series(name, column.astype("string").to_numpy(object, na_value=None).tolist(), pl.String)
