"""What the bench needs of a device under test, on a link or in Python."""

from collections.abc import Callable
from typing import Any, Protocol

from hil.bench.trace import Trace
from hil.links.link import Readings


class DeviceFailed(Exception):
    """A device stopped answering, or crashed. That fails the test, and is no fault of the rig."""


class Device(Protocol):
    """It files its answers, and their latency, in the trace."""

    latest: Readings
    """Its last answer."""

    @property
    def description(self) -> str: ...

    @property
    def can_reset(self) -> bool: ...

    def open(self, trace: Trace, dt_s: float, watch: Callable[[], None]) -> None:
        """Make ready. `watch` is called throughout every wait."""

    def exchange(self, row: int, frames: Any, sample: Readings, damaged: bool, due: bool) -> None:
        """One time step: its frames, None if they were lost, and what a sound receiver makes of them."""

    def rest(self, duration_s: float) -> None:
        """Tell it of a log's key-off."""

    def reset(self) -> None:
        """Start it afresh."""

    def finish(self) -> None:
        """Wait for its last answers."""

    def close(self) -> None: ...

    def notes(self) -> list[str]:
        """What a reader of the results should know."""
