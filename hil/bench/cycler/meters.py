"""Checks that the voltmeter and the thermometer still follow the battery."""

import math
from collections import deque
from dataclasses import dataclass

from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.errors import LinkError
from hil.bench.cycler.rig_file import RigFile

_NEAR_CEILING = 0.97  # Above this share of its voltage setting, a source may be holding the voltage
_LEADS_SHARE = 0.15  # Of the set current: an open fuse also leaves a supply at its voltage, but with none

_RECENT_READINGS = 10
_LIVELY_SHARE = 0.8  # Of the recent readings that differ, in a meter fine enough to show its noise

_MOVING_C_RATE = 0.5  # A change of current that must move the voltage
_MOVING_SOC = 0.1  # A charge that must move it, even on LFP's plateau and a meter of 1 mV
_LIVELY_MOVING_SOC = 0.005  # The same for a lively meter, and for any meter on an empty battery
_VOLTAGE_REPEATS = 3
_EMPTY_MOVE = 3e-4  # Of the voltage: 1 mV a cell
_AT_FLOOR = 1.01

_JUMP_K, _JUMP_K_PER_S = 3.0, 0.5
_JUMP_PASSES = 3  # Fewer are a spike
_TEMPERATURE_REPEATS = 10
_WARMING_S = 300.0
_LEAST_WARMING_K = 0.25  # At 1C, with the square of the current: a tenth of what a cell in still air shows
_FINEST_K, _COARSEST_K = 0.1, 1.0  # Bounds on the resolution that is assumed of a thermometer


@dataclass(frozen=True)
class Pass:
    """One look at the battery, and what had been asked of the instruments."""

    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    set_a: float = 0.0
    ceiling_v: float = math.inf
    source_v: float = math.nan
    """At a supply's own terminals, where that is not the instrument that measures the battery."""
    derated: bool = False

    @property
    def near_ceiling(self) -> bool:
        """Whether the battery itself is near the voltage that a charge is held to."""
        return self.set_a < 0.0 and self.voltage_v >= _NEAR_CEILING * self.ceiling_v

    @property
    def voltage_limited(self) -> bool:
        """Whether the source may be holding its voltage. Without remote sense, the leads bring that early."""
        flowing = self.current_a < _LEADS_SHARE * self.set_a < 0.0
        return self.near_ceiling or (flowing and self.source_v >= _NEAR_CEILING * self.ceiling_v)


class _Standstill:
    """How long a reading has stayed within a band, and whether it used to change on nearly every pass."""

    def __init__(self) -> None:
        self.value = math.nan
        self.repeats = 0
        self.duration_s = self.passed_ah = 0.0
        self.was_lively = False
        self._recent: deque[float] = deque(maxlen=_RECENT_READINGS)

    def moved(self, value: float, dt_s: float, current_a: float = 0.0, band: float = 0.0) -> bool:
        self._recent.append(value)
        if abs(value - self.value) <= band:
            self.repeats += 1
            self.duration_s += dt_s
            self.passed_ah += current_a * dt_s / SECONDS_PER_HOUR
            return False
        self.value, self.repeats, self.duration_s, self.passed_ah = value, 0, 0.0, 0.0
        self.was_lively = len(set(self._recent)) >= max(_LIVELY_SHARE * len(self._recent), 3)
        return True


class VoltmeterCheck:
    """Raises a `LinkError` once more charge has passed than a true voltage could stand still for."""

    def __init__(self, rig: RigFile) -> None:
        self._battery, self._stale_s = rig.battery, rig.timing.stale_s
        self._exact, self._roughly = _Standstill(), _Standstill()
        self._moved_at_a = self._other_load_s = 0.0

    def check(self, now: Pass, dt_s: float, counted_soc: float) -> None:
        # The ammeter may have frozen with the voltmeter, so the setting counts too.
        drawn_a = 0.0 if now.near_ceiling else max(abs(now.current_a), abs(now.set_a))
        self._check_frozen(now, dt_s, drawn_a)
        self._check_empty(now, dt_s, drawn_a, counted_soc)

    def _check_frozen(self, now: Pass, dt_s: float, drawn_a: float) -> None:
        still, capacity_ah = self._exact, self._battery.capacity_ah
        if still.moved(now.voltage_v, dt_s, drawn_a):
            self._moved_at_a = now.current_a
        other_load = abs(now.current_a - self._moved_at_a) > _MOVING_C_RATE * capacity_ah
        self._other_load_s = self._other_load_s + dt_s if other_load and not now.near_ceiling else 0.0
        lively = still.was_lively and still.repeats >= _VOLTAGE_REPEATS
        if self._other_load_s > self._stale_s or self._too_long(still, lively):
            raise LinkError(
                f"the readings are stale: the voltage has stood at exactly {now.voltage_v:g} V under a load "
                "that must move it. Check the instrument and its sense leads."
            )

    def _check_empty(self, now: Pass, dt_s: float, drawn_a: float, counted_soc: float) -> None:
        """A battery may hold more than the count says, but its voltage is then on its way down."""
        held = now.derated and now.voltage_v <= _AT_FLOOR * self._battery.min_voltage_v
        discharging = now.set_a > 0.0 and not held
        still = self._roughly
        still.moved(now.voltage_v, dt_s, drawn_a if discharging else 0.0, _EMPTY_MOVE * now.voltage_v)
        if discharging and counted_soc <= 0.0 and self._too_long(still, True):
            raise LinkError(
                f"a safety limit tripped: by counted charge the battery is empty, yet its voltage stays at "
                f"{now.voltage_v:.5g} V. Check the sense leads, battery.capacity_ah and --soc0."
            )

    def _too_long(self, still: _Standstill, strictly: bool) -> bool:
        allowed_ah = (_LIVELY_MOVING_SOC if strictly else _MOVING_SOC) * self._battery.capacity_ah
        return still.passed_ah > allowed_ah and still.duration_s > self._stale_s


class ThermometerCheck:
    """Raises a `LinkError` for a temperature that jumps and stays there, or that has frozen."""

    def __init__(self, rig: RigFile) -> None:
        self._capacity_ah, self._stale_s = rig.battery.capacity_ah, rig.timing.stale_s
        self._believed_c, self._doubts = math.nan, 0
        self._still = _Standstill()
        self._resolution_k = _COARSEST_K
        self._warming_k = self._moved_at_k = 0.0

    def check(self, now: Pass, dt_s: float) -> None:
        self._check_jump(now.temperature_c, dt_s)
        self._check_frozen(now, dt_s)

    def _check_jump(self, temperature_c: float, dt_s: float) -> None:
        if not abs(temperature_c - self._believed_c) > _JUMP_K + _JUMP_K_PER_S * dt_s:
            self._believed_c, self._doubts = temperature_c, 0
            return
        self._doubts += 1
        if self._doubts >= _JUMP_PASSES:
            raise LinkError(
                f"the temperature jumped from {self._believed_c:.1f} to {temperature_c:.1f} °C, faster than "
                "a battery's can. Check the battery, then the probe and its leads."
            )

    def _check_frozen(self, now: Pass, dt_s: float) -> None:
        steady_k = _LEAST_WARMING_K * (now.current_a / self._capacity_ah) ** 2
        self._warming_k -= math.expm1(-dt_s / _WARMING_S) * (steady_k - self._warming_k)
        still, step_k = self._still, abs(now.temperature_c - self._still.value)
        if still.moved(now.temperature_c, dt_s):
            self._moved_at_k = self._warming_k
            if step_k < self._resolution_k:
                self._resolution_k = max(step_k, _FINEST_K)
        # A coarse thermometer may rightly stand for hours, until the load must have warmed the battery.
        should_move = still.was_lively or self._warming_k - self._moved_at_k > 2.0 * self._resolution_k
        if should_move and still.repeats >= _TEMPERATURE_REPEATS and still.duration_s > self._stale_s:
            raise LinkError(
                f"the readings are stale: the temperature has stood at exactly {now.temperature_c:g} °C for "
                f"{still.duration_s:.0f} s. Check the thermometer and its probe."
            )
