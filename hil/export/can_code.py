"""C for the project's own CAN frames: cantools' packing, and the facts that the code around it needs."""

import re
from dataclasses import dataclass

import cantools
from cantools.database import Database
from cantools.database.can import c_source

from hil.signals.can_map import CanMap
from hil.signals.checksum import Checksum
from hil.signals.rules import FrameRule, Quantity

_NAME = "cellgauge_can"


@dataclass(frozen=True)
class Signal:
    """One quantity in a frame. The range is in raw counts, and leaves out the not-available value."""

    name: str
    c_type: str
    counts_per_unit: float
    lowest: int
    highest: int
    not_available: int


@dataclass(frozen=True)
class Message:
    """One frame, named as cantools names it in C."""

    name: str
    signals: list[Signal]

    @property
    def is_time(self) -> bool:
        return self.signals[0].name == "time_s"


@dataclass(frozen=True)
class Frames:
    """Both sets of frames, in sending order."""

    sensors: list[Message]
    estimates: list[Message]
    checksum: Checksum | None


def describe_frames(can_map: CanMap) -> Frames:
    """What the template of `cellgauge_frames.c` needs."""
    sensors, estimates = can_map.rules("sensors"), can_map.rules("estimates")
    return Frames(list(map(_message, sensors)), list(map(_message, estimates)), sensors[0].checksum)


def cantools_files(can_map: CanMap) -> dict[str, str]:
    """The DBC, and cantools' header and source for it, by file name."""
    dbc = can_map.dbc_path.read_text(encoding="utf-8")
    database = cantools.database.load_string(dbc, "dbc")
    assert isinstance(database, Database)
    # In double, which the time and the wider signals need. A linker drops those helpers if they are unused.
    header, source, *_ = c_source.generate(database, _NAME, f"{_NAME}.h", f"{_NAME}.c", "", use_round=True)
    return {can_map.dbc_path.name: dbc, f"{_NAME}.h": _undated(header), f"{_NAME}.c": _undated(source)}


def _undated(text: str) -> str:
    """The same export must give the same bytes, so that users' diffs show only real changes."""
    return re.sub(r"(by cantools version \S+) .*\.", r"\1.", text)


def _message(rule: FrameRule) -> Message:
    return Message(c_source.camel_to_snake_case(rule.name), list(map(_signal, rule.quantities)))


def _signal(quantity: Quantity) -> Signal:
    field, marker = quantity.field, int(quantity.invalid[0])
    lowest, highest = field.limits
    width = next(bits for bits in (8, 16, 32, 64) if field.bits <= bits)
    return Signal(
        name=quantity.name,
        c_type=f"{'' if field.signed else 'u'}int{width}_t",
        counts_per_unit=quantity.divisor / quantity.gain,
        lowest=lowest + (marker == lowest),
        highest=highest - (marker == highest),
        not_available=marker,
    )
