"""Choosing the current for the next pass, from the last one's readings and no model of the cell."""

import math
from typing import NamedTuple

from hil.bench.cycler.meters import Pass
from hil.bench.cycler.rig_file import RigFile
from hil.bench.rig import CHARGE, DISCHARGE, REST, Demand

_HEADROOM = 0.98  # Settings stay this far inside the current limits, so that noise does not trip them
_COLD_MARGIN_K = 0.5
_AT_VOLTAGE = 5e-4
_FIRST_GUESS_DROP = 0.08  # Of the nominal voltage at 1C: a high resistance, which errs toward a small current
_LEARNING_C_RATE = 0.1
_FULL_C_RATE = 0.06
_SINKING_C_RATE = 0.02
_DAMPING = 1.5  # The voltage is approached as if the resistance were this much higher


class Setting(NamedTuple):
    """What the instruments are set to, and whether that is less than was asked for."""

    current_a: float
    ceiling_v: float
    derated: bool = False


class Regulator:
    """Turns a power into a current, and derates at the cut-off voltage, the limits and in the cold."""

    def __init__(self, rig: RigFile, first: Pass) -> None:
        self._battery, self._limits = rig.battery, rig.limits
        self._guess_ohm = _FIRST_GUESS_DROP * rig.battery.nominal_voltage_v / rig.battery.capacity_ah
        self._measured_ohm: float | None = None
        self.last = first

    def observe(self, now: Pass) -> None:
        """Learn the resistance from each clear change of current."""
        change_a = now.current_a - self.last.current_a
        if abs(change_a) > _LEARNING_C_RATE * self._battery.capacity_ah:
            ohm = (self.last.voltage_v - now.voltage_v) / change_a
            if ohm > 0.01 * self._guess_ohm:
                self._measured_ohm = ohm
        self.last = now

    def setting(self, demand: Demand) -> Setting:
        ceiling_v = self._ceiling_v(demand)
        if self._may_lie_above(ceiling_v):
            return Setting(0.0, self._battery.max_voltage_v, True)
        wanted_a = self._for_power(demand.power_w) if math.isnan(demand.current_a) else demand.current_a
        most_a, least_a = _HEADROOM * self._limits.max_discharge_a, -_HEADROOM * self._limits.max_charge_a
        if demand.derate:
            room_v = self.last.voltage_v - self._battery.min_voltage_v
            room_a = room_v / (_DAMPING * (self._measured_ohm or self._guess_ohm))
            most_a = min(most_a, max(self.last.current_a + room_a, 0.0))
        if self._too_cold_to_charge():
            least_a = 0.0
        current_a = min(max(wanted_a, least_a), most_a)
        return Setting(current_a, ceiling_v, current_a != wanted_a)

    def cutoff(self, demand: Demand) -> int:
        """The demand's direction, if the last pass found the battery at its end in that direction."""
        last = self.last
        if demand.direction == DISCHARGE:
            return DISCHARGE if last.voltage_v <= (1.0 + _AT_VOLTAGE) * self._battery.min_voltage_v else REST
        at_ceiling = self.tapering or last.voltage_v >= (1.0 - _AT_VOLTAGE) * self._ceiling_v(demand)
        return CHARGE if demand.direction == CHARGE and (at_ceiling or self._too_cold_to_charge()) else REST

    @property
    def is_full(self) -> bool:
        """Whether the last pass was at the end of a CC-CV charge to the battery's highest voltage."""
        small = abs(self.last.current_a) < _FULL_C_RATE * self._battery.capacity_ah
        at_top = self.last.near_ceiling and self.last.ceiling_v == self._battery.max_voltage_v
        return small and at_top and self.tapering

    @property
    def tapering(self) -> bool:
        """Whether the source held its voltage, by its own meter, which may not agree with the one read."""
        return self.last.voltage_limited and abs(self.last.current_a) < 0.9 * abs(self.last.set_a)

    def _ceiling_v(self, demand: Demand) -> float:
        highest_v = self._battery.max_voltage_v
        return demand.voltage_v if demand.voltage_v < highest_v else highest_v

    def _may_lie_above(self, ceiling_v: float) -> bool:
        """Whether to rest instead: a two-quadrant source sinks any current to bring a battery down to it."""
        last = self.last
        if ceiling_v == self._battery.max_voltage_v:
            return False
        if last.ceiling_v == ceiling_v:
            return last.current_a > _SINKING_C_RATE * self._battery.capacity_ah
        # The voltage at rest is taken on the high side, whichever way the current flows.
        known_ohm = self._measured_ohm or 0.0
        ohm = _DAMPING * (known_ohm or self._guess_ohm) if last.current_a > 0.0 else known_ohm / _DAMPING
        return last.voltage_v + ohm * last.current_a >= ceiling_v

    def _too_cold_to_charge(self) -> bool:
        return self.last.temperature_c < self._limits.min_charge_temperature_c + _COLD_MARGIN_K

    def _for_power(self, power_w: float) -> float:
        # P = I (E - R I), solved in the form that also holds for R = 0
        ohm = self._measured_ohm or 0.0
        open_v = self.last.voltage_v + ohm * self.last.current_a
        return 2.0 * power_w / (abs(open_v) + math.sqrt(max(open_v**2 - 4.0 * ohm * power_w, 0.0)))
