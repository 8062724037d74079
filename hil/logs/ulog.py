"""PX4's flight logs, through pyulog: the topic battery_status."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from estimator.errors import InputError, missing_extra
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.streams import check_unpacked_size, library_reading, seekable_source
from hil.logs.tables.layouts import Layout
from hil.logs.tables.reader import open_frame

_MARK = b"ULog\x01\x12\x35"
_TOPIC = "battery_status"
_LAYOUT = Layout("PX4", sign=1.0)
# By field: its header, and the value that stands for 'unknown'.
_FIELDS = {
    "timestamp": ("timestamp [us]", 0),
    "current_a": ("current_a", -1),
    "voltage_v": ("voltage_v", 0),
    "temperature": ("temperature [C]", np.nan),
    "remaining": ("reference_soc", -1),
} | {f"voltage_cell_v[{cell}]": (f"cell {cell + 1} [V]", 0) for cell in range(14)}


def recognise(head: bytes, path: Path) -> bool:
    return head.startswith(_MARK)


def open_ulog(path: Path, options: ReadOptions) -> Log:
    """Read the battery's messages whole; the library passes over all others."""
    try:
        import pyulog
    except ImportError as error:
        raise missing_extra("ulog", f"{path}: reading a ULog file") from error
    check_unpacked_size(path, path.stat().st_size)
    source, findings = seekable_source(path), Findings()
    with library_reading(path, "ULog"), source.open("rb") if isinstance(source, Path) else source as file:
        flight = pyulog.ULog(file, [_TOPIC])
        batteries = [_readings(topic.multi_id, topic.data) for topic in flight.data_list]
    if flight.file_corruption:
        findings.warnings.append("parts of this ULog file are damaged, and were skipped")
    # PX4 reports every battery input of the board, whether or not it is in use.
    batteries = [one for one in batteries if "voltage_v" in one.columns and "timestamp [us]" in one.columns]
    if not batteries:
        raise InputError(
            f"{path}: this ULog file has no {_TOPIC} message with a voltage. "
            "Give the log of a flight on which a power module or smart battery was connected."
        )
    frame = pl.concat(batteries, how="diagonal")
    if "current_a" not in frame.columns:
        raise InputError(f"{path}: {_TOPIC} gives no current. Give a log made with a current sensor.")
    return open_frame(path, "ULog", frame, _LAYOUT, options, findings)


def _readings(instance: int, data: dict[str, Any]) -> pl.DataFrame:
    """The fields that have any reading."""
    connected = np.asarray(data.get("connected", True), dtype=bool)
    columns = {}
    for field, (header, unknown) in _FIELDS.items():
        # By way of text, 16.8 stays 16.8 and does not gain the digits of a 32-bit float.
        values = pl.Series(np.array(data.get(field, []))).cast(pl.String).cast(pl.Float64).to_numpy()
        if len(values) and (known := np.isfinite(values) & (values != unknown) & connected).any():
            columns[header] = np.where(known, values, np.nan)
    return pl.DataFrame(columns).with_columns(instance=instance)
