"""Reading a link on a thread of its own, and opening it again when it is lost."""

import queue
import threading
import time
from typing import NamedTuple

from estimator.errors import LinkError
from hil.links.link import Link, Readings
from hil.pipeline.notices import Notices

POLL_S = 0.05
_RETRY_S = 0.5


class Batch(NamedTuple):
    """The samples that one read gave, and the `perf_counter` time at which it ended."""

    arrived_s: float
    samples: list[Readings]


class Intake:
    """Holds about `capacity` samples at most. Past that it stops reading, so a flood waits in the port."""

    def __init__(self, link: Link, notices: Notices, capacity: int) -> None:
        self.link = link
        self.lost: LinkError | None = None
        """Why the link is down, while it is."""
        self.losses = 0
        self.received = 0
        self._taken = 0
        self._notices, self._capacity = notices, capacity
        self._batches: queue.SimpleQueue[Batch] = queue.SimpleQueue()
        self._quiet_at_s = 0.0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._read, name="intake", daemon=True)

    def start(self) -> None:
        """Read the link, which is open."""
        self._thread.start()

    def stop(self) -> None:
        """Stop reading; what has come can still be taken."""
        self._stopping.set()
        self._thread.join(timeout=2.0)

    def quiet_at_s(self) -> float:
        """When the link last had nothing to give. After a stall, this lags until the backlog is in."""
        return time.perf_counter() if self.lost else self._quiet_at_s

    def take(self, timeout_s: float = 0.0) -> list[Batch]:
        """All that has come, after waiting this long at most for anything."""
        try:
            batches = [self._batches.get(timeout=timeout_s)]
        except queue.Empty:
            return []
        batches += [self._batches.get() for _ in range(self._batches.qsize())]
        self._taken += sum(len(batch.samples) for batch in batches)
        return batches

    def _read(self) -> None:
        while not self._stopping.is_set():
            if self.received - self._taken >= self._capacity:
                self._stopping.wait(0.005)
            elif self.lost:
                self._reopen()
            else:
                self._receive(POLL_S)
        if not self.lost:
            self._receive(0.0)

    def _receive(self, timeout_s: float) -> None:
        asked_s = time.perf_counter()
        try:
            samples = self.link.receive(timeout_s)
        except LinkError as error:
            self.link.close()
            self.losses += 1
            self.lost = error
            self._notices.warn("link", f"{error} Trying again.", repeat=True)
            return
        if samples:
            self.received += len(samples)
            self._batches.put(Batch(time.perf_counter(), samples))
        else:
            self._quiet_at_s = asked_s

    def _reopen(self) -> None:
        if self._stopping.wait(_RETRY_S):
            return
        try:
            self.link.open()
        except LinkError:
            return
        self._quiet_at_s = time.perf_counter()
        self.lost = None
        self._notices.note(f"{self.link.name}: connected again")
