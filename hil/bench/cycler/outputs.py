"""The power instruments: one that does both, or a load and a supply that are never on together."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

from estimator.errors import LinkError
from hil.bench.cycler.rig_file import Limits
from hil.links.scpi.instrument import Instrument

_OFF_ATTEMPTS = 3
_FALL_S = 0.3  # Between attempts, in which a current can die away and a meter follow it
_OFF_SHARE = 0.02  # Of the current limit: less than this is a meter's offset
_RELAY_S = 1.0  # The longest that an output may take to reach the battery; an N7900's relay takes 46 ms
_RELAY_POLL_S = 0.02


class Outputs:
    """Currents are discharge-positive."""

    def __init__(self, sink: Instrument, source: Instrument, limits: Limits) -> None:
        """`sink` measures the voltage. For a bidirectional instrument, `source` is the same one."""
        self._sink, self._source, self._limits = sink, source, limits
        self.instruments: Sequence[Instrument] = (sink,) if sink is source else (source, sink)
        self._live: Instrument | None = None
        self._set_a = self._set_v = math.nan

    @property
    def blind_when_off(self) -> bool:
        return not self._sink.profile.measures_when_off

    def arm(self, watchdog_s: float) -> None:
        """With everything off, set the instruments' own protections and read them back."""
        for instrument in self.instruments:
            self._turn_off(instrument)
        limits = self._limits
        for instrument in self.instruments:
            instrument.protect(
                {
                    "min_voltage_v": limits.min_voltage_v,
                    "max_voltage_v": limits.max_voltage_v,
                    "max_current_a": self._largest_a(instrument),
                    "max_discharge_a": limits.max_discharge_a,
                    "max_charge_a": limits.max_charge_a,
                    "watchdog_s": watchdog_s,
                }
            )

    def connect_at_rest(self, ceiling_v: float) -> None:
        """Switch on at 0 A, and give the output's relay the time to close."""
        self.apply(0.0, ceiling_v)
        give_up_at = time.monotonic() + _RELAY_S
        while self._sink.voltage_v() < self._limits.min_voltage_v and time.monotonic() < give_up_at:
            time.sleep(_RELAY_POLL_S)

    def apply(self, current_a: float, ceiling_v: float) -> bool:
        """Draw a current, and tell whether that changed it. The source holds a charge below `ceiling_v`."""
        before = self._live, self._set_a
        resting = current_a == 0.0 and self._sink is not self._source
        wanted = None if resting else self._sink if current_a > 0.0 else self._source
        if self._live is not None and self._live is not wanted:
            self._turn_off(self._live)
            self._live, self._set_a, self._set_v = None, math.nan, math.nan
        if wanted is None:
            return before[0] is not None
        if wanted is self._source and ceiling_v != self._set_v:
            wanted.set_voltage(ceiling_v)
            self._set_v = ceiling_v
        if current_a != self._set_a:
            wanted.set_current(current_a)
            self._set_a = current_a
        if self._live is None:
            self._live = wanted
            wanted.command(wanted.profile.commands.on)
        return before != (wanted, current_a)

    def measure(self) -> tuple[float, float, float]:
        """The battery's current and voltage, and the voltage at a separate supply if that is on."""
        live = self._live
        if live is not None and live.has_tripped():
            raise LinkError(
                f"{live} has cut its output: a protection or its watchdog tripped, or it was switched off at "
                "its panel. Find out why before running again."
            )
        source_v = live.voltage_v() if live and live is not self._sink else math.nan
        return live.current_a() if live else 0.0, self._sink.voltage_v(), source_v

    def cut(self) -> None:
        """Tell every instrument to switch off, so that a dead link cannot delay another. For any thread."""
        for instrument in self.instruments:
            if instrument.identity:
                with suppress(Exception):
                    instrument.write(instrument.profile.commands.off)

    def switch_off(self) -> bool:
        """Switch off all that were identified, and verify it. False if none was."""
        self.cut()
        known = [instrument for instrument in self.instruments if instrument.identity]
        doubts = [doubt for instrument in known if (doubt := self._verify_off(instrument))]
        self._live = None
        if doubts:
            raise LinkError(
                "DANGER: THE OUTPUT MAY STILL BE ON. Disconnect the battery by hand, now.\n"
                + "\n".join(doubts)
            )
        for instrument in known:
            instrument.release()
        return bool(known)

    def _verify_off(self, instrument: Instrument) -> str:
        """Why the instrument cannot be taken to be off; empty if it is."""
        doubt = ""
        for attempt in range(_OFF_ATTEMPTS):
            try:
                if attempt:
                    time.sleep(_FALL_S)
                    instrument.connect()
                instrument.resynchronise()
                self._turn_off(instrument)
                current_a = instrument.current_a()
                if abs(current_a) <= _OFF_SHARE * self._largest_a(instrument):
                    return ""
                doubt = f"{instrument} says that it is off, but measures {abs(current_a):.3g} A."
            except Exception as error:  # Whatever went wrong, the next attempt and instrument must be tried
                doubt = str(error)
        return doubt

    def _turn_off(self, instrument: Instrument) -> None:
        instrument.write(instrument.profile.commands.off)
        if instrument.is_on():
            raise LinkError(f"{instrument} is still on after '{instrument.profile.commands.off}'.")

    def _largest_a(self, instrument: Instrument) -> float:
        discharge_a = self._limits.max_discharge_a if instrument is self._sink else 0.0
        return max(discharge_a, self._limits.max_charge_a if instrument is self._source else 0.0)
