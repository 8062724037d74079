"""A device under test at the other end of a link."""

import math
import queue
import shlex
import subprocess
import threading
import time
from collections.abc import Callable
from typing import Generic, Protocol

from estimator.errors import LinkError
from hil.bench.trace import Trace
from hil.bench.wires import Frames
from hil.links.link import Link, Readings

_LOOK_UP_S = 0.1  # How often a wait turns to the rig
_GREETING_S = 1.0  # The first sample is repeated this often, as a device that is starting up misses it
_GREETING_TIMEOUTS = 3


class DeviceSilent(Exception):
    """A device that had been answering has stopped."""


class Transmitter(Link, Protocol[Frames]):  # type: ignore[misc]
    def transmit(self, frames: Frames, /) -> bool: ...


class OutsideDevice(Generic[Frames]):
    """Sends frames, and files the answers and their latency in the trace.

    In lockstep each sound sample waits for its answer, which is known by its `time_s` if it has one. In real
    time nothing waits, and an answer belongs to the last sample sent.
    """

    def __init__(
        self, link: Transmitter[Frames], lockstep: bool, timeout_s: float, reset_command: str | None = None
    ) -> None:
        self.link = link
        self.reset_command = reset_command
        self.latest: Readings = {}
        self._lockstep, self._timeout_s = lockstep, timeout_s
        self._arrivals: queue.SimpleQueue[tuple[float, Readings] | LinkError] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._greeted = False
        self._row = 0
        self._sent_at = self._unanswered_since = math.inf
        self._clock_offset_s = 0.0

    def open(self, trace: Trace, dt_s: float, watch: Callable[[], None]) -> None:
        """`watch` is called throughout every wait."""
        self._trace, self._dt_s, self._watch = trace, dt_s, watch
        self.link.open()
        self._listener.start()

    def close(self) -> None:
        self._closing.set()
        if self._listener.is_alive():
            self._listener.join()
        self.link.close()

    def exchange(self, row: int, frames: Frames | None, due: bool) -> None:
        """Send one time step's frames, if any. An answer is `due` if they are sound."""
        self.collect()
        self._row, self._sent_at = row, time.perf_counter() if due else math.inf
        if frames is None:
            return
        if due and not self._greeted:
            self._greet(frames)
            return
        self.link.transmit(frames)
        if due:
            self._unanswered_since = min(self._unanswered_since, self._sent_at)
        if self._lockstep and due:
            self._wait(self._timeout_s)
        if due and time.perf_counter() - self._unanswered_since >= self._timeout_s:
            raise DeviceSilent(
                f"{self.link.name} was silent for {self._timeout_s:g} s, at {row * self._dt_s:g} s "
                "of the run. In lockstep a device answers every sample, with that sample's time_s."
            )

    def collect(self) -> None:
        """File the answers that have come."""
        while not self._arrivals.empty():
            self._file(self._arrivals.get())

    def finish(self) -> None:
        """Give the last sample its time step in which to be answered."""
        if math.isfinite(self._sent_at):
            self._wait(min(self._dt_s, self._timeout_s))

    def reset(self) -> None:
        """Run the user's command, after which the device may take its time to start."""
        try:
            process = subprocess.Popen(shlex.split(self.reset_command or ""), stdout=subprocess.DEVNULL)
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
        self.collect()
        self._greeted = False

    def _greet(self, frames: Frames) -> None:
        patience_s = _GREETING_TIMEOUTS * self._timeout_s
        for _ in range(math.ceil(patience_s / _GREETING_S)):
            self._sent_at = time.perf_counter()
            self.link.transmit(frames)
            if self._wait(_GREETING_S):
                return
        heard = (
            f"sent {self.link.heard} lines or frames, but no estimate," if self.link.heard else "sent nothing"
        )
        raise LinkError(
            f"{self.link.name}: the device {heard} in {patience_s:g} s. Check that it is running and "
            "publishes its estimates, and check the bit rate and the signal map."
        )

    def _wait(self, timeout_s: float) -> bool:
        """Whether the last sample was answered in this time."""
        give_up_at = time.perf_counter() + timeout_s
        watched_at = time.perf_counter()
        while math.isfinite(self._sent_at) and (now := time.perf_counter()) < give_up_at:
            if now - watched_at >= _LOOK_UP_S:
                self._watch()
                watched_at = time.perf_counter()
            try:
                self._file(self._arrivals.get(timeout=_LOOK_UP_S))
            except queue.Empty:
                continue
        self.collect()
        return math.isinf(self._sent_at)

    def _file(self, arrival: tuple[float, Readings] | LinkError) -> None:
        if isinstance(arrival, LinkError):
            raise arrival
        arrived_at, answer = arrival
        steps_behind = self._steps_behind(answer)
        row = max(self._row - math.floor(steps_behind), 0)
        estimates = self._trace.tables["estimate"]
        # A device with a shorter step answers a sample several times, and may flag it only once.
        flags = answer.get("flags", math.nan), estimates.get(row, "flags")
        if all(map(math.isfinite, flags)):
            answer["flags"] = int(flags[0]) | int(flags[1])
        estimates.put(row, answer)
        self.latest = answer
        if steps_behind < 0.02 and arrived_at >= self._sent_at:
            self._trace.tables["bench"].put(row, {"latency_s": arrived_at - self._sent_at})
            self._sent_at = self._unanswered_since = math.inf
            self._greeted = True

    def _steps_behind(self, answer: Readings) -> float:
        """How far an answer lies before the last sample, with room for a time that was rounded."""
        if not self._lockstep or not math.isfinite(time_s := answer.get("time_s", math.nan)):
            return 0.0
        now_s = self._row * self._dt_s
        if not self._greeted:
            self._clock_offset_s = now_s - time_s
        return max((now_s - time_s - self._clock_offset_s) / self._dt_s + 0.01, 0.0)

    def _listen(self) -> None:
        try:
            while not self._closing.is_set():
                for answer in self.link.receive(_LOOK_UP_S):
                    self._arrivals.put((time.perf_counter(), answer))
        except LinkError as error:
            self._arrivals.put(error)
