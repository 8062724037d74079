"""Neware's binary files, .nda and .ndax, through NewareNDA."""

import io
import logging
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from estimator.errors import missing_extra
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.streams import (
    NEWARE_PART,
    ZIP_MARK,
    check_unpacked_size,
    library_reading,
    open_bytes,
    seekable_source,
)
from hil.logs.tables.layouts import Layout
from hil.logs.tables.reader import open_frame
from hil.logs.tables.timing import StepClock

_NDA_MARK = b"NEWARE"
_LAYOUT = Layout("Neware", names={"direction": ()})
_PAUSE_S = 2.0  # Older files date a record to the second
_UNITS = {"Voltage": "Voltage(V)", "Time": "Step Time(s)"}

logging.getLogger("newarenda").addHandler(logging.NullHandler())


def recognise(head: bytes, path: Path) -> bool:
    if not head.startswith(ZIP_MARK):
        return head.startswith(_NDA_MARK) and b"\0" in head[:100]
    try:
        with zipfile.ZipFile(seekable_source(path)) as archive:
            return NEWARE_PART in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def open_neware(path: Path, options: ReadOptions) -> Log:
    """Read the whole file, as the library does."""
    findings = Findings()
    with library_reading(path, "Neware"):
        records, kind = _records(path)
        columns = {
            _UNITS.get(name, name): pl.Series(records[name].to_numpy())
            for name in records.columns
            if name not in ("Status", "Timestamp")
        }
        frame = pl.DataFrame(columns)
        dates_s = np.array([stamp.timestamp() for stamp in records["Timestamp"]])
        time_s = _total_time_s(frame, dates_s)
    # By way of text, 3.587 stays 3.587 and does not gain the digits of a 32-bit float.
    frame = frame.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))
    frame = frame.insert_column(0, pl.Series("Total Time(s)", time_s))
    log = open_frame(path, kind, frame, _LAYOUT, options, findings)
    log.start_unix_s = float(dates_s[0])
    return log


def _records(path: Path) -> tuple[Any, str]:
    try:
        import NewareNDA
    except ImportError as error:
        raise missing_extra("neware", f"{path}: reading Neware's binary files") from error
    # The library goes by a file's name, and cannot unpack one.
    with tempfile.TemporaryDirectory() as folder, open_bytes(path) as stream:
        zipped = isinstance(stream, io.BufferedReader) and stream.peek(4).startswith(ZIP_MARK)
        copy = Path(folder) / ("log.ndax" if zipped else "log.nda")
        with copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        check_unpacked_size(path, copy.stat().st_size)
        if zipped:
            with zipfile.ZipFile(copy) as archive:
                check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))
        return NewareNDA.read(str(copy), software_cycle_number=False), copy.suffix


def _total_time_s(frame: pl.DataFrame, dates_s: np.ndarray) -> np.ndarray:
    """The steps' own times end to end, with the pauses that only the dates show."""
    step_time_s = frame["Step Time(s)"].cast(pl.Float64).round(3).to_numpy()
    time_s = StepClock().seconds(step_time_s, frame["Step"].cast(pl.String))
    pauses_s = np.diff(dates_s - time_s, prepend=dates_s[0] - time_s[0])
    total_s: np.ndarray = np.round(time_s + np.cumsum(np.where(pauses_s > _PAUSE_S, pauses_s, 0.0)), 3)
    return total_s
