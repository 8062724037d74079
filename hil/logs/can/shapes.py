"""The fast way through a text log: lines of one shape, read a column of characters at a time.

A logger writes few shapes of line, which differ from one another in more than the digits of their stamp, ID
and data. The format's pattern takes one line of each shape apart, and array arithmetic reads all the others.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.logs.can.chunk import Frames, matching
from hil.logs.can.formats import Format
from hil.signals.dbc import EXTENDED, MAX_EXTENDED_ID, MAX_FRAME_BYTES, MAX_STANDARD_ID
from hil.signals.rules import FrameRule

MOST_SHAPES = 100
"""In one block. Lines of any further shape are left to the pattern."""
_RARE_LINES, _MOST_RARE_SHAPES = 4, 16
_LONGEST_LINE = 320
_EXACT_IN_A_FLOAT = 2**53

# Each character gets a code of its own. A digit's low half is its value, and its high half says what it is.
_DIGITS = {ord(digit): int(digit) for digit in "0123456789"}
_DIGITS |= {ord(digit): int(digit, 16) | (0x10 if digit.islower() else 0x20) for digit in "abcdefABCDEF"}
_CODES = bytes(_DIGITS.get(code, code | 0x80) for code in range(256))
_SAME, _ANY_DECIMAL, _ANY_HEX = 0xFF, 0xF0, 0xC0
_BYTE = re.compile("(?:0x)?([0-9a-f]{1,2})", re.IGNORECASE)

Places = NDArray[np.intp]
Words = NDArray[np.uint64]
"""Lines as codes: a row for each eight characters, and a column for each line."""


class Block:
    """Lines of ASCII, each ended by LF. `unread` marks those that no shape has accounted for."""

    def __init__(self, text: bytes) -> None:
        self._text = text
        self._ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        self._starts = np.append(0, self._ends[:-1] + 1)
        self.unread = self._ends > self._starts

    def read(self, form: Format, rules: Sequence[FrameRule] | None) -> list[tuple[Places, Frames]]:
        """The frames, or those of these rules, of each shape, with their line numbers."""
        if not (form.base == 16 and form.data == "digits" and form.stamps in ("number", "time of day")):
            return []
        codes, pattern = (self._text + bytes(8)).translate(_CODES), re.compile(form.pattern())
        lengths = self._ends - self._starts
        untried = self.unread & (lengths <= _LONGEST_LINE)
        found, rare = [], 0
        for _ in range(MOST_SHAPES):
            first = int(untried.argmax())
            if not untried[first] or rare > _MOST_RARE_SHAPES:
                break
            line, lines = self._text[self._starts[first] : self._ends[first]].decode(), np.array([first])
            if not (match := pattern.match(line)):
                self.unread[first] = not re.match(form.remark_pattern(), line)
            elif shape := _Shape.of(match, form):
                lines = np.flatnonzero(untried & (lengths == lengths[first]))
                lines, rows = shape.select(codes, lines, self._starts[lines])
                found.append(self._frames(shape, lines, rows, rules))
            untried[lines] = False
            rare += len(lines) < _RARE_LINES
        return found

    def _frames(
        self, shape: "_Shape", lines: Places, rows: Words, rules: Sequence[FrameRule] | None
    ) -> tuple[Places, Frames]:
        number = _sum(rows, shape.id_weights)
        key = number | (EXTENDED if shape.extended else (number > MAX_STANDARD_ID) * EXTENDED)
        wanted = number < MAX_EXTENDED_ID
        self.unread[lines] = ~wanted
        if rules is not None:
            wanted &= matching(rules, key)
        if not wanted.all():
            places = np.flatnonzero(wanted)
            lines, rows, key = lines[places], rows.take(places, axis=1), key[places]
        data = np.zeros((len(shape.bytes_at), len(lines)), np.uint8)
        for byte, (start, end) in zip(data, shape.bytes_at, strict=True):
            byte |= _column(rows, end - 1) & 0x0F
            if end - start == 2:
                byte |= _column(rows, start) * np.uint8(16)
        stamp = _sum(rows, shape.stamp_weights) / shape.stamp_divisor
        return lines, Frames(stamp, np.full(len(lines), shape.bus), key, np.full(len(lines), len(data)), data)

    def unread_lines(self) -> tuple[Places, bytes]:
        """Their numbers, and their text."""
        lines = np.flatnonzero(self.unread)
        if 20 * len(lines) < len(self.unread):
            spans = zip(self._starts[lines].tolist(), self._ends[lines].tolist(), strict=True)
            return lines, b"".join(self._text[start : end + 1] for start, end in spans)
        characters = np.repeat(self.unread, self._ends - self._starts + 1)
        return lines, np.frombuffer(self._text, np.uint8)[characters].tobytes()


@dataclass(frozen=True)
class _Shape:
    """What lines must share with an example, and the weight of each digit in their numbers."""

    masks: NDArray[np.uint64]
    example: NDArray[np.uint64]
    stamp_weights: dict[int, int]
    stamp_divisor: int
    id_weights: dict[int, int]
    bytes_at: list[tuple[int, int]]
    bus: bytes
    extended: bool

    @classmethod
    def of(cls, match: re.Match[str], form: Format) -> "_Shape | None":
        """None for a line that needs more than this arithmetic, or is damaged."""
        line, groups = match.string, match.groupdict()
        stamp_weights, divisor = _stamp_weights(match, form) if "time" in groups else ({}, 1)
        bytes_at = [byte.span(1) for byte in _BYTE.finditer(line, *match.span("data"))]
        held = len(bytes_at)
        stated = form.data_length(int(groups["length"]), held) if "length" in groups else held
        if not divisor or stated > min(held, MAX_FRAME_BYTES):
            return None
        masks = np.zeros(-(-len(line) // 8) * 8, np.uint8)
        masks[: len(line)] = _SAME
        for start, end in (match.span("id"), *bytes_at):
            masks[start:end] = _ANY_HEX
        if "number" in groups:
            masks[slice(*match.span("number"))] = _ANY_DECIMAL
        # The first digits of a long stamp belong to the shape, which keeps every stamp of it exact.
        free = {place: weight for place, weight in stamp_weights.items() if weight < 10**15}
        masks[list(free)] = _ANY_DECIMAL
        largest = sum((9 if at in free else int(line[at])) * weight for at, weight in stamp_weights.items())
        if largest >= _EXACT_IN_A_FLOAT:
            return None
        example = np.frombuffer(line.encode().translate(_CODES).ljust(len(masks)), np.uint8) & masks
        id_weights = {place: 16**power for power, place in enumerate(range(*match.span("id"))[::-1])}
        return cls(
            masks.view(np.uint64),
            example.view(np.uint64),
            stamp_weights,
            divisor,
            id_weights,
            bytes_at[:stated],
            (groups.get("bus") or form.bus).encode(),
            groups.get("extended") is not None or len(id_weights) >= form.extended_digits,
        )

    def select(self, codes: bytes, lines: Places, starts: Places) -> tuple[Places, Words]:
        """Those of `lines` that have this shape, and their codes."""
        size = self.masks.nbytes
        windows: NDArray[np.void] = np.ndarray(len(codes) - size + 1, f"V{size}", codes, strides=(1,))
        words = np.ascontiguousarray(windows[starts].view(np.uint64).reshape(len(lines), -1).T)
        differences = np.zeros(len(lines), np.uint64)
        for word, mask, example in zip(words, self.masks, self.example, strict=True):
            differences |= (word & mask) ^ example
        if differences.any():
            places = np.flatnonzero(differences == 0)
            return lines[places], words.take(places, axis=1)
        return lines, words


def _stamp_weights(match: re.Match[str], form: Format) -> tuple[dict[int, int], int]:
    """The weight of each digit by its place in the line, and their divisor; 0 if that is not enough."""
    start, written = match.start("time"), match["time"]
    parts = list(re.finditer("[0-9]+", written))
    if form.stamps == "time of day":
        divisor = 10**form.fraction_digits
        units = [3600 * divisor, 60 * divisor, divisor, 1]
    elif re.fullmatch("[0-9]+(?:[.,][0-9]*)?", written):
        divisor = 10 ** len(parts[1][0]) if len(parts) == 2 else 1
        units = [divisor, 1][: len(parts)]
    else:
        return {}, 0
    weights: dict[int, int] = {}
    for part, unit in zip(parts, units, strict=True):
        weights |= {start + at: unit * 10**power for power, at in enumerate(range(*part.span())[::-1])}
    return (weights, divisor) if max(divisor, *weights.values()) < 10**18 else ({}, 0)


def _column(words: Words, place: int) -> NDArray[np.uint8]:
    """The code at this place of every line."""
    return np.array(words[place // 8].view(np.uint8)[place % 8 :: 8])


def _sum(words: Words, weights: dict[int, int]) -> NDArray[np.int64]:
    total, same = np.zeros(words.shape[1], np.int64), 0
    # Most of a stamp's digits, and an ID's padding, do not change within a block.
    changing = {row: np.bitwise_or.reduce(words[row] ^ words[row, :1]) for row in {at // 8 for at in weights}}
    for place, weight in weights.items() if len(total) else ():
        if changing[place // 8].tobytes()[place % 8]:
            total += (_column(words, place) & 0x0F) * np.int64(weight)
        else:
            same += (words[place // 8, 0].tobytes()[place % 8] & 0x0F) * weight
    return total + same
