"""One emulated instrument: it understands the commands of its profile, and no others."""

import math
import re
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from hil.bench.emulator import protocol
from hil.bench.emulator.models import CYCLE_S, DEFAULT_CYCLES, model_of
from hil.links.scpi.instrument import parse_number
from hil.links.scpi.profile import PLACEHOLDER, OptionalProtection, Profile, Setting

Failure = Literal["silent", "garbled", "frozen", "stuck-on", "forgetful", "open", "zero"]
"""It stops answering, answers no numbers, repeats its readings, ignores 'off', drops its protections, loses
its probe, or reads 0."""

Handler = Callable[[float], str | None]

_QUEUE_LENGTH = 20
_NOISE = {"current": 2e-4, "voltage": 1e-4, "temperature": 0.02}
_ROOM_C = 23.0  # What an open thermocouple reads: the meter's own terminals
_OVERLOAD = "+9.90000000E+37"
_ODD_REPLIES = ("9.91E+37", "", "\x00?\xff", "OVERLOAD", "\n")


def _protections_of(settings: tuple[Setting, ...]) -> list[str]:
    return [name for setting in settings for name in PLACEHOLDER.findall(setting.set)]


class Unit:
    """`terminals` holds the true current (discharge-positive), voltage and temperature."""

    def __init__(self, profile: Profile, random: np.random.Generator, odd_share: float = 0.0) -> None:
        self.profile, self.model = profile, model_of(profile)
        self.failure: Failure | None = None
        self.on = self.tripped = False
        self.set_a, self.set_v = 0.0, 0.0
        self.protections: dict[str, float] = {}
        self.terminals = dict.fromkeys(_NOISE, 0.0)
        self.heard_at = time.monotonic()
        self.busy_s = 0.0
        """How long the last line took to carry out."""
        self._connects_at = -math.inf
        self._tripped_by: Profile | OptionalProtection = profile
        self._random, self._odd_share = random, odd_share
        self._errors: deque[str] = deque(maxlen=_QUEUE_LENGTH)
        self._settings: dict[str, str] = {}
        self._readings: dict[str, float] = {}
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._learn_profile()

    @property
    def live(self) -> bool:
        """Whether the output reaches the battery."""
        return self.on and not self.tripped and time.monotonic() >= self._connects_at

    def learn(self, template: str, handler: Handler) -> None:
        """`handler` is given the number in the template's placeholder, and returns any reply."""
        if template:
            pattern = r"(\S+)".join(map(re.escape, PLACEHOLDER.split(template.lstrip(":"))[::2]))
            self._handlers.append((re.compile(f":?{pattern}", re.IGNORECASE), handler))

    def answer(self, line: str) -> str | None:
        if self.failure == "silent":
            return None
        self.heard_at, self.busy_s = time.monotonic(), 0.0
        for pattern, handler in self._handlers:
            if found := pattern.fullmatch(line):
                value = parse_number(found[1]) if pattern.groups else 0.0
                return self.refuse('-104,"Data type error"') if math.isnan(value) else handler(value)
        return self.refuse('-113,"Undefined header"')

    def refuse(self, error: str = '-222,"Data out of range"') -> str | None:
        self._errors.append(error)
        return None

    def protect(self) -> None:
        """Cut the output if a protection that was set is passed."""
        passed = {
            "max_voltage_v": self.terminals["voltage"],
            "max_current_a": abs(self.terminals["current"]),
            "max_discharge_a": self.terminals["current"],
            "max_charge_a": -self.terminals["current"],
            "watchdog_s": time.monotonic() - self.heard_at,
        }
        for name, value in passed.items():
            # A watchdog that is left armed latches with the output off too.
            if value > self.protections.get(name, math.inf) and (self.live or name == "watchdog_s"):
                # An instrument with a status register keeps its switch as it was programmed.
                self.tripped = bool(self.profile.tripped_bits)
                self.on &= self.tripped
                optional = (each for each in self.profile.optional if name in _protections_of(each.settings))
                self._tripped_by = next(optional, self.profile)

    def _learn_profile(self) -> None:
        profile, commands = self.profile, self.profile.commands
        self.learn("*IDN?", lambda _: f"{protocol.MAKER},{profile.models[0]},0,1")
        self.learn("*CLS", lambda _: self._errors.clear())
        self.learn(commands.error, lambda _: self._errors.popleft() if self._errors else '+0,"No error"')
        for quantity in _NOISE:
            self.learn(getattr(commands, quantity), partial(self._measure, quantity))
        self.learn(commands.status, partial(self._status, profile))
        self.learn(
            commands.is_on, lambda _: ("OFF", "ON")[self.on] if profile.role == "supply" else f"{self.on:d}"
        )
        self.learn(commands.on, partial(self._switch, True))
        self.learn(commands.off, partial(self._switch, False))
        self.learn(commands.set_current, self._set_current)
        self.learn(commands.set_voltage, self._set_voltage)
        self._learn_settings(profile)
        for optional in profile.optional:
            self.learn(optional.status, partial(self._status, optional))
            self._learn_settings(optional)

    def _learn_settings(self, group: Profile | OptionalProtection) -> None:
        for command in group.prepare:
            self.learn(command, self._clear_trip)
        for setting in group.settings:
            self.learn(setting.set, partial(self._keep, setting))
            self.learn(setting.query, partial(self._recall, setting))
        for command in group.finish:
            self.learn(command, partial(self._disarm, group))

    def _status(self, group: Profile | OptionalProtection, _: float) -> str:
        return f"+{(self.tripped and self._tripped_by is group) << group.tripped_bits[0]}"

    def _measure(self, quantity: str, _: float) -> str:
        if self.failure == "garbled" or self._random.random() < self._odd_share:
            return _ODD_REPLIES[self._random.integers(len(_ODD_REPLIES))]
        if self.model.integration_query:
            self.busy_s = CYCLE_S * float(self._settings.get(self.model.integration_query, DEFAULT_CYCLES))
        if self.failure == "open" and self.model.probe_check_query in self._settings:
            return _OVERLOAD
        if self.failure == "zero":
            return f"{0.0:+.6E}"
        value = _ROOM_C if self.failure == "open" else self.terminals[quantity]
        if quantity == "current":
            value *= self.profile.discharge_sign
        elif quantity == "voltage" and not (self.live or self.profile.measures_when_off):
            value = 0.0
        if self.failure != "frozen" or quantity not in self._readings:
            self._readings[quantity] = value + self._random.normal(0.0, _NOISE[quantity])
        return f"{self._readings[quantity]:+.6E}"

    def _switch(self, on: bool, _: float) -> None:
        if on and not self.on:
            self._connects_at = time.monotonic() + self.model.relay_s
        self.on = on or (self.on and self.failure == "stuck-on")

    def _set_current(self, value: float) -> str | None:
        if value < 0.0 and self.profile.role != "bidirectional":
            return self.refuse()
        self.set_a = self.profile.discharge_sign * value
        return None

    def _set_voltage(self, value: float) -> str | None:
        if value < 0.0:
            return self.refuse()
        self.set_v = value
        return None

    def _clear_trip(self, _: float) -> None:
        self.tripped = False

    def _keep(self, setting: Setting, value: float) -> None:
        found = PLACEHOLDER.search(setting.set)
        if found is None:
            self._settings[setting.query] = setting.reply or setting.set.split()[-1]
        elif self.failure != "forgetful":
            self.protections[found[1]] = value
            self._settings[setting.query] = f"{-value if '-{' in setting.set else value:+.6E}"

    def _disarm(self, group: Profile | OptionalProtection, _: float) -> None:
        """A profile's `finish` is taken to end its watchdog, and that of an optional protection all of it."""
        for name in ["watchdog_s"] if group is self.profile else _protections_of(group.settings):
            self.protections.pop(name, None)

    def _recall(self, setting: Setting, _: float) -> str:
        return self._settings.get(setting.query, "0")
