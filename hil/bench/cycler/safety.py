"""What is checked on every pass. These checks do not replace protection in hardware."""

import math
from dataclasses import dataclass

from estimator.errors import LinkError
from hil.bench.cycler.rig_file import RigFile

_CHARGING_C_RATE = 0.02
_FOLLOWING_SHARE = 0.2  # Of the set current, beside an allowance for the meter
_METER_C_RATE = 0.02
_NEAR_CEILING = 0.97  # Above this share of its voltage setting, a source may be holding the voltage
_MOVING_C_RATE = 0.5  # A change of current that must move the voltage
_MOVING_SOC = 0.1  # A charge that must move it


@dataclass(frozen=True)
class Pass:
    """One look at the battery, and what had been asked of the instruments."""

    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    set_a: float = 0.0
    ceiling_v: float = math.inf

    @property
    def near_ceiling(self) -> bool:
        return self.set_a < 0.0 and self.voltage_v >= _NEAR_CEILING * self.ceiling_v


class Supervisor:
    """Raises a `LinkError` for a pass that must end the run."""

    def __init__(self, rig: RigFile) -> None:
        self._limits, self._stale_s = rig.limits, rig.timing.stale_s
        self._capacity_ah = rig.battery.capacity_ah
        self._followed_at_s = 0.0
        self._voltage_moved: Pass | None = None
        self._excused_at_s = 0.0

    def check(self, now: Pass) -> None:
        self.check_temperature(now.temperature_c, now.current_a < -_CHARGING_C_RATE * self._capacity_ah)
        limits = self._limits
        _within("voltage", now.voltage_v, "V", limits.min_voltage_v, limits.max_voltage_v)
        _within("current", now.current_a, "A", -limits.max_charge_a, limits.max_discharge_a)
        self._check_following(now)
        self._check_frozen(now)

    def check_temperature(self, temperature_c: float, charging: bool = False) -> None:
        limits = self._limits
        lowest_c = limits.min_charge_temperature_c if charging else limits.min_temperature_c
        name = "temperature under charge" if charging else "temperature"
        _within(name, temperature_c, "°C", lowest_c, limits.max_temperature_c)

    def _check_following(self, now: Pass) -> None:
        allowed_a = _FOLLOWING_SHARE * abs(now.set_a) + _METER_C_RATE * self._capacity_ah
        tapering = now.near_ceiling and now.set_a <= now.current_a <= allowed_a
        if tapering or abs(now.current_a - now.set_a) <= allowed_a:
            self._followed_at_s = now.time_s
        elif now.time_s - self._followed_at_s > self._stale_s:
            raise LinkError(
                f"the current has not followed its setting for {self._stale_s:g} s: {now.current_a:.4g} A "
                f"against {now.set_a:.4g} A. The readings are stale, or a fuse or a lead has opened."
            )

    def _check_frozen(self, now: Pass) -> None:
        then = self._voltage_moved
        if then is None or now.voltage_v != then.voltage_v:
            then = self._voltage_moved = now
        passed_ah = min(abs(now.current_a), abs(then.current_a)) * (now.time_s - then.time_s) / 3600.0
        should_move = (
            abs(now.current_a - then.current_a) > _MOVING_C_RATE * self._capacity_ah
            or passed_ah > _MOVING_SOC * self._capacity_ah
        )
        if now.near_ceiling or not should_move:
            self._excused_at_s = now.time_s
        elif now.time_s - self._excused_at_s > self._stale_s:
            raise LinkError(
                f"the readings are stale: the voltage has stood at exactly {now.voltage_v:g} V under a load "
                "that must move it. Check the instrument and its sense leads."
            )


def _within(name: str, value: float, unit: str, low: float, high: float) -> None:
    if not low <= value <= high:
        raise LinkError(
            f"a safety limit tripped: the {name} is {value:.5g} {unit}, outside {low:g} to {high:g} {unit}. "
            "Check the battery and the wiring before running again."
        )
