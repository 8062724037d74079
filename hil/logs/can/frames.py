"""Any CAN log as a stream of frames."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.can import library, text
from hil.logs.can.chunk import Frames, joined, matching
from hil.logs.can.formats import UNITS_S, Format, Wrap
from hil.logs.can.identify import identify
from hil.logs.log import Findings
from hil.logs.streams import read_head
from hil.signals.rules import FrameRule

STRAY_END = "frames at an end of the log with a stamp far from all others"

_END_FRAMES, _MOST_STRAYS = 24, 3
_FAR_S, _FAR_RATIO = 3600.0, 1000.0


@dataclass(frozen=True)
class FrameFile:
    path: Path
    format: Format

    def new_findings(self) -> Findings:
        return Findings(assumed=[self.format.assumed] if self.format.assumed else [])

    def frames(self, findings: Findings, rules: Sequence[FrameRule] | None = None) -> Iterator[Frames]:
        """The data frames, or those with these rules' IDs, with stamps unwrapped. No chunk is empty."""
        form, wrap = self.format, self.format.wrap
        # Some clocks can be followed only through every line.
        early = None if form.relative or (wrap and wrap.least_fall < wrap.span / 2) else rules
        if form.library:
            chunks = library.frames(self.path, form, findings)
        else:
            chunks = text.frames(self.path, form, findings, early)
        if wrap:
            chunks = _unwrapped(_only(early, chunks), wrap, findings)
        return _without_stray_ends(_only(rules, chunks), _FAR_S / UNITS_S[form.unit], findings)

    def first_frames(self, count: int) -> Frames:
        """Up to `count` frames from the start, and at least one."""
        findings, chunks = Findings(), []
        for chunk in self.frames(findings):
            chunks.append(chunk)
            if sum(map(len, chunks)) >= count:
                break
        if not chunks:
            cause = f"{self.path}: this {self.format.name} file holds no readable CAN frames."
            remedy = "Check the logger's bit rate, and that the file is whole and as the logger wrote it."
            raise InputError(" ".join([cause, *findings.warnings, remedy]))
        return joined(chunks)[:count]


def open_frames(path: Path) -> FrameFile:
    found = identify(read_head(path))
    if found is None:
        raise InputError(f"{path}: not a CAN log in any known format. Export it as candump, ASC or BLF.")
    if found.fault:
        raise InputError(f"{path}: in this {found.name} file, {found.fault}. Give it as the logger wrote it.")
    return FrameFile(path, found)


def _only(rules: Sequence[FrameRule] | None, chunks: Iterator[Frames]) -> Iterator[Frames]:
    return chunks if rules is None else filter(len, (chunk[matching(rules, chunk.key)] for chunk in chunks))


def _unwrapped(chunks: Iterable[Frames], wrap: Wrap, findings: Findings) -> Iterator[Frames]:
    last, turns = np.nan, 0
    for chunk in chunks:
        steps = np.diff(chunk.stamp, prepend=last)
        ahead = (steps < -wrap.least_fall) & (steps >= -wrap.span)
        # A straggler from before the wrap, or the return from one wrong stamp, takes the turn back.
        back = (steps > max(wrap.least_fall, wrap.span - wrap.least_fall)) & (steps <= wrap.span)
        counts = turns + np.cumsum(ahead.astype(np.int64) - back)
        last, turns = chunk.stamp[-1], int(counts[-1])
        if turns > 0:
            findings.repaired[f"clock wraps at {wrap.name}"] = turns
        yield chunk.at(chunk.stamp + counts * wrap.span)


def _without_stray_ends(chunks: Iterable[Frames], far: float, findings: Findings) -> Iterator[Frames]:
    """Elsewhere a wrong stamp shows by the clock's return. At an end it would stretch the log unseen."""
    waiting: Frames | None = None
    started = False

    def strays(stamps: Floats) -> int:
        inner = stamps[_MOST_STRAYS:_END_FRAMES]
        if len(inner) < _MOST_STRAYS:
            return 0
        limit = max(far, _FAR_RATIO * float(np.ptp(inner)))
        count = int(np.cumprod(abs(stamps[:_MOST_STRAYS] - inner[0]) > limit).sum())
        if count:
            findings.dropped[STRAY_END] += count
        return count

    for chunk in chunks:
        if waiting is None or min(len(waiting), len(chunk)) < _END_FRAMES:
            waiting = chunk if waiting is None else joined([waiting, chunk])
            continue
        yield waiting if started else waiting[strays(waiting.stamp) :]
        waiting, started = chunk, True
    if waiting is not None:
        yield waiting[0 if started else strays(waiting.stamp) : len(waiting) - strays(waiting.stamp[::-1])]
