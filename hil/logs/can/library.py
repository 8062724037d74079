"""Frames from the formats that python-can reads, with damage turned into counts or messages."""

import io
import logging
import re
import zlib
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

import can

from estimator.errors import InputError, missing_extra
from hil.logs.can.chunk import Frames
from hil.logs.can.formats import Format
from hil.logs.can.lines import UNREADABLE, blocks
from hil.logs.can.text import NOT_DATA
from hil.logs.log import Findings
from hil.logs.streams import open_bytes, opened_quietly, seekable_source
from hil.signals.dbc import EXTENDED, MAX_EXTENDED_ID, MAX_FRAME_BYTES, MAX_STANDARD_ID

CHUNK_FRAMES = 10_000

_ASC_STAMP = re.compile(r"\s*(\d+\.\d+)(\s.*)")
_ASC_FRAME = re.compile(
    r"\s*\d+\.\d+\s+(?:CANFD\s|\d+\s++(?:\w+\s+[RT]x\b|ErrorFrame|\w*\s*$))", re.IGNORECASE
)
_BLF_CLOCK_SPAN_S = 2**64 * 1e-9
_BLF_CONTAINER_LIMIT_BYTES = 64_000_000
_BLF_EMPTY_OBJECT = re.compile(rb"LOBJ....[\0-\x0f]\0\0\0", re.DOTALL)

# Damage is reported in the findings, not line by line on standard error.
logging.getLogger("can.io").addHandler(logging.NullHandler())


def frames(path: Path, form: Format, findings: Findings) -> Iterator[Frames]:
    messages = _from_asc(path, form, findings) if form.library == "asc" else _from_binary(path, form)
    # python-can counts Vector's channels from 0; the files and Vector's tools count from 1.
    rows = _rows(messages, int(form.library in ("asc", "blf")), findings)
    while chunk := list(islice(rows, CHUNK_FRAMES)):
        yield Frames.of(chunk)


def _rows(
    messages: Iterator[can.Message], first_channel: int, findings: Findings
) -> Iterator[tuple[float, str, int, bytes]]:
    for message in messages:
        number, length = message.arbitration_id, len(message.data)
        if message.is_error_frame or not 0 <= number < MAX_EXTENDED_ID:
            findings.dropped[NOT_DATA] += 1
        elif message.is_remote_frame:
            continue
        elif not min(message.dlc, 8) <= length <= MAX_FRAME_BYTES or not abs(message.timestamp) < 1e19:
            findings.dropped[UNREADABLE] += 1
        else:
            bus = str(message.channel + first_channel) if isinstance(message.channel, int) else ""
            extended = message.is_extended_id or number > MAX_STANDARD_ID
            yield message.timestamp, bus, number + EXTENDED * extended, bytes(message.data)


class _Lines(io.TextIOBase):
    """Lines in the shape of a file."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def __next__(self) -> str:  # type: ignore[override]
        return next(self._lines)


def _from_asc(path: Path, form: Format, findings: Findings) -> Iterator[can.Message]:
    reader: Any = can.ASCReader
    header = [f"base {'hex' if form.base == 16 else 'dec'} timestamps absolute", "no internal events logged"]
    unread = 0

    def frame_lines() -> Iterator[str]:
        nonlocal unread
        text = blocks(path, findings.dropped, form.base)
        lines = chain.from_iterable(block.decode().split("\n") for block in text)
        for line in filter(_ASC_FRAME.match, _absolute(lines) if form.relative else lines):
            unread += 1
            yield line

    lines = frame_lines()
    # One bad line ends a reader, so a new one takes over behind it.
    for first in lines:
        try:
            for message in reader(_Lines(chain(header, [first], lines))):
                unread -= 1
                yield message
        except InputError:
            raise
        except (ValueError, LookupError, OverflowError):
            continue
    if unread:
        findings.dropped[UNREADABLE] += unread


def _absolute(lines: Iterator[str]) -> Iterator[str]:
    elapsed_s = 0.0
    for event in filter(None, map(_ASC_STAMP.match, lines)):
        elapsed_s += float(event[1])
        yield f"{elapsed_s:.9f}{event[2]}"


def _from_binary(path: Path, form: Format) -> Iterator[can.Message]:
    try:
        yield from _from_blf(path) if form.library == "blf" else _from_mf4(path)
    except InputError:
        raise
    except Exception as error:  # The parsers raise whatever their next step trips over.
        raise InputError(
            f"{path}: this {form.name} file is cut short or damaged ({str(error)[:100] or 'bad structure'}). "
            "Copy or export it again."
        ) from error


def _from_blf(path: Path) -> Iterator[can.Message]:
    with open_bytes(path) as stream:
        checked: Any = _CheckedBlf(stream)
        reader = can.BLFReader(checked)
        for message in reader:
            # A frame from before the start of the measurement has a negative time, in an unsigned field.
            if message.timestamp - reader.start_timestamp > _BLF_CLOCK_SPAN_S / 2:
                message.timestamp -= _BLF_CLOCK_SPAN_S
            yield message
    if checked.read_bytes < reader.file_size:
        raise ValueError(f"{checked.read_bytes} of {reader.file_size} bytes are there")


class _CheckedBlf(io.RawIOBase):
    """Stops the sizes that would make python-can fill the memory or loop for ever."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.read_bytes = 0

    def read(self, size: int = -1) -> bytes:
        if not 0 <= size <= _BLF_CONTAINER_LIMIT_BYTES:
            raise ValueError(f"an object has an impossible size at byte {self.read_bytes}")
        content = data = self._stream.read(size)
        if size > 16 and data.startswith(b"\x02\0"):  # A container of deflated objects.
            content = zlib.decompressobj().decompress(data[16:], _BLF_CONTAINER_LIMIT_BYTES)
        if len(content) == _BLF_CONTAINER_LIMIT_BYTES or _BLF_EMPTY_OBJECT.search(content):
            raise ValueError(f"an object has an impossible size after byte {self.read_bytes}")
        self.read_bytes += len(data)
        return data


def _from_mf4(path: Path) -> Iterator[can.Message]:
    with _open_mf4(path) as reader:
        yield from reader


def _open_mf4(path: Path) -> can.MF4Reader:
    source = seekable_source(path)
    try:
        reader: can.MF4Reader = opened_quietly(can.MF4Reader, source)
    except NotImplementedError as error:
        raise missing_extra("mf4", f"{path}: reading an MF4 file") from error
    return reader
