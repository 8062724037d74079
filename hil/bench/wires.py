"""The frames between the bench and a device, CAN or serial, with no link under them."""

from typing import Protocol, TypeVar

import can
import numpy as np

from hil.links.lines import COLUMNS, LineParser, format_line
from hil.links.link import Readings
from hil.samples import ESTIMATOR_INPUTS
from hil.signals.can_map import CLOSING, CanMap
from hil.signals.decoder import Decoder
from hil.signals.encoder import Encoder
from hil.signals.rules import FLAGS_HIGH

Frames = TypeVar("Frames")

_ALL_FLAG_BITS = 32


class Wire(Protocol[Frames]):
    """Both directions of one protocol."""

    signals: tuple[str, ...]
    """The sensor values that it carries."""
    flag_bits: int
    """How many of the flags it carries back."""

    def encode(self, sample: Readings) -> Frames:
        """A sample, as the bench sends it."""

    def corrupt(self, frames: Frames, random: np.random.Generator) -> Frames:
        """The same with one bit flipped."""

    def decode(self, frames: Frames) -> tuple[Readings, bool]:
        """What a sound receiver makes of them, and whether it saw damage."""

    def carry_back(self, estimate: Readings) -> Readings:
        """An estimate after being encoded and decoded."""


class DirectWire:
    """No frames: values pass exactly, and a corrupt sample is lost whole."""

    signals: tuple[str, ...] = ESTIMATOR_INPUTS
    flag_bits = _ALL_FLAG_BITS

    def encode(self, sample: Readings) -> Readings:
        return sample

    def corrupt(self, frames: Readings, random: np.random.Generator) -> Readings:
        return {}

    def decode(self, frames: Readings) -> tuple[Readings, bool]:
        return frames, not frames

    def carry_back(self, estimate: Readings) -> Readings:
        return estimate


class SerialWire:
    signals = COLUMNS["sensors"]
    flag_bits = _ALL_FLAG_BITS

    def __init__(self) -> None:
        self._sensors, self._estimates = LineParser("sensors"), LineParser("estimates")

    def encode(self, sample: Readings) -> bytes:
        return format_line(sample, "sensors")

    def corrupt(self, frames: bytes, random: np.random.Generator) -> bytes:
        damaged = bytearray(frames)
        damaged[random.integers(frames.index(b"*"))] ^= 1 << int(random.integers(3))
        return bytes(damaged)

    def decode(self, frames: bytes) -> tuple[Readings, bool]:
        found = self._sensors.feed(frames)
        return (found[0], False) if found else ({}, True)

    def carry_back(self, estimate: Readings) -> Readings:
        return self._estimates.feed(format_line(estimate, "estimates"))[0]


class CanWire:
    def __init__(self, can_map: CanMap) -> None:
        self.signals = can_map.quantities("sensors")
        bits = {each.name: each.field.bits for rule in can_map.rules("estimates") for each in rule.quantities}
        self.flag_bits = _ALL_FLAG_BITS if FLAGS_HIGH in bits else bits.get("flags", _ALL_FLAG_BITS)
        self._sensors = Encoder(can_map), Decoder(can_map)
        self._estimates = Encoder(can_map, "estimates"), Decoder(can_map, "estimates")

    def encode(self, sample: Readings) -> list[can.Message]:
        return self._sensors[0].encode(sample)

    def corrupt(self, frames: list[can.Message], random: np.random.Generator) -> list[can.Message]:
        if frames:
            data = frames[random.integers(len(frames))].data
            data[random.integers(len(data))] ^= 1 << int(random.integers(8))
        return frames

    def decode(self, frames: list[can.Message]) -> tuple[Readings, bool]:
        parts = [self._sensors[1].decode(frame) for frame in frames]
        sample = {name: value for part in parts for name, value in part.items()}
        return sample if CLOSING["sensors"] in sample else {}, not all(parts)

    def carry_back(self, estimate: Readings) -> Readings:
        encoder, decoder = self._estimates
        return {
            name: value for frame in encoder.encode(estimate) for name, value in decoder.decode(frame).items()
        }
