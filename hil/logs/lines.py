"""The line reader: a text file of any encoding and line ends, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from estimator.errors import InputError
from estimator.files import detect_encoding
from hil.logs.streams import HEAD_BYTES, LINE_LIMIT_BYTES, open_bytes

BLOCK_BYTES = 4_000_000
_HOLE = bytes(32)
_HOLE_BEFORE_TEXT = re.compile(rb"\0{%d,}+(?=[^\0])" % len(_HOLE))


def line_blocks(
    path: Path, first_block_bytes: int | None = None, most_bytes: int | None = None
) -> Iterator[bytes]:
    """Each block ends in LF, except that a last line with no line end comes as a block of its own.

    Blocks double in size from `first_block_bytes`, so that a look at the first lines can be cheap.
    """
    most_bytes = min(most_bytes or BLOCK_BYTES, BLOCK_BYTES)
    size = min(first_block_bytes or most_bytes, most_bytes)
    with open_bytes(path, streamed=True) as stream:
        raw, rest = stream.read(size), b""
        to_utf8 = _transcoder(raw[:HEAD_BYTES])
        while raw:
            block = _with_plain_ends(rest + to_utf8(raw))
            _check_line_lengths(block, path)
            end = block.rfind(b"\n") + 1
            if end:
                yield block[:end]
            size, rest = min(2 * size, most_bytes), block[end:]
            raw = stream.read(size)
    # A power cut can leave a file padded with NULs, and DOS ends one with Ctrl-Z.
    if rest := rest.rstrip(b"\0\x1a"):
        yield rest


def head_text(head: bytes) -> bytes:
    """The start of a file as `line_blocks` gives it; its last line may be cut."""
    return _with_plain_ends(_transcoder(head)(head))


def _transcoder(head: bytes) -> Callable[[bytes], bytes]:
    encoding = detect_encoding(head)
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")

    def to_utf8(raw: bytes) -> bytes:
        if encoding == "utf-8" and raw.isascii() and not decoder.getstate()[0]:
            return raw
        return decoder.decode(raw).encode()

    return to_utf8


def _with_plain_ends(block: bytes) -> bytes:
    if b"\0" in block:
        # A stretch that a memory card lost must not join two half lines into one that looks whole.
        block = _HOLE_BEFORE_TEXT.sub(b"?\n", block)
        if block.endswith(_HOLE):
            block = block.rstrip(b"\0") + _HOLE
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block


def _check_line_lengths(block: bytes, path: Path) -> None:
    start = 0
    while len(block) - start > LINE_LIMIT_BYTES:
        start = block.rfind(b"\n", start, start + LINE_LIMIT_BYTES + 1) + 1
        if not start:
            raise InputError(
                f"{path}: a line is over the limit of 1 MB, so this is no text log, or a damaged one. "
                "Check the path, or export the log with one sample a line."
            )
