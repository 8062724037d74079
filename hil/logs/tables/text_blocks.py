"""A text file of any encoding and line ends, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from estimator.errors import InputError
from estimator.files import detect_encoding
from hil.logs.streams import HEAD_BYTES, LINE_LIMIT_BYTES, open_bytes

BLOCK_BYTES = 4_000_000
_QUOTED_CELL = re.compile(rb'(?<![^\n\t;,|])"(?:[^"]|""){0,2000}+"(?![^\n\t;,|])')
_NEITHER_QUOTE_NOR_LF = bytes(set(range(256)) - set(b'"\n'))


def text_blocks(path: Path) -> Iterator[bytes]:
    """Each block ends in LF, except that a last line with no line end comes as a block of its own."""
    with open_bytes(path, streamed=True) as stream:
        raw = stream.read(BLOCK_BYTES)
        decoder = codecs.getincrementaldecoder(detect_encoding(raw[:HEAD_BYTES]))(errors="replace")
        rest = b""
        while raw:
            block = rest + decoder.decode(raw).encode()
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            _check_line_lengths(block, path)
            end = block.rfind(b"\n") + 1
            if end:
                yield _with_cells_on_one_line(block[:end])
            rest = block[end:]
            raw = stream.read(BLOCK_BYTES)
        # A power cut can leave a file padded with NULs, and DOS ends one with Ctrl-Z.
        if rest := rest.rstrip(b"\0\x1a"):
            yield rest


def _with_cells_on_one_line(block: bytes) -> bytes:
    """Spreadsheets put line breaks inside quoted cells, headers included."""
    if b'"' in block and b'"' in block.translate(None, _NEITHER_QUOTE_NOR_LF).replace(b'""', b""):
        return _QUOTED_CELL.sub(lambda cell: cell[0].replace(b"\n", b" "), block)
    return block


def _check_line_lengths(block: bytes, path: Path) -> None:
    start = 0
    while len(block) - start > LINE_LIMIT_BYTES:
        end = block.rfind(b"\n", start, start + LINE_LIMIT_BYTES + 1)
        if end < 0:
            raise InputError(
                f"{path}: a line is over the limit of 1 MB, so this is not a text table. "
                "Check the path, or export the log with one sample a line."
            )
        start = end + 1
