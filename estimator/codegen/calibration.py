"""The calibration binary: a cell's parameters as data that firmware loads, and the ranges that it checks.

The bytes are a header, a `cellgauge_cell` as a little-endian build in float lays it out, and a CRC-32.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from estimator import snapshot
from estimator.cell import _BOUNDS, Cell
from estimator.codegen.records import LARGEST_REAL, c_dtype, flattened, layout_digest
from estimator.core.parameters import MAX_OCV_POINTS, MAX_SOCS, MAX_TEMPERATURES, Parameters
from estimator.pack import Pack
from estimator.parameters import LOGARITHMS, MAX_DT_S, MIN_DT_S, build_parameters

MARK = b"CGCL"
FORMAT = 1
NAME_BYTES = 48
# Mark, format, layout, size and name; then the cell's null name pointer and its identity.
HEADER = struct.Struct(f"<4sIII{NAME_BYTES}s8xQ")
LAYOUT = c_dtype(Parameters, "<f4")
SIZE = HEADER.size + LAYOUT.itemsize + 4

_POSITIVE = (1e-18, LARGEST_REAL)
_FRACTION = (0.0, 1.0)
_COUNTS = {MAX_OCV_POINTS: "ocv_count", MAX_SOCS: "soc_count", MAX_TEMPERATURES: "temperature_count"}
_RISING = ("tables.ocv_soc", "tables.ocv_v", "tables.ocv_energy_v", "tables.soc", "tables.temperature_c")
ORDERED = ("voltage_v", "temperature_c", "soc")
"""The limits whose `min_` must lie below their `max_`."""

# What a cell file may hold. The first pattern that matches a member counts.
_RANGES: dict[str, tuple[float, float]] = {
    "dt_s": (MIN_DT_S, MAX_DT_S),
    "window_steps": (1, 1 / MIN_DT_S),
    "series": (1, 99_999),
    "parallel": (1, 99_999),
    "capacity_ah": (1e-4, 1e5),
    "typical_load_a": _POSITIVE,
    "hysteresis_rate": (0.0, 1e4),
    "limits.*_voltage_v": (1e-18, 100.0),
    "limits.*_a": _POSITIVE,
    "limits.*_soc": _FRACTION,
    "*temperature_c": (-70.0, 151.0),  # A lone point of an axis is doubled, one higher
    "thermal.*": _POSITIVE,
    "tuning.*_chance": _FRACTION,
    "tuning.soc_sigma": _FRACTION,
    "tuning.*sigma*": _POSITIVE,
    "tuning.*span*": _POSITIVE,
    "tuning.*": (0.0, LARGEST_REAL),
    "tables.anode_loss": _FRACTION,
    "tables.ocv_soc": _FRACTION,
    "tables.ocv_bins": (0, MAX_OCV_POINTS),
    "tables.ocv_v": (1e-18, 100.0),
    "tables.ocv_energy_v": (0.0, 100.0),
    "tables.soc": (0.0, 2.0),
    **{f"tables.{name}": (2, most) for most, name in _COUNTS.items()},
    **{f"tables.{name}": bounds for name, bounds in _BOUNDS.items()},
    **{
        f"tables.{name}": (math.log(max(_BOUNDS[key][0], 1e-13)), math.log(_BOUNDS[key][1]))
        for name, key in LOGARITHMS.items()
    },
    "*": (-LARGEST_REAL, LARGEST_REAL),
}


@dataclass(frozen=True)
class Member:
    """One member of the parameters in the binary. A vector is one row, and a number one column of one row."""

    name: str
    kind: str
    at: int
    low: float
    high: float
    rows: int
    columns: int
    rising: bool

    @property
    def counts(self) -> list[int]:
        """For its rows and its columns, where the binary says how many are in use; 0 if they all are."""
        return [
            position(f"tables.{_COUNTS[size]}") if size in _COUNTS else 0
            for size in (self.rows, self.columns)
        ]


def encode(cell: Cell, pack: Pack, dt_s: float) -> bytes:
    """The binary for one cell, pack and step."""
    name = cell.name.encode(errors="replace")[: NAME_BYTES - 1].decode(errors="ignore").encode()
    digests = layout_digest(Parameters), snapshot.identity(cell, pack)
    layout, identity = (int(digest, 16) for digest in digests)
    values = np.zeros(1, LAYOUT)
    values[:] = build_parameters(cell, pack, dt_s)
    body = HEADER.pack(MARK, FORMAT, layout, SIZE, name, identity) + values.tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


def position(name: str) -> int:
    """Where a member, such as `limits.min_soc`, lies in the binary."""
    at, layout = HEADER.size, LAYOUT
    for part in name.split("."):
        assert layout.fields is not None
        at += layout.fields[part][1]
        layout = layout[part]
    return at


def members() -> Iterator[Member]:
    """Every member, with its range as floats hold it."""
    for member in flattened(Parameters):
        bounds = next(each for pattern, each in _RANGES.items() if fnmatchcase(member.name, pattern))
        rows, columns = (1, 1, *member.shape)[-2:]
        low, high = (float(str(np.float32(each))) for each in bounds)
        at = position(member.name)
        yield Member(member.name, member.kind.__name__, at, low, high, rows, columns, member.name in _RISING)
