"""What makes a frame count and what it then says. Live decoding, replay and encoding all follow these."""

import math
from dataclasses import dataclass

from hil.signals.bits import Field, OneOrMany, Payload
from hil.signals.checksum import Checksum

SHORT = "short frames"
BAD_CHECKSUM = "frames with a bad checksum"
BAD_COUNTER = "frames with a stuck counter"
INVALID = "frames with an invalid value"

FLAGS_HIGH = "flags_high"
"""Bits 16 and up of `flags`, for a map whose `flags` signal has only 16."""
LOW_FLAG_BITS = 16

_ESSENTIAL = ("current_a", "voltage_v", "temperature_c", "soc")


@dataclass(frozen=True)
class Quantity:
    """canonical = (gain * raw + offset) / divisor, in the frames whose multiplexers select it.

    With whole numbers above the line, three steps of 0.1 read as 0.3 and not as 0.30000000000000004.
    """

    name: str
    field: Field
    gain: float
    offset: float
    divisor: float
    invalid: tuple[float, ...]
    selectors: tuple[tuple[Field, tuple[int, ...]], ...]

    @property
    def essential(self) -> bool:
        """Whether a marker in its place is worth counting; senders often leave the other quantities out."""
        return self.name in _ESSENTIAL

    def selected(self, payload: Payload) -> OneOrMany:
        """Whether the frame carries this quantity at all."""
        selected: OneOrMany = True
        for field, values in self.selectors:
            selected = selected & _among(field.read(payload), values)
        return selected

    def read(self, payload: Payload) -> tuple[OneOrMany, OneOrMany]:
        """The canonical value, and whether it is a reading rather than a marker."""
        raw = self.field.read(payload)
        value = (raw * self.gain + self.offset) / self.divisor
        return value, (_among(raw, self.invalid) ^ True) & (abs(value) < math.inf)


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

    @property
    def repeats_allowed(self) -> int:
        """How often a counter may repeat. A narrow one comes round by chance when a few frames are lost."""
        return 3 if self.counter and self.counter.bits < 4 else 0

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
