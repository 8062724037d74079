"""A device under test at the other end of a link."""

import math
import os
import queue
import shlex
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Protocol

from estimator.errors import LinkError
from hil.bench.device import DeviceFailed
from hil.bench.trace import Trace
from hil.bench.wires import Frames
from hil.links.link import Link, Readings

_LOOK_UP_S = 0.1  # How often a wait turns to the rig
_GREETING_S = 1.0  # The first sample is repeated this often, as a device that is starting up misses it
_GREETING_TIMEOUTS = 3
_ROUNDING = 0.01  # Of a time step


class Transmitter(Link, Protocol[Frames]):  # type: ignore[misc]
    def transmit(self, frames: Frames, /) -> bool: ...


class OutsideDevice(Generic[Frames]):
    """A `Device` that is sent frames.

    In lockstep each sound sample waits for its answer; in real time nothing waits. An answer belongs to the
    sample that its `time_s` names. Without one, or on a real-time clock of the device's own, it belongs to
    the last sample sent.
    """

    def __init__(
        self,
        link: Transmitter[Frames],
        lockstep: bool,
        timeout_s: float,
        reset_command: str | None,
        shared: bool,
    ) -> None:
        """A device that is `shared` between runs is reset before each."""
        self.description = f"outside, on {link.name}"
        self.can_reset = reset_command is not None
        self._shared, self._key_offs = shared, 0
        self.link = link
        self.reset_command = reset_command
        self.latest: Readings = {}
        self._lockstep, self._timeout_s = lockstep, timeout_s
        self._arrivals: queue.SimpleQueue[tuple[float, Readings] | LinkError] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._greeted = False
        self._row = 0
        self._unanswered: dict[int, float] = {}  # When each of those rows was sent
        self._clock_offset_s = math.nan

    def open(self, trace: Trace, dt_s: float, watch: Callable[[], None]) -> None:
        self._trace, self._dt_s, self._watch = trace, dt_s, watch
        self.link.open()
        self._listener.start()
        if self._shared and self.can_reset:
            self.reset()

    def close(self) -> None:
        self._closing.set()
        if self._listener.is_alive():
            self._listener.join()
        self.link.close()

    def exchange(self, row: int, frames: Frames | None, sample: Readings, damaged: bool, due: bool) -> None:
        self._collect()
        self._row = row
        if frames is None:
            return
        if not due:
            self.link.transmit(frames)
        elif not self._greeted:
            self._greet(frames)
        else:
            self._ask(frames, self._timeout_s if self._lockstep else 0.0)
        if time.perf_counter() - next(iter(self._unanswered.values()), math.inf) >= self._timeout_s and due:
            raise DeviceFailed(
                f"{self.link.name} was silent for {self._timeout_s:g} s, at {row * self._dt_s:g} s of the "
                "run. A device answers every sample, with that sample's time_s or with none."
            )

    def rest(self, duration_s: float) -> None:
        self._key_offs += 1

    def notes(self) -> list[str]:
        notes = [f"Skipped from the device: {count} {cause}." for cause, count in self.link.rejected.items()]
        if self._shared and not self.can_reset:
            notes.append("The device remembers one run in the next. Give --reset-command to reset it first.")
        if self._key_offs:
            notes.append(f"The device's clock stood still over the log's key-offs: {self._key_offs:,}.")
        return notes

    def finish(self) -> None:
        """Give the last samples their time in which to be answered."""
        self._wait(self._timeout_s)

    def reset(self) -> None:
        """Run the user's command, after which the device may take its time to start."""
        command = self.reset_command or ""
        try:
            process = subprocess.Popen(
                command if os.name == "nt" else shlex.split(command), stdout=subprocess.DEVNULL
            )
        except (OSError, ValueError, IndexError) as error:
            raise LinkError(
                f"cannot run '{self.reset_command}': {error}. Correct --reset-command."
            ) from error
        try:
            give_up_at = time.perf_counter() + _GREETING_TIMEOUTS * self._timeout_s
            while process.poll() is None and time.perf_counter() < give_up_at:
                self._watch()
                time.sleep(_LOOK_UP_S)
        finally:
            process.kill()
        if process.wait() != 0:
            raise LinkError(f"'{self.reset_command}' failed or did not end. Correct --reset-command.")
        self._collect()
        self._unanswered.clear()
        self._greeted = False

    def _greet(self, frames: Frames) -> None:
        patience_s = _GREETING_TIMEOUTS * self._timeout_s
        for _ in range(math.ceil(patience_s / _GREETING_S)):
            self._ask(frames, _GREETING_S)
            if self._greeted:
                return
        heard = (
            f"sent {self.link.heard} lines or frames, but no estimate," if self.link.heard else "sent nothing"
        )
        raise LinkError(
            f"{self.link.name}: the device {heard} in {patience_s:g} s. Check that it is running and "
            "publishes its estimates, and check the bit rate and the signal map."
        )

    def _ask(self, frames: Frames, wait_s: float) -> None:
        self._unanswered[self._row] = time.perf_counter()
        self.link.transmit(frames)
        self._wait(wait_s)

    def _wait(self, timeout_s: float) -> None:
        """Until every sample has been answered, or the time is up."""
        watched_at = time.perf_counter()
        give_up_at = watched_at + timeout_s
        while self._unanswered and (now := time.perf_counter()) < give_up_at:
            if now - watched_at >= _LOOK_UP_S:
                self._watch()
                watched_at = time.perf_counter()
            with suppress(queue.Empty):
                self._file(self._arrivals.get(timeout=_LOOK_UP_S))
        self._collect()

    def _collect(self) -> None:
        while not self._arrivals.empty():
            self._file(self._arrivals.get())

    def _file(self, arrival: tuple[float, Readings] | LinkError) -> None:
        if isinstance(arrival, LinkError):
            raise arrival
        arrived_at, answer = arrival
        place = self._place(answer.get("time_s", math.nan))
        row = max(math.ceil(place - _ROUNDING), 0)
        # A device with a shorter step answers a sample several times, and may flag it only once.
        flags = answer.get("flags", math.nan), self._trace.tables["estimate"].get(row, "flags")
        if all(map(math.isfinite, flags)):
            answer["flags"] = int(flags[0]) | int(flags[1])
        self._trace.answer(row, answer)
        self.latest = answer
        reached = math.floor(place + _ROUNDING)
        if (latency_s := arrived_at - self._unanswered.get(reached, math.inf)) >= 0.0:
            self._trace.tables["bench"].put(reached, {"latency_s": latency_s})
            self._unanswered = {later: at for later, at in self._unanswered.items() if later > reached}
            self._greeted = True

    def _place(self, time_s: float) -> float:
        """The row that an answer is for, with a fraction if it lies between two."""
        if not self._greeted:
            offset_s = self._row * self._dt_s - time_s
            # In real time a clock of the device's own would drift against the bench's.
            shared = self._lockstep or abs(offset_s) < _ROUNDING * self._dt_s
            self._clock_offset_s = offset_s if shared else math.nan
        place = (time_s + self._clock_offset_s) / self._dt_s
        return place if place < self._row else self._row

    def _listen(self) -> None:
        try:
            while not self._closing.is_set():
                for answer in self.link.receive(_LOOK_UP_S):
                    self._arrivals.put((time.perf_counter(), answer))
        except LinkError as error:
            self._arrivals.put(error)
