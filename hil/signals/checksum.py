"""The one-byte checksums that guard CAN frames."""

from collections.abc import Iterable
from functools import cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimator import stored
from hil.signals.bits import OneOrMany, Payload

Byte = Annotated[int, Field(ge=0, le=255)]


class Checksum(stored.Section):
    """A byte computed from all the other bytes of its frame, in order."""

    signal: str
    kind: Literal["crc8", "sum8", "xor8"] = "crc8"
    polynomial: Byte | None = None
    initial: Byte = 0
    final_xor: Byte = 0

    @model_validator(mode="after")
    def _polynomial_goes_with_crc(self) -> Self:
        if (self.kind == "crc8") != (self.polynomial is not None):
            raise ValueError("give a polynomial, such as 0x1D, for kind 'crc8' and for no other kind.")
        return self

    def of(self, payload: Payload, covered: Iterable[int]) -> OneOrMany:
        """The checksum of the bytes numbered `covered`."""
        value: OneOrMany = self.initial
        if self.polynomial is not None:
            steps = _crc_steps(self.polynomial)
            table = np.frombuffer(steps, np.uint8) if isinstance(payload, np.ndarray) else steps
            for byte in covered:
                value = table[value ^ payload[byte]]
        else:
            for byte in covered:
                value = value + payload[byte] & 0xFF if self.kind == "sum8" else value ^ payload[byte]
        return value ^ self.final_xor


@cache
def _crc_steps(polynomial: int) -> bytes:
    table = list(range(256))
    for _ in range(8):
        table = [(value << 1 ^ (polynomial if value & 0x80 else 0)) & 0xFF for value in table]
    return bytes(table)
