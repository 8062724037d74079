"""Where a signal lies in a frame.

A `Payload` is indexed by byte number. It is one frame's bytes, or a matrix with a row for each byte and a
column for each frame, so the same arithmetic gives one number or an array of them.
"""

import struct
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from cantools.database import Signal
from numpy.typing import NDArray

Payload = bytes | bytearray | NDArray[np.int64]
OneOrMany = Any
"""A number or truth value for one frame, or an array of them for many."""


@dataclass(frozen=True)
class Field:
    """A signal's bits, as (byte, lowest bit, bit count) pieces from the most significant down."""

    pieces: tuple[tuple[int, int, int], ...]
    bits: int
    signed: bool
    floating: bool

    @classmethod
    def of(cls, signal: Signal) -> "Field":
        if signal.byte_order == "little_endian":
            places = [divmod(signal.start + bit, 8) for bit in reversed(range(signal.length))]
        else:
            first = signal.start ^ 7
            places = [divmod((first + bit) ^ 7, 8) for bit in range(signal.length)]
        runs = [list(run) for _, run in groupby(places, key=lambda place: place[0])]
        pieces = tuple((*run[-1], len(run)) for run in runs)
        return cls(pieces, signal.length, signal.is_signed or signal.is_float, signal.is_float)

    @property
    def end(self) -> int:
        """The shortest frame that holds this field."""
        return max(byte for byte, _, _ in self.pieces) + 1

    @property
    def limits(self) -> tuple[int, int]:
        """The lowest and highest raw value."""
        if self.floating:
            highest = int(np.finfo(f"f{self.bits // 8}").max)
            return -highest, highest
        lowest = -(1 << self.bits - 1) if self.signed else 0
        return lowest, lowest + (1 << self.bits) - 1

    def read(self, payload: Payload) -> OneOrMany:
        """The raw value, as a float."""
        value: OneOrMany = None
        for byte, shift, count in self.pieces:
            piece = payload[byte] >> shift & (1 << count) - 1
            if value is not None:
                value = value * (1 << count) + piece
                continue
            if self.signed:
                piece = piece - (piece >> count - 1 << count)
            # A float's bits must stay exact; an unsigned integer of 64 bits must not wrap.
            value = piece if self.floating else piece * 1.0
        if self.floating:
            size = self.bits // 8
            with np.errstate(invalid="ignore"):
                return np.asarray(value, f"i{size}").view(f"f{size}").astype(float)[()]
        return value

    def write(self, data: bytearray, raw: float) -> None:
        """Put a raw value into one frame."""
        if self.floating:
            raw = int.from_bytes(struct.pack(">f" if self.bits == 32 else ">d", raw))
        bits = int(raw)
        for byte, shift, count in reversed(self.pieces):
            mask = (1 << count) - 1
            data[byte] = data[byte] & ~(mask << shift) | (bits & mask) << shift
            bits >>= count
