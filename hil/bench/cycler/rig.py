"""A `Rig` made of SCPI instruments."""

import math
import time
from pathlib import Path

from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.errors import InputError, LinkError
from hil.bench.cycler.outputs import Outputs
from hil.bench.cycler.regulator import Regulator
from hil.bench.cycler.rig_file import load_profile, load_rig_file
from hil.bench.cycler.safety import Pass, Supervisor
from hil.bench.cycler.thermometers import InstrumentThermometer, LinkThermometer
from hil.bench.emulator import protocol
from hil.bench.pace import Pace
from hil.bench.rig import Demand, Reading
from hil.links.scpi.instrument import Instrument

_SHORTEST_LEAP_S = 1.0  # An emulator's clock is moved in leaps, which lengthen while little happens
_CALM_SHARE = 0.1  # Of the room to the cut-off voltage


class CyclerRig:
    """Each time step is made of passes, which set the current, wait, measure and check.

    The truth is the instruments' readings, and the SOC is counted from `soc0`, or from the last full charge.
    """

    simulated = False

    def __init__(self, path: Path, soc0: float, ambient_c: float, dt_s: float, pace: Pace) -> None:
        """Reads the rig file, and touches no instrument."""
        self._file = rig = load_rig_file(path)
        self._instruments = [
            Instrument(
                load_profile(each.profile, path.parent), each.resource, rig.timing.timeout_s, each.baud
            )
            for each in rig.instruments
        ]
        self._outputs = Outputs(*_power_instruments(self._instruments, path), rig.limits)
        self._thermometer = self._find_thermometer(path)
        self._supervisor = Supervisor(rig)
        self._regulator: Regulator | None = None
        self._soc0, self._ambient_c, self._dt_s, self._pace = soc0, ambient_c, dt_s, pace
        self._steps = self._late_steps = 0
        self._time_s = self._discharged_ah = self._delivered_wh = 0.0
        self._leap_s = _SHORTEST_LEAP_S
        self._demand = Demand(current_a=0.0)
        self._looked_at = math.inf
        self.ratings = rig.battery.ratings
        self._full_at_ah = (soc0 - 1.0) * self.ratings.capacity_ah

    @property
    def description(self) -> str:
        names = "; ".join(each.identity or each.resource for each in self._instruments)
        return f"{'emulated cycler' if self._emulated else 'cycler'}: {names}"

    @property
    def _emulated(self) -> bool:
        return all(protocol.MAKER in each.identity for each in self._outputs.instruments)

    def start(self) -> Reading:
        for instrument in self._outputs.instruments:
            instrument.connect()
            instrument.identify()
        if self._pace.lockstep and not self._emulated:
            raise InputError("only an emulated cycler can run in lockstep. Leave out --clock lockstep.")
        self._thermometer.open()
        self._outputs.arm(self._file.timing.watchdog_s)
        self._set_chamber(self._ambient_c)
        self._pace.check()
        if self._outputs.blind_when_off:
            self._supervisor.check_temperature(self._thermometer.temperature_c())
            self._outputs.apply(0.0, self._file.battery.max_voltage_v)
        first = self._look(0.0, math.inf)
        self._regulator = Regulator(self._file, first)
        return self._reading(first, first.current_a)

    def hold(self, demand: Demand, ambient_c: float) -> Reading:
        assert self._regulator is not None
        if ambient_c != self._ambient_c:
            self._set_chamber(ambient_c)
        if demand != self._demand:
            self._demand, self._leap_s = demand, _SHORTEST_LEAP_S
        self._steps += 1
        end_s, start_ah = self._steps * self._dt_s, self._discharged_ah
        derated = False
        if not self._pace.lockstep and self._pace.elapsed_s() >= end_s:
            # This step is already over, and the last setting was what the battery had during it.
            self._late_steps += 1
            self._count(self._regulator.last, end_s)
        while self._time_s < end_s:
            derated |= self._pass(self._regulator, end_s)
        mean_a = (self._discharged_ah - start_ah) * SECONDS_PER_HOUR / self._dt_s
        return self._reading(self._regulator.last, mean_a, self._regulator.cutoff(demand), derated)

    def watch(self) -> None:
        self._pace.check()
        if self._regulator is not None:
            self._look(self._regulator.last.set_a, self._regulator.last.ceiling_v)

    def stop(self) -> bool:
        self._regulator = None
        try:
            return self._outputs.switch_off()
        finally:
            self._thermometer.close()
            for instrument in self._instruments:
                instrument.close()

    def notes(self) -> list[str]:
        notes = [
            f"The true SOC is counted from {self._soc0:g}, or from 1 after a full CC-CV charge. "
            "The ambient is taken on trust."
        ]
        if self._late_steps:
            notes.append(
                f"{self._late_steps} of {self._steps} time steps were over before the instruments could be "
                "set, and kept the load of the step before. Choose a longer dt_s."
            )
        if odd := sum(instrument.odd_replies for instrument in self._instruments):
            notes.append(f"{odd} replies were not numbers, and were asked for again.")
        return notes

    def _pass(self, regulator: Regulator, end_s: float) -> bool:
        """Whether the current was derated."""
        self._pace.check()
        before = regulator.last
        set_a, derated = regulator.current_a(self._demand)
        ceiling_v = regulator.ceiling_v(self._demand)
        self._check_supervised()
        self._outputs.apply(set_a, ceiling_v)
        until_s = self._wait(end_s)
        now = self._look(set_a, ceiling_v)
        regulator.observe(now)
        self._count(now, until_s)
        if regulator.is_full:
            self._full_at_ah = self._discharged_ah
        room_v = now.voltage_v - self._file.battery.min_voltage_v
        calm = abs(now.voltage_v - before.voltage_v) < _CALM_SHARE * room_v
        self._leap_s = min(2.0 * self._leap_s, self._dt_s) if calm else _SHORTEST_LEAP_S
        return derated

    def _wait(self, end_s: float) -> float:
        """Let a pass's time go by, and return the time at its end."""
        if self._pace.lockstep:
            until_s = min(self._time_s + self._leap_s, end_s)
            self._outputs.instruments[0].query(f"{protocol.ADVANCE} {until_s - self._time_s!r}")
        else:
            until_s = min(max(self._time_s + self._file.timing.poll_s, self._pace.elapsed_s()), end_s)
            self._pace.wait_until(until_s)
        return end_s if end_s - until_s < 1e-6 * self._dt_s else until_s

    def _look(self, set_a: float, ceiling_v: float) -> Pass:
        current_a, voltage_v = self._outputs.measure()
        now = Pass(self._time_s, current_a, voltage_v, self._thermometer.temperature_c(), set_a, ceiling_v)
        self._supervisor.check(now)
        self._check_supervised()
        self._looked_at = time.monotonic()
        return now

    def _check_supervised(self) -> None:
        unwatched_s = time.monotonic() - self._looked_at
        if not self._pace.lockstep and unwatched_s > self._file.timing.stale_s:
            raise LinkError(
                f"the readings are stale: the battery went unwatched for {unwatched_s:.1f} s. "
                "Keep the computer awake and free, or raise timing.stale_s."
            )

    def _count(self, held: Pass, until_s: float) -> None:
        drawn_ah = held.current_a * (until_s - self._time_s) / SECONDS_PER_HOUR
        self._discharged_ah += drawn_ah
        self._delivered_wh += drawn_ah * held.voltage_v
        self._time_s = until_s

    def _set_chamber(self, ambient_c: float) -> None:
        """Only an emulator's chamber can be set from here."""
        self._ambient_c = ambient_c
        if self._emulated:
            self._outputs.instruments[0].command(f"{protocol.AMBIENT} {ambient_c!r}")

    def _reading(self, last: Pass, current_a: float, cutoff: int = 0, derated: bool = False) -> Reading:
        sensed = {
            "time_s": self._time_s,
            "current_a": current_a,
            "voltage_v": last.voltage_v,
            "temperature_c": last.temperature_c,
            "ambient_c": self._ambient_c,
        }
        counted = {
            "power_w": current_a * last.voltage_v,
            "soc": 1.0 - (self._discharged_ah - self._full_at_ah) / self.ratings.capacity_ah,
            "discharged_ah": self._discharged_ah,
            "delivered_wh": self._delivered_wh,
        }
        return Reading(sensed | counted, sensed, cutoff, derated)

    def _find_thermometer(self, path: Path) -> InstrumentThermometer | LinkThermometer:
        found = [each for each in self._instruments if each.profile.role == "thermometer"]
        link = self._file.temperature
        if len(found) + (link is not None) != 1:
            raise InputError(
                f"{path}: a rig needs exactly one source of the battery's temperature. "
                "Give an instrument that is a thermometer, or a [temperature] table."
            )
        return (
            LinkThermometer(link, path, self._file.timing.stale_s)
            if link
            else InstrumentThermometer(found[0])
        )


def _power_instruments(instruments: list[Instrument], path: Path) -> tuple[Instrument, Instrument]:
    """The one that discharges, and the one that charges."""
    power = sorted((each for each in instruments if each.profile.role != "thermometer"), key=str)
    roles = [each.profile.role for each in power]
    if roles not in (["bidirectional"], ["load", "supply"]):
        raise InputError(
            f"{path}: instruments: a rig has one bidirectional source, or one load and one supply; "
            f"this has {' and '.join(roles) or 'none'}. Correct the list."
        )
    return power[0], power[-1]
