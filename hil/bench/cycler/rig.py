"""A `Rig` made of SCPI instruments."""

import math
from contextlib import ExitStack
from pathlib import Path

from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.errors import InputError
from hil.bench.cycler.clocks import EmulatorClock, WallClock
from hil.bench.cycler.meters import Pass
from hil.bench.cycler.outputs import Outputs
from hil.bench.cycler.regulator import Regulator, Setting
from hil.bench.cycler.rig_file import load_profile, load_rig_file
from hil.bench.cycler.safety import Supervisor, Watchdog
from hil.bench.cycler.thermometers import InstrumentThermometer, LinkThermometer
from hil.bench.emulator import protocol
from hil.bench.pace import Pace
from hil.bench.rig import REST, Demand, Reading
from hil.links.scpi.instrument import Instrument
from hil.process import held_signals
from hil.threads import in_background

_CALM_SHARE = 0.1  # Of the room to the cut-off voltage
_LATE_SHARE = 0.1  # Of a time step
_TICK_S = 1e-5  # Keeps a recording's times apart
_LEADS_DROP_SHARE = 0.01  # Of the voltage


class CyclerRig:
    """Each time step is made of passes, which set the current, wait, measure and check.

    The truth is the instruments' readings, and the SOC is counted from `soc0`, or from the last full charge.
    In real time it also has `clock_s`, when the step really ended, and `set_at_s`, when its load began.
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
        self._clock = (
            EmulatorClock(self._outputs.instruments[0], dt_s)
            if pace.lockstep
            else WallClock(pace, rig.timing.poll_s)
        )
        self._guards = ExitStack()
        self._regulator: Regulator | None = None
        self._setting = Setting(0.0, rig.battery.max_voltage_v)
        self._soc0, self._ambient_c, self._dt_s, self._pace = soc0, ambient_c, dt_s, pace
        self._steps = self._skipped_steps = 0
        self._time_s = self._discharged_ah = self._delivered_wh = 0.0
        self._set_at_s = self._latest_set_s = self._leads_drop_v = 0.0
        self._demand, self._calm = Demand(current_a=0.0), False
        self.ratings = rig.battery.ratings
        self._full_at_ah = (soc0 - 1.0) * self.ratings.capacity_ah

    @property
    def description(self) -> str:
        names = "; ".join(each.identity or each.resource for each in self._instruments)
        return f"{'emulated cycler' if self._emulated else 'cycler'}: {names}"

    @property
    def instruments(self) -> list[dict[str, str]]:
        """`identity` is the answer to *IDN?: maker, model, serial number and firmware."""
        return [
            {
                "role": each.profile.role,
                "profile": address.profile,
                "resource": each.resource,
                "identity": each.identity,
            }
            for each, address in zip(self._instruments, self._file.instruments, strict=True)
        ]

    @property
    def _emulated(self) -> bool:
        return all(protocol.MAKER in each.identity for each in self._outputs.instruments)

    @property
    def _soc(self) -> float:
        return 1.0 - (self._discharged_ah - self._full_at_ah) / self.ratings.capacity_ah

    def start(self) -> Reading:
        stale_s = math.inf if self._pace.lockstep else self._file.timing.stale_s
        self._watchdog = Watchdog(stale_s, self._outputs.cut, self._guards.enter_context(held_signals()))
        for instrument in self._outputs.instruments:
            instrument.connect()
            instrument.identify()
        if self._pace.lockstep and not self._emulated:
            raise InputError("only an emulated cycler can run in lockstep. Leave out --clock lockstep.")
        self._thermometer.open()
        self._outputs.arm(self._file.timing.watchdog_s)
        self._set_chamber(self._ambient_c)
        self._guards.enter_context(in_background(self._watchdog.watch))
        self._check_stop()
        if self._outputs.blind_when_off:
            self._supervisor.check_temperature(self._thermometer.temperature_c())
            self._outputs.connect_at_rest(self._setting.ceiling_v)
        first = self._look(0.0)
        self._supervise(first)
        self._regulator = Regulator(self._file, first)
        return self._reading(first, first.current_a)

    def hold(self, demand: Demand, ambient_c: float) -> Reading:
        regulator = self._regulator
        assert regulator is not None
        if ambient_c != self._ambient_c:
            self._set_chamber(ambient_c)
        self._steps += 1
        end_s = self._steps * self._dt_s
        if self._clock.now_s() >= end_s:
            # This step is already over, and the last setting was what the battery had during it.
            self._skipped_steps += 1
            self._count(regulator.last, self._stamp(end_s))
            return self._reading(regulator.last, regulator.last.current_a, regulator.cutoff(demand))
        self._apply(regulator, demand)
        start_s, start_ah, derated = self._time_s, self._discharged_ah, self._setting.derated
        while not self._pass(regulator, end_s):
            self._apply(regulator, demand)
            derated |= self._setting.derated
        span_h = (self._time_s - start_s) / SECONDS_PER_HOUR
        mean_a = (self._discharged_ah - start_ah) / span_h if span_h > 0.0 else regulator.last.current_a
        return self._reading(regulator.last, mean_a, regulator.cutoff(demand), derated)

    def watch(self) -> None:
        self._pace.check()
        if self._regulator is not None:
            self._supervise(self._look(self._clock.now_s() if self._steps else 0.0))

    def stop(self) -> bool:
        self._regulator = None
        with self._guards:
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
        if self._skipped_steps:
            notes.append(
                f"{self._skipped_steps} of {self._steps} time steps were over before the instruments could "
                "be set, and kept the load of the step before. Choose a longer dt_s."
            )
        if self._latest_set_s > _LATE_SHARE * self._dt_s:
            notes.append(
                f"A load began as much as {self._latest_set_s:.3f} s late. A recording has the true times."
            )
        if self._leads_drop_v > _LEADS_DROP_SHARE * self.ratings.max_voltage_v:
            notes.append(
                f"The supply held its voltage with up to {self._leads_drop_v:.2f} V lost on the way to the "
                "battery, so charges tapered early. Use thicker leads, or a supply with remote sense."
            )
        if odd := sum(instrument.odd_replies for instrument in self._instruments):
            notes.append(f"{odd} replies were not numbers, and were asked for again.")
        return notes + [note for instrument in self._instruments for note in instrument.notes]

    def _apply(self, regulator: Regulator, demand: Demand) -> None:
        """Set the instruments. Until they have confirmed it, the battery is counted at its old current."""
        self._check_stop()
        self._setting = setting = regulator.setting(demand)
        if self._outputs.apply(setting.current_a, setting.ceiling_v):
            self._count(regulator.last, self._clock.now_s())
        if demand != self._demand:
            self._demand, self._calm, self._set_at_s = demand, False, self._time_s
            self._latest_set_s = max(self._latest_set_s, self._time_s - (self._steps - 1) * self._dt_s)

    def _pass(self, regulator: Regulator, end_s: float) -> bool:
        """Wait, measure and check, and tell whether the time step is over."""
        before = regulator.last
        until_s = self._clock.pass_end_s(self._time_s, end_s, self._calm)
        with self._clock.looking(until_s, end_s):
            now = self._look(self._clock.now_s())
            self._supervise(now)
        regulator.observe(now)
        over = self._clock.now_s() >= end_s
        self._count(now, self._stamp(end_s) if over else self._clock.now_s())
        if regulator.is_full:
            self._full_at_ah = self._discharged_ah
            self._supervisor.found_full(self._discharged_ah)
        if regulator.tapering and now.source_v - now.voltage_v > self._leads_drop_v:
            self._leads_drop_v = now.source_v - now.voltage_v
        room_v = now.voltage_v - self._file.battery.min_voltage_v
        self._calm = abs(now.voltage_v - before.voltage_v) < _CALM_SHARE * room_v
        return over

    def _stamp(self, end_s: float) -> float:
        """When a step ended: now, unless the next is over too and needs a time of its own."""
        now_s = self._clock.now_s()
        return now_s if now_s < end_s + self._dt_s else max(end_s, self._time_s + _TICK_S)

    def _look(self, time_s: float) -> Pass:
        # The thermometer is the slowest, and the voltage belongs nearest to the end of its step.
        temperature_c = self._thermometer.temperature_c()
        try:
            current_a, voltage_v, source_v = self._outputs.measure()
        finally:
            self._watchdog.check()  # It, and no protection, may be why the output is off
        set_a, ceiling_v, derated = self._setting
        return Pass(time_s, current_a, voltage_v, temperature_c, set_a, ceiling_v, source_v, derated)

    def _supervise(self, now: Pass) -> None:
        self._supervisor.check(now, self._discharged_ah, self._soc)
        self._watchdog.feed()

    def _check_stop(self) -> None:
        self._pace.check()
        self._watchdog.check()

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

    def _reading(self, last: Pass, current_a: float, cutoff: int = REST, derated: bool = False) -> Reading:
        sensed = {
            "time_s": self._steps * self._dt_s,
            "current_a": current_a,
            "voltage_v": last.voltage_v,
            "temperature_c": last.temperature_c,
            "ambient_c": self._ambient_c,
        }
        counted = {
            "power_w": current_a * last.voltage_v,
            "soc": self._soc,
            "discharged_ah": self._discharged_ah,
            "delivered_wh": self._delivered_wh,
        }
        timed = {} if self._pace.lockstep else {"clock_s": self._time_s, "set_at_s": self._set_at_s}
        return Reading(sensed | counted | timed, sensed, cutoff, derated)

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
