"""Finding the records in a MATLAB file: vectors of one length, at any depth, that make a log."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from hil.logs.matlab.variables import Opaque, Struct

_DATENUM_1970_D = 719_529
_DATENUM_RANGE_D = (726_000, 767_000)  # 1987 to 2099
_WIDEST_MATRIX = 1000


@dataclass(frozen=True)
class Record:
    """A struct's vectors, with what the structs around it say about them."""

    name: str
    """As MATLAB would reach it, such as 'B0025.cycle(4).data'."""
    fields: Struct
    labels: dict[str, str]
    """Single values beside it or above it, and its place in each array."""
    start_unix_s: float | None

    @property
    def lengths(self) -> dict[str, int]:
        return {name: len(value) for name, value in self.fields.items()}

    def frame(self) -> pl.DataFrame:
        """The vectors that have the commonest length."""
        counts = Counter(self.lengths.values())
        rows = max(counts, key=lambda length: (counts[length], length))
        return pl.DataFrame([_series(name, one) for name, one in self.fields.items() if len(one) == rows])


def _series(name: str, vector: Any) -> pl.Series:
    if isinstance(vector, list):
        return pl.Series(name, [str(text) for text in vector], dtype=pl.String)
    values = vector.astype(np.float64)
    low_d, high_d = _DATENUM_RANGE_D
    dated = re.search("(?i)time|date|^t$", name) and ((values > low_d) & (values < high_d)).all()
    if dated and 0 < np.median(np.diff(values)) < 0.01 and (values.round(4) != values).any():
        return pl.Series(name, np.round((values - _DATENUM_1970_D) * 86_400e3).astype(np.int64)).cast(
            pl.Datetime("ms")
        )
    return pl.Series(name, values)


def find_records(variables: Struct, is_log: Callable[[list[str]], bool]) -> list[Record]:
    """Every struct whose fields make a log, with numbered names in the order of their numbers."""

    def walk(value: Any, name: str, labels: dict[str, str], start_unix_s: float | None) -> Iterator[Record]:
        if isinstance(value, list) and not (rows := _as_columns(value)):
            for number, item in enumerate(value, 1):
                place = {name.rpartition(".")[2].lower(): str(number)}
                yield from walk(item, f"{name}({number})", labels | place, start_unix_s)
            return
        fields = rows if isinstance(value, list) else _matrix_columns(value) or value
        if not isinstance(fields, dict):
            return
        labels = labels | {key.lower(): text for key, one in fields.items() if (text := _label(one))}
        start_unix_s = next(filter(None, map(_date_vector_s, fields.values())), start_unix_s)
        vectors = {key: vector for key, one in fields.items() if (vector := _vector(one)) is not None}
        if vectors and is_log(list(vectors)):
            yield Record(name or "variables", vectors, labels, start_unix_s)
            return
        for key in sorted(fields, key=lambda key: re.sub(r"\d+", lambda number: number[0].zfill(12), key)):
            yield from walk(fields[key], f"{name}.{key}" if name else key, labels, start_unix_s)

    return list(walk(variables, "", {}, None))


def has_objects(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return isinstance(value, Opaque) or any(map(has_objects, items))


def _vector(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 1 and len(value) > 1 and value.dtype.kind in "fiuU":
        return value.tolist() if value.dtype.kind == "U" else value
    texts = isinstance(value, list) and len(value) > 1 and all(isinstance(item, str) for item in value)
    return value if texts else None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.ndarray) and (
        np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiu"
    )


def _label(value: Any) -> str:
    return value.strip() if isinstance(value, str) else f"{float(value):.15g}" if _is_number(value) else ""


def _as_columns(items: list[Any]) -> Struct:
    """A struct array with one sample in each element."""
    if not items or not all(isinstance(item, dict) and item.keys() == items[0].keys() for item in items):
        return {}
    if not all(_is_number(value) or isinstance(value, str) for value in items[0].values()):
        return {}
    return {
        key: [str(item[key]) for item in items]
        if isinstance(first, str)
        else np.array([item[key] if _is_number(item[key]) else np.nan for item in items], dtype=np.float64)
        for key, first in items[0].items()
    }


def _matrix_columns(value: Any) -> Struct:
    """A matrix's columns go by their numbers, in a signal map."""
    if not (isinstance(value, np.ndarray) and value.ndim == 2 and 1 < min(value.shape) <= _WIDEST_MATRIX):
        return {}
    columns = value.T if value.shape[0] >= value.shape[1] else value
    return {f"column {number}": column for number, column in enumerate(columns, 1)}


def _date_vector_s(value: Any) -> float | None:
    """Year, month, day, hour, minute and second, as MATLAB's clock gives them."""
    if not (isinstance(value, np.ndarray) and value.shape == (6,) and value.dtype.kind in "fiu"):
        return None
    try:
        year, month, day, hour, minute = map(int, value[:5])
        date = datetime(year, month, day, hour, minute, tzinfo=UTC) + timedelta(seconds=float(value[5]))
    except (ValueError, OverflowError):
        return None
    return date.timestamp() if 1980 < year < 2100 else None
