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
from can.exceptions import error_check
from can.interfaces.slcan import slcanBus

from hil.links.lines import LONGEST_LINE
from hil.links.ports import PORT_TIMEOUT_S, read_waiting, wait_for_room

MALFORMED = "malformed adapter lines"

_LINE_END = re.compile(rb"[\r\n\a]")
# Noise ahead of a frame does not cost the frame, unless its letter could be a digit of a torn one.
_FRAME = re.compile(rb"(?:(?:[tr]|^[db])H{4}|(?:[TxR]|^[DB])H{9})(?:HH)*\Z".replace(b"H", b"[0-9A-Fa-f]"))
_REPLY = re.compile(rb"[zZ]?|[OLC]|[SY]\d|[VvNF]\w{2,4}")
_BOOT_S = 2.0


class Slcan(slcanBus):
    """Counts damaged lines in `rejected`, and carries on."""

    def __init__(self, channel: str, rejected: Counter[str], **options: Any) -> None:
        self._rejected = rejected
        self._frames: deque[str] = deque()
        self._unfinished = b""
        self._bitrate: int | None = options.get("bitrate")
        self._repeat_setup_at: float | None = time.monotonic() + _BOOT_S
        super().__init__(channel, sleep_after_open=0, timeout=PORT_TIMEOUT_S, **options)

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        if not self._frames:
            self._fill(_BOOT_S if timeout is None else timeout)
        while self._frames:
            try:
                return super()._recv_internal(timeout)
            except (ValueError, IndexError):
                self._rejected[MALFORMED] += 1
        return None, False

    def _read(self, timeout: float | None) -> str:
        return self._frames.popleft()

    def _write(self, string: str) -> None:
        with error_check("Could not write to the adapter"):
            wait_for_room(self.serialPortOrig)
        super()._write(string)

    def _fill(self, timeout_s: float) -> None:
        *lines, rest = _LINE_END.split(self._unfinished + read_waiting(self.serialPortOrig, timeout_s))
        self._unfinished = rest[-LONGEST_LINE:]
        for line in lines:
            if frame := _FRAME.search(line[-LONGEST_LINE:]):
                self._frames.append(frame[0].decode())
                self._repeat_setup_at = None
            if not ((frame and frame[0] == line) or _REPLY.fullmatch(line)):
                self._rejected[MALFORMED] += 1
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
