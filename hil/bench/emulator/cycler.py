"""Emulated instruments around one plant."""

import math
import threading
import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from estimator.core.diagnostics import plausible_temperature
from hil.bench.emulator import protocol
from hil.bench.emulator.unit import Unit
from hil.links.scpi.profile import Profile
from hil.plant.pack import Plant
from hil.plant.records import Truth

_SETTLING_S = 0.02  # The time constant with which the current follows its setting
_LEADS_OHM = 0.05  # A metre of lead each way, a fuse and an ideal diode
_LONGEST_STEP_S = 5.0
_LONGEST_ADVANCE_S = 3600.0


class EmulatedCycler:
    """Its clock is the wall's, until a client advances it. A watchdog always counts the wall's."""

    def __init__(
        self,
        plant: Plant,
        profiles: Sequence[Profile],
        seed: int = 0,
        delay_s: float = 0.0,
        odd_share: float = 0.0,
    ) -> None:
        self.plant = plant
        self.leads_ohm = _LEADS_OHM
        self.units = [
            Unit(profile, np.random.default_rng([seed, index]), odd_share)
            for index, profile in enumerate(profiles)
        ]
        self.ever_on = self.ever_both_on = False
        self.lock = threading.RLock()
        self._delay_s = delay_s
        self._lockstep = False
        self._clock = time.monotonic()
        self._current_a = 0.0
        for unit in self.units:
            unit.learn(f"{protocol.ADVANCE} {{value}}", partial(self._advance, unit))
            unit.learn(f"{protocol.AMBIENT} {{value}}", partial(self._set_ambient, unit))
        self._step(0.0)

    @property
    def live(self) -> bool:
        """Whether any output is on."""
        return any(unit.live for unit in self.units)

    def answer(self, unit: Unit, line: str) -> str | None:
        """Carry out one line, and give its reply after the instrument's delay."""
        with self.lock:
            self.tick()
            self._lockstep &= line.upper() != "*CLS"
            was_live = unit.live
            reply = unit.answer(line)
            self.ever_on |= unit.on
            self.ever_both_on |= sum(each.on for each in self.units) > 1
            if unit.live != was_live:
                self._current_a = 0.0
                self._step(0.0)
        if reply is not None and not self._lockstep:
            time.sleep(self._delay_s + unit.busy_s)
        return reply

    def tick(self) -> None:
        """Catch up with the wall clock."""
        with self.lock:
            before, self._clock = self._clock, time.monotonic()
            if not self._lockstep:
                self._run(self._clock - before)
            for unit in self.units:
                unit.protect()

    def _advance(self, unit: Unit, duration_s: float) -> str | None:
        if not 0.0 <= duration_s <= _LONGEST_ADVANCE_S:
            return unit.refuse()
        self._lockstep = True
        self._run(duration_s)
        return "1"

    def _set_ambient(self, unit: Unit, ambient_c: float) -> str | None:
        if not plausible_temperature(ambient_c):
            return unit.refuse()
        self.plant.ambient_c = ambient_c
        return None

    def _run(self, duration_s: float) -> None:
        steps = math.ceil(duration_s / _LONGEST_STEP_S)
        for _ in range(steps):
            self._step(duration_s / steps)

    def _step(self, dt_s: float) -> None:
        driver = next((unit for unit in self.units if unit.live), None)
        if driver is None:
            self._current_a = 0.0
            truth = self.plant.step(dt_s, current_a=0.0)
        else:
            self._current_a -= math.expm1(-dt_s / _SETTLING_S) * (driver.set_a - self._current_a)
            truth = self._drive(driver, self._current_a, dt_s)
        for unit in self.units:
            current_a = truth.current_a if unit is driver else 0.0
            unit.terminals = {
                "current": current_a,
                "voltage": truth.voltage_v - current_a * self._unsensed_ohm(unit),
                "temperature": truth.temperature_c,
            }
            unit.protect()

    def _drive(self, driver: Unit, current_a: float, dt_s: float) -> Truth:
        plant = self.plant
        if current_a >= 0.0 and driver.profile.role != "bidirectional":
            floor_v = driver.protections.get("min_voltage_v", math.nan)
            return plant.step(dt_s, current_a=current_a, voltage_v=floor_v)
        loaded_v = plant.copy().step(dt_s, current_a=current_a).voltage_v
        loaded_v -= current_a * self._unsensed_ohm(driver)
        if loaded_v <= driver.set_v:
            return plant.step(dt_s, current_a=current_a)
        if driver.profile.role == "bidirectional":
            # It regulates the voltage, and so sinks from a battery that is higher.
            return plant.step(dt_s, voltage_v=driver.set_v)
        resting_v = plant.copy().step(dt_s, current_a=0.0).voltage_v
        share = (driver.set_v - resting_v) / (loaded_v - resting_v) if resting_v < driver.set_v else 0.0
        return plant.step(dt_s, current_a=share * current_a, voltage_v=driver.set_v)

    def _unsensed_ohm(self, unit: Unit) -> float:
        return 0.0 if unit.model.senses_remotely else self.leads_ohm
