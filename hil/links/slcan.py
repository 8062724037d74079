"""python-can's slcan back end, made fit for a long run.

As it comes it reads a byte at a time, jams for good on a byte that is not UTF-8, raises on a malformed
line, and sleeps for two seconds when it opens.
"""

import re
import time
from collections import Counter, deque
from contextlib import suppress
from typing import Any

import can
from can.interfaces.slcan import slcanBus

from hil.links.lines import LONGEST_LINE
from hil.links.ports import read_waiting

MALFORMED = "malformed adapter lines"

_LINE_END = re.compile(rb"[\r\n\a]")
_FRAME = re.compile(rb"[tTxrRdDbB][0-9A-Fa-f]{4,}\Z")
_REPLY = re.compile(rb"[zZ]?|[OLC]|[SY]\d|[VvNF]\w{2,4}")
_BOOT_S = 2.0


class Slcan(slcanBus):
    """Counts damaged lines in `rejected`, and carries on."""

    def __init__(self, channel: str, rejected: Counter[str], **options: Any) -> None:
        self._rejected = rejected
        self._lines: deque[bytes] = deque()
        self._unfinished = b""
        self._bitrate: int | None = options.get("bitrate")
        self._repeat_setup_at: float | None = time.monotonic() + _BOOT_S
        super().__init__(channel, sleep_after_open=0, **options)

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        while True:
            try:
                return super()._recv_internal(timeout)
            except (ValueError, IndexError):
                self._rejected[MALFORMED] += 1

    def _read(self, timeout: float | None) -> str | None:
        if not self._lines:
            self._fill(timeout)
        while self._lines:
            line = self._lines.popleft()
            # A search, so that noise ahead of a frame does not cost the frame.
            frame = _FRAME.search(line)
            if (frame is None or frame.start() > 0) and not _REPLY.fullmatch(line):
                self._rejected[MALFORMED] += 1
            if frame is not None:
                return frame[0].decode()
        return None

    def _fill(self, timeout: float | None) -> None:
        # python-can passes what is left of a time-out. Rounding it spares setting up the port anew.
        data = read_waiting(self.serialPortOrig, _BOOT_S if timeout is None else round(timeout, 3))
        *lines, rest = _LINE_END.split(self._unfinished + data)
        self._lines.extend(line[-LONGEST_LINE:] for line in lines)
        self._unfinished = rest[-LONGEST_LINE:]
        if any(map(_FRAME.search, self._lines if self._repeat_setup_at else ())):
            self._repeat_setup_at = None
        if self._repeat_setup_at and time.monotonic() > self._repeat_setup_at:
            self._repeat_setup()

    def _repeat_setup(self) -> None:
        """An adapter that restarts when its port is opened has missed the first commands."""
        self._repeat_setup_at = None
        if self._bitrate is None:
            self.open()
        else:
            self.set_bitrate(self._bitrate)

    def shutdown(self) -> None:
        with suppress(can.CanError):
            super().shutdown()
        self.serialPortOrig.close()
