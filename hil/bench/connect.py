"""Choosing the wire, and the link to a device under test."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from estimator import stored
from estimator.cell import Cell
from estimator.errors import InputError
from hil.bench.harness import Harness
from hil.bench.outside import OutsideDevice
from hil.bench.python_device import PythonDevice
from hil.bench.scenario import Scenario
from hil.bench.wires import CanWire, DirectWire, SerialWire, Wire
from hil.links.can_link import CanLink
from hil.links.lines import Column
from hil.links.serial_link import DEFAULT_BAUD, SerialLink
from hil.signals.can_map import DEFAULT_MAP, QUANTITIES, load_can_map
from hil.signals.source import KIND, Source, read_map

_FULL_MAP = "cellgauge-full"


@dataclass(frozen=True)
class Connection:
    """Where the device under test is. With no port, bus or object, it is the built-in estimator."""

    serial: str | None = None
    can: str | None = None
    signals: str | None = None
    baud: int | None = None
    bitrate: int | None = None
    timeout_s: float = 10.0
    reset_command: str | None = None
    python: Any = None
    shared: bool = False
    """Other runs use it too."""

    @property
    def is_linked(self) -> bool:
        return bool(self.serial or self.can)


class _Field(Source):
    column: Annotated[int, Field(ge=1)]


class _LineMap(stored.StoredFile):
    """The signal map of a serial device's answers."""

    estimates: dict[str, _Field]

    @model_validator(mode="after")
    def _known_quantities(self) -> Self:
        known = QUANTITIES["estimates"]
        for name in self.estimates:
            if name not in known:
                raise ValueError(f"estimates.{name}: unknown key.{stored.suggestion(name, known)}")
        if "soc" not in self.estimates:
            raise ValueError("estimates.soc: this key is missing.")
        return self


def connect(scenario: Scenario, cell: Cell, to: Connection, lockstep: bool) -> Harness[Any]:
    """A harness that is yet to be opened."""
    if to.serial and to.can:
        raise InputError("a device is on one link. Give --serial or --can, not both.")
    if to.python is not None and to.is_linked:
        raise InputError("a run has one device. Give --device, --serial or --can.")
    if (to.baud and not to.serial) or (to.bitrate and not to.can):
        raise InputError(
            "--baud goes with --serial, and --bitrate with --can. Add the link, or leave it out."
        )
    if to.reset_command and not to.is_linked:
        raise InputError("--reset-command is for an outside device. Add --serial or --can, or leave it out.")
    timing = lockstep, to.timeout_s, to.reset_command, to.shared
    if to.serial:
        columns = _answer_columns(to.signals) if to.signals and to.signals != DEFAULT_MAP else None
        port = SerialLink(to.serial, baud=to.baud or DEFAULT_BAUD, receives="estimates", columns=columns)
        return Harness(scenario, cell, SerialWire(), OutsideDevice(port, *timing))
    if to.can:
        can_map = load_can_map(to.signals)
        bus = CanLink(to.can, can_map, bitrate=to.bitrate, receives="estimates")
        return Harness(scenario, cell, CanWire(can_map), OutsideDevice(bus, *timing))
    resets = any(fault.kind == "reset" for fault in scenario.faults)
    device = None if to.python is None else PythonDevice(to.python, scenario.dt_s, resets, to.shared)
    if to.signals or scenario.link == "can":
        return Harness(scenario, cell, CanWire(load_can_map(to.signals or _FULL_MAP)), device)
    wire: Wire[Any] = SerialWire() if scenario.link == "serial" else DirectWire()
    return Harness(scenario, cell, wire, device)


def _answer_columns(signals: str) -> list[Column]:
    path, tables = read_map(signals)
    if "dbc" in tables:
        raise InputError(f"{path}: this signal map is for CAN. Use --can, or a map that names columns.")
    return [
        Column(
            name,
            field.column - 1,
            gain=field.sign * field.scale,
            offset=field.sign * field.offset,
            invalid=field.invalid,
        )
        for name, field in stored.validate(_LineMap, tables, path, KIND).estimates.items()
    ]
