"""When a cycler's passes happen: by the wall's clock, or by an emulator's."""

import statistics
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from hil.bench.emulator import protocol
from hil.bench.pace import Pace
from hil.links.scpi.instrument import Instrument

_SHORTEST_LEAP_S = 1.0
_LOOK_MARGIN = 1.25
_ROUNDING = 1e-6  # Of a time step


class WallClock:
    """Starts each look early by the time that it takes, so that the next setting goes out when it is due."""

    def __init__(self, pace: Pace, poll_s: float) -> None:
        self._pace, self._poll_s = pace, poll_s
        self._looks_s = deque([0.0], maxlen=5)

    def now_s(self) -> float:
        return self._pace.elapsed_s()

    def pass_end_s(self, start_s: float, step_end_s: float, calm: bool) -> float:
        until_s = max(start_s + self._poll_s, self.now_s() + self._look_s)
        return until_s if until_s + 1.5 * self._look_s < step_end_s else step_end_s

    @contextmanager
    def looking(self, until_s: float, step_end_s: float) -> Iterator[None]:
        self._pace.wait_until(until_s - self._look_s)
        began_s = self.now_s()
        yield
        self._looks_s.append(self.now_s() - began_s)
        room_s = step_end_s - self.now_s()
        self._pace.wait_until(until_s if room_s > self._look_s else step_end_s)

    @property
    def _look_s(self) -> float:
        return _LOOK_MARGIN * statistics.median_high(self._looks_s)


class EmulatorClock:
    """Moves an emulator's clock in leaps, which lengthen while little happens."""

    def __init__(self, emulator: Instrument, dt_s: float) -> None:
        self._emulator, self._dt_s = emulator, dt_s
        self._now_s, self._leap_s = 0.0, _SHORTEST_LEAP_S

    def now_s(self) -> float:
        return self._now_s

    def pass_end_s(self, start_s: float, step_end_s: float, calm: bool) -> float:
        self._leap_s = min(2.0 * self._leap_s, self._dt_s) if calm else _SHORTEST_LEAP_S
        until_s = start_s + self._leap_s
        return until_s if until_s < step_end_s - _ROUNDING * self._dt_s else step_end_s

    @contextmanager
    def looking(self, until_s: float, step_end_s: float) -> Iterator[None]:
        self._emulator.query(f"{protocol.ADVANCE} {until_s - self._now_s!r}")
        self._now_s = until_s
        yield
