"""The learned record as bytes, the same in Python and in every build of the C.

Little-endian: the mark, the format and the size in 16 bits each, the values as 32-bit floats, and a CRC-32.
A later version may add values after these without changing the format.
"""

import math
import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from estimator import schema
from estimator.core.parameters import Parameters
from estimator.core.ports import Learned
from estimator.core.stored import is_same_cell, mean_ocv
from estimator.errors import InputError

MARK = b"CGLR"
FORMAT = 1
ORIGIN = ("series", "parallel", "mean_ocv_v")
"""What the record was learned on, beside `file_capacity_ah`."""
VALUES = (
    *("soc", "soc_sigma", "capacity_ah", "capacity_sigma_ah", "file_capacity_ah"),
    *("lost_lithium", "lost_lithium_sigma", "resistance_ohm", "resistance_sigma_ohm"),
    *("offset_a", "offset_sigma_a", "equivalent_cycles"),
)
"""The members of `Learned`, in their stored order, which never changes."""

_HEADER = struct.Struct("<4sHH")
_NUMBERS = struct.Struct(f"<{len(ORIGIN) + len(VALUES)}f")
SIZE = _HEADER.size + _NUMBERS.size + 4


def encode(parameters: Parameters, learned: NDArray[np.void]) -> bytes:
    """The bytes of an array of one `Learned`."""
    numbers = [parameters.series, parameters.parallel, mean_ocv(parameters)]
    numbers += [learned[name][0] for name in VALUES]
    body = _HEADER.pack(MARK, FORMAT, SIZE)
    body += _NUMBERS.pack(*(each if math.isfinite(each) else math.nan for each in numbers))
    return body + _crc(body)


def read_values(record: bytes) -> dict[str, float]:
    """A record's numbers by name, for one cell. Bytes after its end, as in a page of flash, are ignored."""
    if not isinstance(record, bytes | bytearray | memoryview):
        raise InputError(f"a learned record is bytes, not a {type(record).__name__}. Read its file as bytes.")
    record = bytes(record)
    if len(record) < _HEADER.size or not record.startswith(MARK):
        raise InputError(
            f"this is not a learned record, which begins with {MARK.decode()}. Check the source."
        )
    _, version, size = _HEADER.unpack_from(record)
    if not SIZE <= size <= len(record) or record[size - 4 : size] != _crc(record[: size - 4]):
        raise InputError("the learned record is cut short, or fails its checksum. Read it again.")
    if version != FORMAT:
        raise InputError(
            f"the learned record has format {version}, and this cellgauge reads format {FORMAT}. "
            "Upgrade cellgauge."
        )
    return dict(zip((*ORIGIN, *VALUES), _NUMBERS.unpack_from(record, _HEADER.size), strict=True))


def decode(parameters: Parameters, record: bytes) -> NDArray[np.void]:
    """An array of one `Learned`, if the record is sound and can be of this cell and pack."""
    values = read_values(record)
    learned = schema.zeros(Learned)
    for member in schema.fields(Learned):
        learned[member.name] = values.get(member.name, math.nan)
    series, parallel, mean_ocv_v = (values[name] for name in ORIGIN)
    if not is_same_cell(parameters, schema.view(Learned, learned), series, parallel, mean_ocv_v):
        theirs = _describe(series, parallel, values["file_capacity_ah"], mean_ocv_v)
        ours = _describe(parameters.series, parameters.parallel, parameters.capacity_ah, mean_ocv(parameters))
        raise InputError(
            f"the learned record is for another cell or pack ({theirs}), not for this one ({ours}). "
            "Use that cell and pack, or start without it."
        )
    return learned


def _crc(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")


def _describe(series: float, parallel: float, capacity_ah: float, mean_ocv_v: float) -> str:
    return f"{series:g}s{parallel:g}p of {capacity_ah:.4g} Ah at {mean_ocv_v:.2f} V"
