"""What makes a frame count and what it then says. Live decoding, replay and encoding all follow these."""

import math
from dataclasses import dataclass

from hil.signals import j1939
from hil.signals.bits import Field, OneOrMany, Payload
from hil.signals.checksum import Checksum

SHORT = "short frames"
BAD_CHECKSUM = "frames with a bad checksum"
BAD_COUNTER = "frames with a stuck counter"
INVALID = "frames with an invalid value"
WRAPPED = "frames with a current near the top of an unsigned range"

FLAGS_HIGH = "flags_high"
"""Bits 16 and up of `flags`, for a map whose `flags` signal has only 16."""
LOW_FLAG_BITS = 16

_ESSENTIAL = ("current_a", "power_w", "direction", "voltage_v", "temperature_c", "soc")
_IMPOSSIBLE_A = 3000.0


@dataclass(frozen=True)
class Quantity:
    """canonical = (gain * raw + offset) / divisor, in the frames whose multiplexers select it.

    With whole numbers above the line, three steps of 0.1 read as 0.3 and not as 0.30000000000000004.
    """

    name: str
    slot: str
    """The key of its readings: the name, numbered if the map lists several signals for it."""
    signal: str
    field: Field
    gain: float
    offset: float
    divisor: float
    invalid: tuple[float, ...]
    """The raw values that the map calls invalid. The first is sent for a missing value."""
    selectors: tuple[tuple[Field, tuple[int, ...]], ...]
    markers: tuple[float, ...] = ()
    """The raw values that the database calls invalid."""
    ceiling: float = math.inf
    """The highest raw value that is a reading."""
    stated: tuple[float, float] | None = None
    """The database's range, in raw values. It is often wrong, so it only leads to a warning."""
    may_wrap: bool = False
    """Whether the quantity can be negative, and only the database says that its signal cannot."""
    states: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    """For a direction: the raw values that mean a charge, and a discharge. One may be empty, for 'others'."""

    @property
    def essential(self) -> bool:
        """Whether a marker in its place is worth counting; senders often leave the other quantities out."""
        return self.slot in _ESSENTIAL

    def selected(self, payload: Payload) -> OneOrMany:
        """Whether the frame carries this quantity at all."""
        selected: OneOrMany = True
        for field, values in self.selectors:
            selected = selected & _among(field.read(payload), values)
        return selected

    def read(self, payload: Payload) -> tuple[OneOrMany, OneOrMany]:
        """The canonical value, and whether it is a reading rather than a marker."""
        raw = self.field.read(payload)
        valid = self.is_reading(raw)
        if self.states:
            charging, discharging = (_among(raw, values) for values in self.states)
            charging = charging if self.states[0] else discharging ^ True
            known = (charging | discharging) if self.states[1] else True
            return 1.0 - 2.0 * charging, valid & known
        value = self.canonical(raw)
        return value, valid & (abs(value) < math.inf)

    def canonical(self, raw: OneOrMany) -> OneOrMany:
        return (raw * self.gain + self.offset) / self.divisor

    def is_reading(self, raw: OneOrMany) -> OneOrMany:
        return (_among(raw, self.invalid + self.markers) ^ True) & (raw <= self.ceiling)

    def is_wrapped(self, value: OneOrMany) -> OneOrMany:
        """Whether a current is so large, and so high in its range, that it can only be a negative one."""
        if not (self.may_wrap and self.name == "current_a"):
            return False
        return abs(value) > max(_IMPOSSIBLE_A, 0.75 * abs(self.canonical(self.field.limits[1])))


@dataclass(frozen=True)
class FrameRule:
    """One message of a map, on one bus."""

    name: str
    key: int
    length: int
    bus: str | None
    period_s: float | None
    quantities: tuple[Quantity, ...]
    counter: Field | None
    checksum: Checksum | None
    checksum_byte: int
    needed_bytes: int
    key_bits: int = j1939.EVERY_BIT
    """The bits of `key` that a frame must share: for J1939, those of the PGN until a source is chosen."""
    others: frozenset[int] = frozenset()
    """Keys with the same PGN that the database gives to other messages."""

    @property
    def repeats_allowed(self) -> int:
        """How often a counter may repeat. A narrow one comes round by chance when a few frames are lost."""
        return 3 if self.counter and self.counter.bits < 4 else 0

    @property
    def any_source(self) -> bool:
        return not self.key_bits & j1939.SOURCE_BITS

    def matches(self, key: OneOrMany) -> OneOrMany:
        found = key & self.key_bits == self.key & self.key_bits
        return found & (_among(key, tuple(self.others)) ^ True) if self.others else found

    def carries(self, name: str) -> bool:
        return any(quantity.name == name for quantity in self.quantities)

    def expected_checksum(self, payload: Payload) -> OneOrMany:
        assert self.checksum
        return self.checksum.of(payload, (byte for byte in range(self.length) if byte != self.checksum_byte))

    def intact(self, payload: Payload) -> OneOrMany:
        """Whether the checksum, if there is one, is right."""
        return self.checksum is None or self.expected_checksum(payload) == payload[self.checksum_byte]


def _among(raw: OneOrMany, values: tuple[float, ...]) -> OneOrMany:
    found: OneOrMany = False
    for value in values:
        found = found | (raw == value)
    return found
