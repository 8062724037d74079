"""An instrument profile: the commands of one family of instruments."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from estimator import stored

Role = Literal["load", "supply", "bidirectional", "thermometer"]

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
PROTECTIONS = (
    "min_voltage_v",
    "max_voltage_v",
    "max_current_a",
    "max_discharge_a",
    "max_charge_a",
    "watchdog_s",
)
"""The placeholders that a setting may hold."""

_SWITCHING = ("on", "off", "is_on", "set_current", "current", "voltage", "error")
_NEEDED: dict[Role, tuple[str, ...]] = {
    "load": _SWITCHING,
    "supply": (*_SWITCHING, "set_voltage"),
    "bidirectional": (*_SWITCHING, "set_voltage"),
    "thermometer": ("temperature",),
}


def _with(*placeholders: str, required: bool = False) -> AfterValidator:
    def check(command: str) -> str:
        if not re.fullmatch(r"[ -~]+", command):
            raise ValueError("a command is one line of plain ASCII.")
        found = PLACEHOLDER.findall(command)
        if len(found) > 1 or not set(found) <= set(placeholders) or (required and not found):
            names = " or ".join(f"{{{name}}}" for name in placeholders) or "no placeholder"
            raise ValueError(f"this command takes {names}{', once' if placeholders else ''}.")
        return command

    return AfterValidator(check)


Plain = Annotated[str, _with()]
Setter = Annotated[str, _with("value", required=True)]
Protective = Annotated[str, _with(*PROTECTIONS)]
Bits = tuple[Annotated[int, Field(ge=0, le=31)], ...]


def fill(command: str, values: Mapping[str, float]) -> str:
    """A command with a number in its placeholder."""
    return PLACEHOLDER.sub(lambda found: f"{round(values[found[1]], 5) + 0.0:.8g}", command)


class Setting(stored.Section):
    """A command that is read back before anything is switched on."""

    set: Protective
    query: Plain
    reply: str | None = None
    """What the query must answer, if that is not the command's last word."""


class Commands(stored.Section):
    """A load's current is positive when it discharges the battery, and a source's when it charges it."""

    on: Plain = ""
    off: Plain = ""
    is_on: Plain = ""
    set_current: Setter = ""
    set_voltage: Setter = ""
    current: Plain = ""
    voltage: Plain = ""
    temperature: Plain = ""
    error: Plain = ""
    status: Plain = ""


class OptionalProtection(stored.Section):
    """A protection that a run goes on without, and says so, if the instrument does not take it."""

    name: str
    prepare: tuple[Protective, ...] = ()
    settings: tuple[Setting, ...]
    finish: tuple[Plain, ...] = ()
    status: Plain
    tripped_bits: Bits


class Profile(stored.StoredFile):
    """An instrument profile as it is written."""

    role: Role
    models: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(min_length=1)]
    """The answer to *IDN? must hold one of these."""
    checked_against: tuple[str, ...] = ()
    line_end: Literal["\n", "\r\n"] = "\n"
    measures_when_off: bool = True
    tripped_bits: Bits = ()
    """The bits of the `status` reply that mean that a protection has cut the output."""
    prepare: tuple[Protective, ...] = ()
    """Sent with the output off, before the settings, and not read back."""
    commands: Commands
    settings: tuple[Setting, ...] = ()
    finish: tuple[Plain, ...] = ()
    """Sent once the output is verified off, to leave the instrument fit for its next user."""
    optional: tuple[OptionalProtection, ...] = ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name in _NEEDED[self.role]:
            if not getattr(self.commands, name):
                raise ValueError(f"commands.{name}: a {self.role} needs this key.")
        if bool(self.commands.status) != bool(self.tripped_bits):
            raise ValueError("commands.status and tripped_bits go together. Give both or neither.")
        if self.role == "load" and not self.measures_when_off:
            raise ValueError("measures_when_off: a load must, as it watches the voltage during rests.")
        if self.role != "thermometer" and not any(PLACEHOLDER.search(each.set) for each in self.settings):
            raise ValueError(
                "settings: none sets a protection. Add one with a limit, such as {max_voltage_v}."
            )
        return self

    @property
    def discharge_sign(self) -> float:
        """The sign that this instrument gives to a discharge."""
        return 1.0 if self.role == "load" else -1.0
