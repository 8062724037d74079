"""The bench's clock, and how a run is ended early."""

import time
from collections.abc import Callable

_NAP_S = 0.05


class Aborted(Exception):
    """The operator ended the run."""


class Pace:
    """In lockstep nothing waits for the wall clock. Otherwise time starts when it is first asked for."""

    def __init__(self, lockstep: bool, stop_requested: Callable[[], bool] = lambda: False) -> None:
        self.lockstep = lockstep
        self._stop_requested = stop_requested
        self._origin: float | None = None

    def check(self) -> None:
        """Raise `Aborted` if a stop has been asked for."""
        if self._stop_requested():
            raise Aborted

    def elapsed_s(self) -> float:
        if self._origin is None:
            self._origin = time.perf_counter()
        return time.perf_counter() - self._origin

    def wait_until(self, time_s: float) -> None:
        self.check()
        while not self.lockstep and (left_s := time_s - self.elapsed_s()) > 0.0:
            time.sleep(min(left_s, _NAP_S))
            self.check()
