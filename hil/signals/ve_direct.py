"""Victron's VE.Direct text protocol: blocks of labelled fields, about one a second, that sum to zero."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

import pydantic

from estimator import stored
from hil import samples
from hil.signals.source import KIND, Source, read_map

NAME = "ve-direct"
BAUD = 19200
PERIOD_S = 1.0
DAMAGED = "blocks with a bad checksum"
CHARGER_ONLY = (
    "the sender is a solar charger, which knows only the current through itself. The charge is wrong if "
    "anything else is connected to the battery: read a battery monitor or shunt instead."
)

_LONGEST_BLOCK = 2048
_END = re.compile(rb"Checksum\t.", re.DOTALL)
# The HEX protocol's messages may come in the middle of a block, and are no part of its sum.
_HEX_MESSAGE = re.compile(rb":[0-9A-F]{1,400}\r?\n")
_FIELD = re.compile(rb"([!-~]{1,16})\t([ -~]{0,40})")
_INTEGER = re.compile(r"-?[0-9]{1,12}")
_EVERY_SECOND = (b"\nV\t", b"\nI\t", b"\nPID\t")


class FieldSource(Source):
    """Where a quantity is: the label of a field."""

    field: str


class VeDirectMap(stored.StoredFile):
    """A signal map for VE.Direct as it is written."""

    protocol: Literal["ve-direct"]
    sensors: dict[str, FieldSource]

    @pydantic.model_validator(mode="after")
    def _known_quantities(self) -> Self:
        known = (*samples.REQUIRED[1:], *samples.OPTIONAL)
        for name in self.sensors.keys() - set(known):
            hint = stored.suggestion(name, known) or f" Use one of: {', '.join(known)}."
            raise ValueError(f"sensors.{name}: unknown key.{hint}")
        if "current_a" not in self.sensors:
            raise ValueError("sensors.current_a: this key is missing.")
        return self


def is_map(name_or_path: str | Path) -> bool:
    return read_map(name_or_path)[1].get("protocol") == NAME


def load_map(name_or_path: str | Path) -> VeDirectMap:
    """The bundled map or a map file."""
    path, tables = read_map(name_or_path)
    return stored.validate(VeDirectMap, tables, path, KIND)


class BlockParser:
    """Bytes in, in pieces of any size; readings out. Damaged blocks are counted in `rejected` and skipped."""

    def __init__(self, signal_map: VeDirectMap) -> None:
        self._sources = signal_map.sensors
        self.quantities = tuple(self._sources)
        self.rejected: Counter[str] = Counter()
        self.heard = 0
        self.is_charger = False
        self._periods = 0
        self.restart()

    def restart(self) -> None:
        """Forget half a block, which must not be joined to what a new connection sends."""
        self._unfinished, self._in_step = b"", False
        self._gathered: dict[str, float] = {}

    def feed(self, data: bytes) -> list[dict[str, float]]:
        return [readings for _, readings in self.numbered(data)]

    def numbered(self, data: bytes) -> Iterator[tuple[int, dict[str, float]]]:
        """Each sample with the number of its period. Those that were lost to damage count too."""
        text, start = _HEX_MESSAGE.sub(b"", self._unfinished + data), 0
        for end in _END.finditer(text):
            block, start = text[start : end.end()], end.end()
            if (fields := _fields(block)) is None:
                self._skip(block)
            elif readings := self._take(fields):
                yield self._periods, readings
                self._periods += 1
            self.heard, self._in_step = self.heard + 1, True
        self._unfinished = text[start:]
        if len(self._unfinished) > 2 * _LONGEST_BLOCK:
            self.heard, self._in_step = self.heard + 1, True
            self._skip(self._unfinished[:-_LONGEST_BLOCK])
            self._unfinished = self._unfinished[-_LONGEST_BLOCK:]

    def _skip(self, damaged: bytes) -> None:
        self._periods += max(map(damaged.count, _EVERY_SECOND))
        self._gathered = {}
        # A port opens, and a dump starts, in the middle of a block.
        if self._in_step:
            self.rejected[DAMAGED] += 1

    def _take(self, fields: dict[str, str]) -> dict[str, float]:
        """The sample, if this block has the current. Some devices spread their fields over two blocks."""
        self.is_charger |= "VPV" in fields
        for name, source in self._sources.items():
            if (written := fields.get(source.field)) is not None:
                # A monitor that has not been synchronised sends '---'.
                known = _INTEGER.fullmatch(written) and int(written) not in source.invalid
                value = source.sign * (source.scale * int(written) + source.offset) if known else math.nan
                self._gathered[name] = round(value, 9) + 0.0
        if "current_a" not in self._gathered:
            return {}
        sample, self._gathered = self._gathered, {}
        return sample


def _fields(block: bytes) -> dict[str, str] | None:
    """The block's fields by label, or None if it is damaged."""
    body, checksum = block[:-1], block[-1]
    if b"\r" not in body:
        body = body.replace(b"\n", b"\r\n")  # As a terminal program or an editor saves it
    body = body if body.startswith(b"\r\n") else b"\r\n" + body
    if len(body) > _LONGEST_BLOCK or (sum(body) + checksum) % 256:
        return None
    # One damaged block in 256 passes so small a sum, so its form is checked too.
    lines = [_FIELD.fullmatch(line) for line in body.split(b"\r\n")[1:]]
    fields = {line[1].decode(): line[2].decode() for line in lines if line}
    return fields if len(fields) == len(lines) else None
