"""What is checked on every pass, and between passes. These checks do not replace protection in hardware."""

import math
import threading
import time
from collections.abc import Callable

from estimator.errors import LinkError
from hil.bench.cycler.meters import Pass, ThermometerCheck, VoltmeterCheck
from hil.bench.cycler.rig_file import RigFile
from hil.bench.pace import Aborted

_CHARGING_C_RATE = 0.02
_FOLLOWING_SHARE = 0.2  # Of the set current, beside an allowance for the meter
_METER_C_RATE = 0.02
_SWING_SHARE = 1.25  # Of the capacity, where the rig file gives no max_swing_ah
_WATCH_EVERY_S = 0.02


class Supervisor:
    """Raises a `LinkError` for a pass that must end the run."""

    def __init__(self, rig: RigFile) -> None:
        self._limits, self._stale_s = rig.limits, rig.timing.stale_s
        self._capacity_ah = rig.battery.capacity_ah
        self._voltmeter, self._thermometer = VoltmeterCheck(rig), ThermometerCheck(rig)
        self._time_s = self._followed_at_s = 0.0
        self._fullest_ah = self._emptiest_ah = 0.0

    def check(self, now: Pass, discharged_ah: float, counted_soc: float) -> None:
        self.check_temperature(now.temperature_c, now.current_a < -_CHARGING_C_RATE * self._capacity_ah)
        limits = self._limits
        _within("voltage", now.voltage_v, "V", limits.min_voltage_v, limits.max_voltage_v)
        _within("current", now.current_a, "A", -limits.max_charge_a, limits.max_discharge_a)
        self._check_following(now)
        self._check_swing(discharged_ah)
        dt_s, self._time_s = now.time_s - self._time_s, now.time_s
        self._voltmeter.check(now, dt_s, counted_soc)
        self._thermometer.check(now, dt_s)

    def check_temperature(self, temperature_c: float, charging: bool = False) -> None:
        limits = self._limits
        lowest_c = limits.min_charge_temperature_c if charging else limits.min_temperature_c
        name = "temperature under charge" if charging else "temperature"
        _within(name, temperature_c, "°C", lowest_c, limits.max_temperature_c)

    def found_full(self, discharged_ah: float) -> None:
        """Count the swing afresh from a full charge, so that an ammeter's offset does not add up."""
        self._fullest_ah = self._emptiest_ah = discharged_ah

    def _check_following(self, now: Pass) -> None:
        allowed_a = _FOLLOWING_SHARE * abs(now.set_a) + _METER_C_RATE * self._capacity_ah
        tapering = now.voltage_limited and now.set_a <= now.current_a <= allowed_a
        if tapering or abs(now.current_a - now.set_a) <= allowed_a:
            self._followed_at_s = now.time_s
        elif now.time_s - self._followed_at_s > self._stale_s:
            raise LinkError(
                f"the current has not followed its setting for {self._stale_s:g} s: {now.current_a:.4g} A "
                f"against {now.set_a:.4g} A. The readings are stale, or a fuse or a lead has opened."
            )

    def _check_swing(self, discharged_ah: float) -> None:
        self._fullest_ah = min(self._fullest_ah, discharged_ah)
        self._emptiest_ah = max(self._emptiest_ah, discharged_ah)
        most_ah = self._limits.max_swing_ah or _SWING_SHARE * self._capacity_ah
        if self._emptiest_ah - self._fullest_ah > most_ah:
            raise LinkError(
                f"a safety limit tripped: the counted charge has moved by more than {most_ah:.4g} Ah without "
                "the voltage ending it. Check the sense leads, battery.capacity_ah and limits.max_swing_ah."
            )


class Watchdog:
    """Cuts the outputs from a thread of its own when a stop is asked for, or the passes have ceased.

    A paused terminal, a stuck disk or a device's driver can hold the bench up, and not every instrument has a
    watchdog of its own.
    """

    def __init__(self, stale_s: float, cut: Callable[[], None], stop_requested: Callable[[], bool]) -> None:
        self._stale_s, self._cut, self._stop_requested = stale_s, cut, stop_requested
        self._fed_at = math.inf

    def feed(self) -> None:
        """Note that the battery has been looked at."""
        self.check()
        self._fed_at = time.monotonic()

    def check(self) -> None:
        """Raise whatever the outputs have been cut for, or are about to be."""
        if self._stop_requested():
            raise Aborted
        if (unwatched_s := time.monotonic() - self._fed_at) > self._stale_s:
            raise LinkError(
                f"the readings are stale: the battery went unwatched for {unwatched_s:.1f} s. "
                "Keep the computer awake and free, or raise timing.stale_s."
            )

    def watch(self, done: threading.Event) -> None:
        try:
            while not done.wait(_WATCH_EVERY_S):
                self.check()
        except (Aborted, LinkError):
            self._cut()


def _within(name: str, value: float, unit: str, low: float, high: float) -> None:
    if not low <= value <= high:
        raise LinkError(
            f"a safety limit tripped: the {name} is {value:.5g} {unit}, outside {low:g} to {high:g} {unit}. "
            "Check the battery and the wiring before running again."
        )
