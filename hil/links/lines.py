"""The serial protocol: lines of comma-separated numbers, with an optional checksum as in NMEA."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import xor

from hil import samples
from hil.links.link import Group, Readings
from hil.signals.current import DIRECTION, MEASURED, PARTS, PartSource, plain_state, recipe_for
from hil.signals.joining import MARKED, Joiner

COLUMNS: dict[Group, tuple[str, ...]] = {
    "sensors": samples.REQUIRED,
    "estimates": (
        *("time_s", "soc", "soc_sigma", "soe", "usable_ah", "usable_wh"),
        *("discharge_power_w", "charge_power_w", "flags"),
    ),
}
LONGEST_LINE = 256

TOO_LONG = f"lines over {LONGEST_LINE} bytes"
BAD_CHECKSUM = "lines with a bad checksum"
WRONG_COUNT = "lines with the wrong number of fields"
NOT_NUMBERS = "lines that are not numbers"
NO_HEADER = "lines before the header that the signal map needs"

_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_NO_READING = (b"", b"nan", b"-nan")
_LINE_END = re.compile(rb"[\r\n]")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class BadLine(Exception):
    """Its one argument is the cause, as it is counted."""


def checksum(body: bytes) -> bytes:
    """Two hexadecimal digits: the XOR of the bytes before the star."""
    return b"%02X" % reduce(xor, body, 0)


def format_line(values: Mapping[str, float], group: Group) -> bytes:
    """The line for `values`, with its checksum. One that is absent or not finite leaves its field empty."""
    body = ",".join(_format(values.get(name, math.nan)) for name in COLUMNS[group]).encode()
    return b"%s*%s\r\n" % (body, checksum(body))


def _format(value: float) -> str:
    if not math.isfinite(value):
        return ""
    # No exponent in any real value, so that a device needs only the simplest of parsers.
    return f"{value:.6f}".rstrip("0").rstrip(".") if abs(value) < 1e12 else f"{value:.6e}"


def split_fields(line: bytes) -> list[bytes]:
    """The fields of a line without its end, once its length and any checksum have passed."""
    if len(line) > LONGEST_LINE:
        raise BadLine(TOO_LONG)
    body, star, given = line.removeprefix(_BYTE_ORDER_MARK).removeprefix(b"$").partition(b"*")
    if star and given.rstrip().upper() != checksum(body):
        raise BadLine(BAD_CHECKSUM)
    return [field.strip() for field in body.split(b",")]


def _lost_its_star(line: bytes) -> bool:
    """Whether the line ends in its checksum, which would read as digits, as in '25.34' for '25*34'."""
    body = line.removeprefix(b"$")
    return body[-2:].upper() in (checksum(body[:-2]), checksum(body[:-3]))


@dataclass(frozen=True)
class Column:
    """canonical = gain * field + offset. The field is found by `header`, else at `index`."""

    name: str
    index: int | None
    header: str | None = None
    gain: float = 1.0
    offset: float = 0.0
    invalid: tuple[float, ...] = ()
    absolute: bool = False
    optional: bool = False
    part: PartSource | None = None
    """For the keys that mend a sign."""
    selected: str | None = None
    """If given, the column is no quantity: only lines that have this value in it count."""

    def read(self, field: bytes) -> float:
        if self.selected is not None:
            return float(plain_state(field.decode(errors="replace")) == plain_state(self.selected))
        if self.part and self.name == DIRECTION:
            return self.part.direction_of(field.decode(errors="replace"))
        if field.lower() in _NO_READING:
            return math.nan
        if not _NUMBER.fullmatch(field):
            raise BadLine(NOT_NUMBERS)
        raw = float(field)
        if raw in self.invalid:
            return math.nan
        raw = float(self.part.as_signed(raw)) if self.part else raw
        value = self.gain * (abs(raw) if self.absolute else raw) + self.offset
        if not math.isfinite(value):
            raise BadLine(NOT_NUMBERS)
        return value


class LineParser:
    """Bytes in, in pieces of any size; readings out. Bad lines are counted in `rejected` and skipped."""

    def __init__(self, group: Group = "sensors", columns: Sequence[Column] | None = None) -> None:
        standard = [
            Column(name, index, name, optional=name == "temperature_c")
            for index, name in enumerate(COLUMNS[group])
        ]
        self.columns = columns or standard
        slots = [column.name for column in self.columns if column.selected is None]
        names = dict.fromkeys(slot.partition(" ")[0] for slot in slots)
        lists = {name: tuple(slot for slot in slots if slot.startswith(f"{name} ")) for name in names}
        recipe = recipe_for(names) if names.keys() & PARTS else MEASURED
        self._joiner = Joiner(recipe, {name: each for name, each in lists.items() if each})
        self._inputs = self._joiner.inputs
        self._selectors = [column.name for column in self.columns if column.selected is not None]
        self.quantities = (
            *(name for name in names if name not in PARTS),
            *["current_a"] * (recipe.flows[0] in PARTS),
        )
        self.rejected: Counter[str] = Counter()
        self.heard = 0
        self._places = [(column, column.index) for column in self.columns if column.index is not None]
        self._needs_header = any(column.index is None and not column.optional for column in self.columns)
        # A map may pick a few of many fields, so only a header tells how many there are.
        self._count = None if columns else len(standard)
        self._unfinished = b""
        self._was_checked = False

    def feed(self, data: bytes) -> list[Readings]:
        *lines, rest = _LINE_END.split(self._unfinished + data)
        self._unfinished = rest[: LONGEST_LINE + 1]
        found = []
        for line in lines:
            if line.strip() and not line.startswith(b"#"):
                self.heard += 1
                try:
                    found += self._parse(line)
                except BadLine as fault:
                    self.rejected[fault.args[0]] += 1
        return found

    def restart(self) -> None:
        """Forget half a line, which must not be joined to what a new connection sends."""
        self._unfinished = b""

    def _parse(self, line: bytes) -> list[Readings]:
        fields = split_fields(line)
        if self._was_checked and b"*" not in line and _lost_its_star(line):
            raise BadLine(BAD_CHECKSUM)
        self._was_checked = b"*" in line
        try:
            readings = self._read(fields)
        except BadLine:
            if not self._take_header(fields):
                raise
            return []
        if not all(readings.pop(name) for name in self._selectors):
            return []
        return [self._joined(readings) if self._inputs else readings]

    def _joined(self, readings: Readings) -> Readings:
        # A line has every sensor, so a blank one is out of use and not late.
        heard = {
            slot: MARKED if math.isnan(readings.get(slot, math.nan)) else readings[slot]
            for slot in self._inputs
        }
        joined = {name: float(self._joiner.combined(name, heard)) for name in self._joiner.lists}
        joined["current_a"] = float(self._joiner.current_a(readings))
        return {name: value for name, value in readings.items() if name not in self._inputs} | joined

    def _read(self, fields: list[bytes]) -> Readings:
        if self._needs_header:
            raise BadLine(NO_HEADER)
        if self._count not in (None, len(fields)) or any(index >= len(fields) for _, index in self._places):
            raise BadLine(WRONG_COUNT)
        return {column.name: column.read(fields[index]) for column, index in self._places}

    def _take_header(self, fields: list[bytes]) -> bool:
        """Follow a line that names the columns, so that their order cannot be misread."""
        headers = [field.decode(errors="replace").strip('"').lower() for field in fields]
        places, named = [], False
        for column in self.columns:
            if column.header is not None and column.header.lower() in headers:
                places.append((column, headers.index(column.header.lower())))
                named = True
            elif column.header is None and column.index is not None:
                places.append((column, column.index))
            elif not column.optional:
                return False
        if named:
            self._places, self._count, self._needs_header = places, len(fields), False
        return named
