"""python-can's slcan back end, made fit for a long run.

As it comes it reads a byte at a time, jams for good on a byte that is not UTF-8, raises on a malformed
line, sleeps for two seconds when it opens, ignores an adapter's refusals, and cannot make a CANable listen.
"""

import math
import re
import threading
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

_LINE_END = re.compile(rb"([\r\n\a])")
# Noise ahead of a frame does not cost the frame, unless its letter could be a digit of a torn one.
_FRAME = re.compile(rb"(?:(?:[tr]|^[db])H{4}|(?:[TxR]|^[DB])H{9})(?:HH)*\Z".replace(b"H", b"[0-9A-Fa-f]"))
_REPLY = re.compile(rb"[zZ]?|[OLC]|[SY]\d|[VvNF]\w{2,4}")
# Its firmware answers V with the address of its repository, and answers nothing else.
_CANABLE = re.compile(rb"canable|normaldotcom", re.IGNORECASE)
_BOOT_S = 2.0
_NAMING_S, _ANSWER_S = 0.05, 0.5


class Slcan(slcanBus):
    """Counts damaged lines in `rejected`, and carries on."""

    def __init__(self, channel: str, rejected: Counter[str], **options: Any) -> None:
        self._rejected = rejected
        self._frames: deque[str] = deque()
        self._unfinished = b""
        self._options = options
        self._is_open = self._is_canable = self._heard = self._sent = False
        self._commands: list[str] = []
        self._accepted: list[bool] = []
        self._refused_frames = 0
        self._answered_at = math.inf
        self._repeat_setup_at: float | None = time.monotonic() + _BOOT_S
        self._writing = threading.Lock()
        super().__init__(channel, **{"sleep_after_open": 0, **options, "timeout": PORT_TIMEOUT_S})
        # A CANable is closed and opened again once it has named itself, which should cost no frame.
        give_up_at = time.monotonic() + _NAMING_S
        while not self._is_canable and time.monotonic() < give_up_at:
            self._fill(PORT_TIMEOUT_S)

    def problems(self) -> dict[str, str]:
        """What the adapter has refused."""
        if self._refused_frames:
            return {"refused": "the adapter refuses frames. Check that another node acknowledges them."}
        answers = zip(self._commands, self._accepted, strict=False)
        # A closed channel refuses C, and not every adapter knows V.
        refused = [command for command, accepted in answers if not accepted and command not in ("C", "V")]
        only_refusals = 0 < len(self._accepted) < len(self._commands) and not any(self._accepted)
        if self._heard or time.monotonic() < self._answered_at or not (refused or only_refusals):
            return {}
        return {
            "refused": f"the adapter refused {', '.join(refused) or 'its set-up'}. Give a --bitrate that it "
            "has. One that cannot listen silently (L) needs --ack, which makes it active on the bus."
        }

    def open(self) -> None:
        if self._is_open:
            return
        if not self._commands:
            self.close()  # It may have been left open, and active
        if data_bitrate := self._options.get("data_bitrate"):
            self._write(self._DATA_BITRATES[data_bitrate])
        if self._is_canable:
            self._write("M1" if self._listen_only else "M0")
            self._write("O")
        else:
            super().open()
            self._write("V")
        self._is_open, self._answered_at = True, time.monotonic() + _ANSWER_S

    def close(self) -> None:
        self._is_open, self._commands, self._accepted = False, [], []
        super().close()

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
        if not string:
            return
        if self._is_open:
            self._sent = True
        else:
            self._commands.append(string)
        with self._writing:
            with error_check("Could not write to the adapter"):
                wait_for_room(self.serialPortOrig)
            super()._write(string)

    def _fill(self, timeout_s: float) -> None:
        *parts, rest = _LINE_END.split(self._unfinished + read_waiting(self.serialPortOrig, timeout_s))
        self._unfinished = rest[-LONGEST_LINE:]
        for line, end in zip(parts[::2], parts[1::2], strict=True):
            if _CANABLE.search(line):
                self._found_canable()
                continue
            if frame := _FRAME.search(line[-LONGEST_LINE:]):
                self._frames.append(frame[0].decode())
                self._repeat_setup_at, self._heard = None, True
            elif end != b"\n":
                self._note_answer(accepted=end != b"\a")
            if not ((frame and frame[0] == line) or _REPLY.fullmatch(line)):
                self._rejected[MALFORMED] += 1
        if self._repeat_setup_at and time.monotonic() > self._repeat_setup_at:
            self._repeat_setup()

    def _note_answer(self, accepted: bool) -> None:
        if len(self._accepted) < len(self._commands):
            self._accepted.append(accepted)
        elif self._sent and not accepted:
            self._refused_frames += 1

    def _found_canable(self) -> None:
        """It ignores L, and keeps its mode until it loses power. M1 and O would make others active."""
        if not self._is_canable:
            self._is_canable = True
            self.close()
            self.open()

    def _repeat_setup(self) -> None:
        """An adapter that restarts when its port is opened has missed the first commands."""
        self._repeat_setup_at = None
        if "bitrate" in self._options and "timing" not in self._options:
            self.set_bitrate(self._options["bitrate"])
        else:
            self.close()
            self.open()

    def shutdown(self) -> None:
        answers = self._commands, self._accepted
        with suppress(can.CanError):
            super().shutdown()
        self._commands, self._accepted = answers  # `problems` is still asked
        self.serialPortOrig.close()
