"""A text log as blocks of whole ASCII lines, however it was saved."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from estimator.errors import InputError
from hil.logs.streams import LINE_LIMIT_BYTES, open_bytes

# Blocks start small, so that a look at the first frames is cheap.
FIRST_BLOCK_BYTES = 1 << 17
BLOCK_BYTES = 1 << 22
NEVER_IN_A_LINE = "\x01"
UNREADABLE = "lines that are not a readable frame"

_MARK = re.compile(rb"\A\0{0,2}(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)")
_HOLE = re.compile(rb"\0\0\0\0+")
_ASCII = bytes(code if code < 128 and chr(code) != NEVER_IN_A_LINE else ord("?") for code in range(256))
_PART_OF_A_BYTE = {16: re.compile(rb"(?:\b|x)[0-9A-Fa-f]\Z"), 10: re.compile(rb"\b[0-9]{1,2}\Z")}


def head_lines(head: bytes) -> list[str]:
    """The lines at the start of a file that are not blank, cut to the length that a frame could need."""
    lines = _plain(_MARK.sub(b"", head)).decode().split("\n")
    return [line[:500] for line in lines if line.strip()]


def blocks(path: Path, dropped: Counter[str], base: int = 16) -> Iterator[bytes]:
    """Lines ended by LF. A last line with no end is left out if it may stop inside a byte in `base`."""
    with open_bytes(path, streamed=True) as stream:
        size, rest = FIRST_BLOCK_BYTES, b""
        raw = _MARK.sub(b"", stream.read(size))
        while raw:
            text = rest + _plain(raw)
            _check_line_lengths(text, path)
            end = text.rfind(b"\n") + 1
            if end:
                yield text[:end]
            size, rest = min(2 * size, BLOCK_BYTES), text[end:]
            raw = stream.read(size)
    if _PART_OF_A_BYTE[base].search(rest[-4:]):
        dropped[UNREADABLE] += 1
    elif rest.strip():
        yield rest + b"\n"


def _plain(raw: bytes) -> bytes:
    """Frames are pure ASCII, so without its NULs a line is the same in every encoding, UTF-16 included."""
    if b"\0" in raw:
        # A stretch that a memory card lost must not join two half lines into one that looks whole.
        raw = _HOLE.sub(b"?\n", raw).replace(b"\0", b"")
    if not raw.isascii() or NEVER_IN_A_LINE.encode() in raw:
        raw = raw.translate(_ASCII)
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.replace(b'"', b"")


def _check_line_lengths(text: bytes, path: Path) -> None:
    start = 0
    while len(text) - start > LINE_LIMIT_BYTES:
        start = text.rfind(b"\n", start, start + LINE_LIMIT_BYTES + 1) + 1
        if not start:
            raise InputError(
                f"{path}: a line is over the limit of 1 MB, so the log is damaged. Copy or export it again."
            )
