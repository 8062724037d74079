"""One instrument, driven by its profile."""

import math
import re
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, cast

from estimator.errors import InputError, LinkError, missing_extra
from hil.links.scpi.profile import OptionalProtection, Profile, Setting, fill

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

_ATTEMPTS = 3
_STRAY_LINES = 8
_LONGEST_REPLY = 1024
_OVERFLOW = 9e37  # SCPI's infinity and not-a-number lie above this
_READ_BACK_TOLERANCE = 0.003
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?) ?(?:V|A|C|CEL|S)?")
_SWITCH = {"OFF": 0.0, "ON": 1.0}


def parse_number(reply: str) -> float:
    """A number or a switch position; NaN for anything else."""
    word = reply.strip().upper()
    found = _NUMBER.fullmatch(word)
    value = float(found[1]) if found else _SWITCH.get(word, math.nan)
    return value if abs(value) < _OVERFLOW else math.nan


def _send_promptly(session: "MessageBasedResource") -> None:
    """Turn Nagle's algorithm off, or a query waits 40 to 200 ms for the command before it to be acknowledged.

    VISA libraries do that by default. PyVISA-py does not, and refuses the attribute for it.
    """
    back_end = getattr(session.visalib, "sessions", {}).get(session.session)
    if isinstance(link := getattr(back_end, "interface", None), socket.socket):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class Instrument:
    """Every failure is a `LinkError`. Currents are discharge-positive, whatever the instrument's own sign.

    Another thread may `write` at any time: it waits for the exchange that is under way.
    """

    def __init__(self, profile: Profile, resource: str, timeout_s: float, baud_rate: int = 9600) -> None:
        self.profile = profile
        self.resource = resource
        self.identity = ""
        self.odd_replies = 0
        self.notes: list[str] = []
        self._in_force: list[Profile | OptionalProtection] = []
        self._lock = threading.RLock()
        self._timeout_s = timeout_s
        self._baud_rate = baud_rate
        self._session: MessageBasedResource | None = None

    def __str__(self) -> str:
        return f"the {self.profile.role} at {self.resource}"

    def connect(self) -> None:
        """Open the link, afresh if it was open."""
        try:
            import pyvisa
        except ImportError as error:
            raise missing_extra("scpi", "A cycler") from error
        self.close()
        timeout_ms = math.ceil(1000 * self._timeout_s)
        with self._reporting("cannot be opened"):
            opened = pyvisa.ResourceManager().open_resource(self.resource, open_timeout=timeout_ms)
            self._session = session = cast("MessageBasedResource", opened)
            session.timeout = timeout_ms
            session.read_termination = "\n"
            session.write_termination = self.profile.line_end
            if isinstance(session, pyvisa.resources.SerialInstrument):
                session.baud_rate = self._baud_rate
            elif isinstance(session, pyvisa.resources.TCPIPSocket):
                _send_promptly(session)

    def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            with self._lock, suppress(Exception):
                session.close()

    def identify(self) -> None:
        """Refuse an instrument that the profile is not for, before it is sent anything else."""
        identity = self.query("*IDN?")
        if not any(model.upper() in identity.upper() for model in self.profile.models):
            raise InputError(
                f"{self} calls itself '{identity[:100]}', and its profile is for "
                f"{' or '.join(self.profile.models)}. Correct the resource or the profile in the rig file."
            )
        self.identity = identity

    def protect(self, protections: Mapping[str, float]) -> None:
        """Prepare the instrument, set its own protections, and read them back."""
        self.write("*CLS")
        self._in_force = [self.profile]
        self._set_up(self.profile, protections)
        for optional in self.profile.optional:
            try:
                self._set_up(optional, protections)
                self.number(optional.status)
                self._in_force.append(optional)
            except LinkError as error:
                self.notes.append(f"The instrument's own {optional.name} was not in force: {error}")
                self.resynchronise()
                for command in (*optional.finish, "*CLS"):
                    self.write(command)

    def release(self) -> None:
        """Disarm what would trip the instrument's next user. Only for an output that is verified off."""
        try:
            for command in [command for each in self._in_force for command in each.finish]:
                self.command(command)
        except LinkError as error:
            self.notes.append(f"A protection may still be armed: {error}")

    def _set_up(self, group: Profile | OptionalProtection, protections: Mapping[str, float]) -> None:
        for command in group.prepare:
            self.command(fill(command, protections))
        for setting in group.settings:
            self.command(fill(setting.set, protections))
        for setting in group.settings:
            self._read_back(setting, fill(setting.set, protections))

    def _read_back(self, setting: Setting, command: str) -> None:
        wanted = setting.reply or command.split()[-1]
        for _ in range(_ATTEMPTS):
            reply = self.query(setting.query)
            close = math.isclose(parse_number(reply), parse_number(wanted), rel_tol=_READ_BACK_TOLERANCE)
            if close or reply.upper() == wanted.upper():
                return
            self.resynchronise()
        raise LinkError(
            f"{self} answers '{reply[:40]}' to {setting.query} after '{command}', so that setting is not in "
            "force. Check the limits against the instrument's range, and the profile against its manual."
        )

    def set_current(self, current_a: float) -> None:
        value = self.profile.discharge_sign * current_a
        self.command(fill(self.profile.commands.set_current, {"value": value}))

    def set_voltage(self, voltage_v: float) -> None:
        self.command(fill(self.profile.commands.set_voltage, {"value": voltage_v}))

    def current_a(self) -> float:
        return self.profile.discharge_sign * self.number(self.profile.commands.current)

    def voltage_v(self) -> float:
        return self.number(self.profile.commands.voltage)

    def is_on(self) -> bool:
        return self.number(self.profile.commands.is_on) != 0.0

    def has_tripped(self) -> bool:
        """Whether an output that was switched on has been cut by the instrument, or at its panel."""
        registers = [(self.profile.commands.status, self.profile.tripped_bits)] + [
            (each.status, each.tripped_bits) for each in self._in_force if not isinstance(each, Profile)
        ]
        # A status register does not show the panel's switch, and the switch does not show a protection.
        return not self.is_on() or any(
            int(self.number(query)) & sum(1 << bit for bit in bits) for query, bits in registers if query
        )

    def command(self, command: str) -> None:
        """Send a command, and make sure that it was accepted."""
        self.write(command)
        if not self.profile.commands.error:
            return
        reply = self.query(self.profile.commands.error)
        if parse_number(reply.partition(",")[0]) != 0.0:
            raise LinkError(
                f"{self} refused '{command}': {reply[:100]}. "
                "Check the value against the instrument's range, and the profile against its manual."
            )

    def number(self, query: str) -> float:
        """Ask for a number, again if the reply is not one."""
        for _ in range(_ATTEMPTS):
            reply = self.query(query)
            if not math.isnan(value := parse_number(reply)):
                return value
            self.odd_replies += 1
            self.resynchronise()
        leads = "its probe, which may be open," if self.profile.role == "thermometer" else "its sense leads"
        raise LinkError(
            f"the readings are stale: {self} answered {query} {_ATTEMPTS} times without a number, last with "
            f"'{reply[:40]}'. Check its range, {leads} and its link."
        )

    def resynchronise(self) -> None:
        """Discard replies that are still on their way, which would be taken for those to later queries."""
        self.write("*IDN?")
        if not any(self._read("*IDN?").endswith(self.identity) for _ in range(_STRAY_LINES)):
            raise LinkError(f"{self} no longer identifies itself. Check its link.")

    def query(self, query: str) -> str:
        with self._lock:
            self.write(query)
            return self._read(query)

    def write(self, command: str) -> None:
        with self._lock, self._reporting(f"could not be sent '{command}'"):
            self._open_session().write(command)

    def _read(self, query: str) -> str:
        with self._lock, self._reporting(f"did not answer {query}"):
            reply = self._open_session().read_bytes(_LONGEST_REPLY, break_on_termchar=True)
        # Over USB a DL3021 pads its reply after the line's end.
        return reply.partition(b"\n")[0].decode("ascii", errors="replace").strip()

    def _open_session(self) -> "MessageBasedResource":
        if self._session is None:
            raise ConnectionError("the link is closed")
        return self._session

    @contextmanager
    def _reporting(self, failure: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # PyVISA's back ends raise every kind, the bare Exception included
            cause = str(error).rstrip(".")
            raise LinkError(f"{self} {failure}: {cause}. Check its power, cable and address.") from error
