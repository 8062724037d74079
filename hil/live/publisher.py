"""Sending estimates on a thread of their own."""

import threading
from collections import deque
from contextlib import suppress

from estimator.errors import LinkError
from hil.links.link import SEND_TIMEOUT_S, Link, Readings
from hil.pipeline.rows import Rows


class Publisher:
    """Holds `backlog` estimates at most for a link that is slow; past that, the oldest are dropped."""

    def __init__(self, link: Link, backlog: int) -> None:
        self.offered = 0
        self.sent = 0
        self._link, self._backlog = link, backlog
        self._waiting: deque[Readings] = deque(maxlen=backlog)
        self._latest: Readings | None = None
        self._woken = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="publisher", daemon=True)
        self._thread.start()

    def add(self, rows: Rows) -> None:
        self.offered += len(rows["time_s"])
        columns = [column[-self._backlog :].tolist() for column in rows.values()]
        estimates = [dict(zip(rows, values, strict=True)) for values in zip(*columns, strict=True)]
        self._latest = estimates[-1]
        self._waiting.extend(estimates)
        self._woken.set()

    def repeat(self) -> None:
        """Send the latest estimate again, for receivers that expect a steady rate."""
        if self._latest is not None and not self._waiting:
            self.offered += 1
            self._waiting.append(self._latest)
            self._woken.set()

    def close(self) -> None:
        """Give what is waiting a moment to go out."""
        self._closing = True
        self._woken.set()
        self._thread.join(timeout=2.0 * SEND_TIMEOUT_S)
        self._waiting.clear()

    def _work(self) -> None:
        closing = False
        while not closing:
            self._woken.wait()
            self._woken.clear()
            closing = self._closing
            with suppress(IndexError):
                while True:
                    self._send(self._waiting.popleft())

    def _send(self, estimate: Readings) -> None:
        with suppress(LinkError):  # The reading thread reports a lost link, and mends it
            self.sent += self._link.send(estimate)
