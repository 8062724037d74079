"""The lines of a text CAN log, reduced to the ASCII that frames are written in."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from hil.logs.lines import head_text, line_blocks

FIRST_BLOCK_BYTES = 1 << 17
_BLOCK_BYTES = 1 << 21  # Larger ones fall out of the processor's cache
NEVER_IN_A_LINE = "\x01"
UNREADABLE = "lines that are not a readable frame"

_ASCII = bytes(code if code < 128 and chr(code) != NEVER_IN_A_LINE else ord("?") for code in range(256))
_PART_OF_A_BYTE = {16: re.compile(rb"(?:\b|x)[0-9A-Fa-f]\Z"), 10: re.compile(rb"\b[0-9]{1,2}\Z")}


def head_lines(head: bytes) -> list[str]:
    """The lines at the start of a file that are not blank, cut to the length that a frame could need."""
    return [line[:500] for line in _plain(head_text(head)).decode().split("\n") if line.strip()]


def blocks(path: Path, dropped: Counter[str], base: int = 16, *, padded: bool = False) -> Iterator[bytes]:
    """Lines ended by LF. A last line with no end is left out if it may stop inside a byte in `base`.

    Data that is `padded`, as base64 is, shows by itself whether it is whole.
    """
    for block in map(_plain, line_blocks(path, FIRST_BLOCK_BYTES, _BLOCK_BYTES)):
        if block.endswith(b"\n"):
            yield block
        elif not padded and _PART_OF_A_BYTE[base].search(block[-4:]):
            dropped[UNREADABLE] += 1
        elif block.strip():
            yield block + b"\n"


def _plain(block: bytes) -> bytes:
    if not block.isascii() or NEVER_IN_A_LINE.encode() in block:
        block = block.translate(_ASCII)
    return block.translate(None, b'\0"') if b"\0" in block or b'"' in block else block
