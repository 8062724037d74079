"""Any CAN log as a stream of frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from estimator.errors import InputError
from hil.logs.can import library, text
from hil.logs.can.formats import Format, Wrap, identify
from hil.logs.log import Findings
from hil.logs.streams import read_head
from hil.signals.batch import Batch
from hil.signals.dbc import MAX_EXTENDED_ID


@dataclass(frozen=True)
class FrameFile:
    path: Path
    format: Format

    def new_findings(self) -> Findings:
        return Findings(assumed=[self.format.assumed] if self.format.assumed else [])

    def frames(self, findings: Findings, keys: list[int] | None = None) -> Iterator[pl.DataFrame]:
        """The data frames, or those with these keys, in file order and in chunks that are never empty.

        Columns: `stamp` (in the file's unit, unwrapped), `bus` (as the file names it), `key` (the ID, plus
        EXTENDED if it is) and `data` (hex digits).
        """
        wrap = self.format.wrap
        if self.format.library:
            chunks = library.frames(self.path, self.format, findings)
        elif keys is None or self.format.relative or (wrap and wrap.least_fall < wrap.span / 2):
            # Such a clock can be followed only through every line.
            chunks = text.frames(self.path, self.format, findings)
        else:
            chunks = text.frames(self.path, self.format, findings, [key & MAX_EXTENDED_ID for key in keys])
        chunks = (chunk for chunk in chunks if len(chunk))
        for chunk in _unwrapped(chunks, wrap, findings) if wrap else chunks:
            wanted = chunk if keys is None else chunk.filter(pl.col("key").is_in(keys))
            if len(wanted):
                yield wanted

    def first_frames(self, count: int) -> pl.DataFrame:
        """Up to `count` frames from the start, and at least one."""
        findings, chunks = Findings(), []
        for chunk in self.frames(findings):
            chunks.append(chunk)
            if sum(map(len, chunks)) >= count:
                break
        if not chunks:
            cause = f"{self.path}: this {self.format.name} file holds no readable CAN frames."
            remedy = "If it was cut short or edited, copy it from the logger again."
            raise InputError(" ".join([cause, *findings.warnings, remedy]))
        return pl.concat(chunks).head(count)


def open_frames(path: Path) -> FrameFile:
    found = identify(read_head(path))
    if found is None:
        raise InputError(f"{path}: not a CAN log in any known format. Export it as candump, ASC or BLF.")
    return FrameFile(path, found)


def batch_of(digits: pl.Series, width: int) -> Batch:
    """The first `width` bytes of each frame's data, ready to decode."""
    lengths = digits.str.len_bytes().to_numpy() // 2
    if (lengths != width).any():
        digits = digits.str.slice(0, 2 * width).str.pad_end(2 * width, "0")
    matrix = np.frombuffer(bytes.fromhex(digits.str.join("").item()), np.uint8).reshape(-1, width)
    return Batch(matrix.T.astype(np.int64, order="C"), lengths)


def _unwrapped(chunks: Iterator[pl.DataFrame], wrap: Wrap, findings: Findings) -> Iterator[pl.DataFrame]:
    last, turns = np.nan, 0
    for chunk in chunks:
        stamps = chunk["stamp"].to_numpy()
        steps = np.diff(stamps, prepend=last)
        ahead = (steps < -wrap.least_fall) & (steps >= -wrap.span)
        # A straggler from before the wrap, or the return from one wrong stamp, takes the turn back.
        back = (steps > max(wrap.least_fall, wrap.span - wrap.least_fall)) & (steps <= wrap.span)
        counts = turns + np.cumsum(ahead.astype(np.int64) - back)
        last, turns = stamps[-1], int(counts[-1])
        if turns > 0:
            findings.repaired[f"clock wraps at {wrap.name}"] = turns
        yield chunk.with_columns(stamp=stamps + counts * wrap.span)
