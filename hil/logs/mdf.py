"""ASAM MDF files of decoded channels, through asammdf, as a table with a row for each time stamp."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError, missing_extra
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.streams import library_reading, opened_quietly, read_head, seekable_source
from hil.logs.tables import layouts
from hil.logs.tables.grid import COLUMN_LIMIT, TYPED_HEAD_ROWS, Cells, text_rows
from hil.logs.tables.reader import open_columns
from hil.logs.tables.table import Table, headers_of
from hil.signals.source import means_no_reading

BATCH_RECORDS = 100_000
_MARK = re.compile(rb"(?:MDF     |UnFinMF )[234]")
_FRAME_CHANNELS = ("CAN_DataFrame", "CAN_DataFrame.ID")
_KIND = "MDF"


def recognise(head: bytes, path: Path) -> bool:
    """Any MDF file. One that holds CAN frames is recognised as a CAN log first."""
    return bool(_MARK.match(head))


def holds_frames(path: Path) -> bool:
    """Whether the file has any raw CAN frame."""
    with _opened(path) as file:
        groups = [group for name in _FRAME_CHANNELS for group, _ in file.channels_db.get(name, ())]
        return any(file.groups[group].channel_group.cycles_nr for group in groups)


def channel_table(path: Path) -> Table:
    grid = _Channels(path)
    return Table(path, grid, headers_of(grid.head[0]), 1)


def open_channels(path: Path, options: ReadOptions) -> Log:
    table = channel_table(path)
    assert isinstance(table.grid, _Channels)
    log = open_columns(table, layouts.UNKNOWN, options, Findings())
    log.start_unix_s = table.grid.start_unix_s
    return log


class _Channel(NamedTuple):
    group: int
    number: int


class _Channels:
    """A grid of the time and every channel of numbers. Groups with clocks of their own are merged."""

    kind = _KIND
    sheet: str | None = None

    def __init__(self, path: Path) -> None:
        self._path = path
        with _opened(self._path) as file:
            columns = self._first_readings(file)
            started_s = file.header.start_time.timestamp()
        if not columns:
            raise InputError(
                f"{path}: this {_KIND} file holds neither CAN frames nor any channel of numbers over time. "
                "Check what the logger was set to record."
            )
        self._channels = list(columns)
        times_s = next(iter(columns.values()))[1]
        series = [pl.Series(times_s), *(pl.Series(values) for _, _, values in columns.values())]
        padded = [each.extend_constant(None, TYPED_HEAD_ROWS - len(each)) for each in series]
        self.head = [["time [s]", *(header for header, _, _ in columns.values())], *text_rows(padded)]
        self.start_unix_s = started_s + times_s[0] if 1e9 < started_s + times_s[0] < 4e9 else None

    def _first_readings(self, file: Any) -> dict[_Channel, tuple[str, Floats, Floats]]:
        found = {}
        for group, master in file.masters_db.items():
            channels = file.groups[group].channels
            # A group may run on an angle or a distance instead.
            if (
                not file.groups[group].channel_group.cycles_nr
                or getattr(channels[master], "sync_type", 1) != 1
            ):
                continue
            chosen = [_Channel(group, number) for number in range(len(channels)) if number != master]
            for channel, signal in zip(chosen, _select(file, chosen, 0, TYPED_HEAD_ROWS), strict=True):
                if signal.samples.ndim == 1 and signal.samples.dtype.kind in "biuf" and len(signal.samples):
                    found[channel] = signal
        columns = {}
        for channel, signal in list(found.items())[: COLUMN_LIMIT - 1]:
            unit = signal.unit or getattr(signal.conversion, "unit", "")
            columns[channel] = (signal.name + f" [{unit}]" * bool(unit), signal.timestamps, _values(signal))
        return columns

    def batches(self, first_row: int, as_text: Mapping[int, bool], findings: Findings) -> Iterator[Cells]:
        wanted = {index: self._channels[index - 1] for index in as_text if index} or {1: self._channels[0]}
        with _opened(self._path) as file:
            streams = [
                _records(file, {index: each for index, each in wanted.items() if each.group == group})
                for group in sorted({each.group for each in wanted.values()})
            ]
            for rows in _merged(streams):
                yield {
                    index: rows[str(index)]
                    if str(index) in rows
                    else pl.Series([None] * len(rows), dtype=pl.Float64)
                    for index in as_text
                }


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import asammdf
    except ImportError as error:
        raise missing_extra("mf4", f"{path}: reading an {_KIND} file") from error
    logging.getLogger("asammdf").disabled = True
    source = seekable_source(path)
    with ExitStack() as opened:
        # Given a name, asammdf maps the whole file into memory. Only one that it must finalise needs that.
        as_stream = isinstance(source, Path) and read_head(path).startswith(b"MDF")
        with library_reading(path, _KIND):
            stream = opened.enter_context(path.open("rb")) if as_stream else source
            file = opened.enter_context(opened_quietly(asammdf.MDF, stream))
        try:
            yield file
        except InputError:
            raise
        except Exception as error:
            with library_reading(path, _KIND):
                raise error


def _select(file: Any, channels: list[_Channel], first: int, count: int) -> list[Any]:
    names = [(None, *channel) for channel in channels]
    return list(file.select(names, record_offset=first, record_count=count, raw=True)) if names else []


def _values(signal: Any) -> Floats:
    """Physical values, with NaN where the file marks a sample invalid or names its value 'not available'."""
    raws, conversion = signal.samples, signal.conversion
    values = conversion.convert(raws, ignore_value2text_conversions=True) if conversion else raws
    values = np.array(values if values.dtype.kind in "biuf" else raws, float)
    if conversion and getattr(conversion, "referenced_blocks", None):
        distinct = np.unique(raws)
        labels = conversion.convert(distinct, as_object=True)
        marked = [
            isinstance(label, bytes) and means_no_reading(label.decode(errors="replace")) for label in labels
        ]
        values[np.isin(raws, distinct[marked])] = np.nan
    if signal.invalidation_bits is not None:
        values[np.asarray(signal.invalidation_bits, bool)] = np.nan
    return values


def _records(file: Any, channels: dict[int, _Channel]) -> Iterator[pl.DataFrame]:
    """One group's channels, under their column numbers; the time is column 0."""
    count = file.groups[next(iter(channels.values())).group].channel_group.cycles_nr
    for first in range(0, count, BATCH_RECORDS):
        signals = _select(file, list(channels.values()), first, min(BATCH_RECORDS, count - first))
        if len(signals[0].timestamps) < min(BATCH_RECORDS, count - first):
            raise ValueError("a group has fewer records than it states")
        columns = {str(index): _values(signal) for index, signal in zip(channels, signals, strict=True)}
        yield pl.DataFrame({"0": np.asarray(signals[0].timestamps, float), **columns}).fill_nan(None)


def _merged(streams: list[Iterator[pl.DataFrame]]) -> Iterator[pl.DataFrame]:
    """The groups' rows in order of time, with a batch of each in memory at most."""
    if len(streams) == 1:
        yield from streams[0]
        return
    waiting = {stream: next(stream) for stream in streams}
    while waiting:
        until_s = min(rows["0"].fill_null(-np.inf)[-1] for rows in waiting.values())
        parts = []
        for stream, rows in list(waiting.items()):
            ends = np.flatnonzero(rows["0"].fill_null(-np.inf).to_numpy() <= until_s)
            end = int(ends[-1]) + 1 if len(ends) else 0
            parts.append(rows[:end])
            if (rest := rows[end:] if end < len(rows) else next(stream, None)) is None:
                del waiting[stream]
            else:
                waiting[stream] = rest
        merged = pl.concat(parts, how="diagonal")
        yield merged.group_by("0").agg(pl.all().drop_nulls().last()).sort("0")
