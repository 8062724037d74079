"""Signal maps for CAN: a TOML file that ties quantities to the signals of a DBC.

can_map = load_can_map("nissan-leaf")  # a bundled name or a path
can_map.rules("sensors")               # what the decoders and the encoder work from
"""

import math
import os
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import pydantic
from cantools.database import Message, Signal

from estimator import stored
from estimator.errors import InputError
from hil import samples
from hil.resources import bundled
from hil.signals.bits import Field
from hil.signals.checksum import Checksum
from hil.signals.dbc import Dbc, Entry
from hil.signals.rules import FrameRule, Quantity
from hil.signals.source import KIND, Source, read_map

DEFAULT_MAP = "cellgauge"

Group = Literal["sensors", "estimates"]
QUANTITIES: dict[Group, tuple[str, ...]] = {
    "sensors": samples.REQUIRED + samples.OPTIONAL,
    "estimates": (
        *("time_s", "soc", "soc_sigma", "soc_min", "soc_max", "soe", "usable_ah", "usable_wh"),
        *("discharge_power_w", "charge_power_w", "voltage_model_v", "current_offset_a", "resistance_scale"),
        *("core_temperature_c", "surface_temperature_c", "heat_w", "capacity_ah", "soh", "flags"),
    ),
}
CLOSING: dict[Group, str] = {"sensors": "current_a", "estimates": "soc"}
"""The quantity that every group has, and whose frame ends a set of frames."""

Bus = Annotated[str | None, pydantic.BeforeValidator(lambda bus: str(bus) if type(bus) is int else bus)]


class SignalSource(Source):
    """Where a quantity is: 'Message.Signal', or a signal name that is unique in the DBC."""

    signal: str
    bus: Bus = None


class MessageChecks(stored.Section):
    """What guards a message, and how often it is sent if the DBC does not say."""

    counter: str | None = None
    checksum: Checksum | None = None
    period_s: float | None = pydantic.Field(None, gt=0)


class CanMapFile(stored.StoredFile):
    """A CAN signal map as it is written."""

    dbc: str
    bus: Bus = None
    sensors: dict[str, SignalSource] = pydantic.Field(default_factory=dict)
    estimates: dict[str, SignalSource] = pydantic.Field(default_factory=dict)
    messages: dict[str, MessageChecks] = pydantic.Field(default_factory=dict)

    @pydantic.model_validator(mode="after")
    def _known_quantities(self) -> Self:
        for group, known in QUANTITIES.items():
            sources = getattr(self, group)
            for name in sources:
                if name not in known:
                    hint = stored.suggestion(name, known) or f" Use one of: {', '.join(known)}."
                    raise ValueError(f"{group}.{name}: unknown key.{hint}")
            if sources and CLOSING[group] not in sources:
                raise ValueError(f"{group}.{CLOSING[group]}: this key is missing.")
        return self


@dataclass(frozen=True)
class CanMap:
    """A map that has been checked against its DBC."""

    path: Path
    dbc_path: Path
    groups: dict[Group, tuple[FrameRule, ...]]

    def has(self, group: Group) -> bool:
        return bool(self.groups[group])

    def rules(self, group: Group) -> tuple[FrameRule, ...]:
        """The group's messages in sending order: the time first, the closing quantity last."""
        if not self.has(group):
            raise InputError(
                f"{self.path}: this signal map has no [{group}] table. Add one, or use another map."
            )
        return self.groups[group]


def load_can_map(name_or_path: str | Path | None = None) -> CanMap:
    """A bundled map or a map file; by default, that of the project's own frames."""
    path, tables = read_map(name_or_path or DEFAULT_MAP)
    if "dbc" not in tables:
        raise InputError(
            f"{path}: this signal map has no 'dbc' key, so it is not for CAN. "
            f"Add the key, or use one of: {', '.join(bundled_can_maps())}."
        )
    written = stored.validate(CanMapFile, tables, path, KIND)
    dbc = Dbc(_find_dbc(written.dbc, path))
    try:
        for name in written.messages:
            dbc.entry(name)
        return CanMap(path, dbc.path, {group: _rules(written, group, dbc) for group in QUANTITIES})
    except InputError as error:
        raise InputError(f"{path}: not a usable {KIND}. Correct this:\n  {error}") from error


def bundled_can_maps() -> list[str]:
    return [name for name in stored.bundled_names(bundled("dbc")) if "dbc" in read_map(name)[1]]


def _find_dbc(name: str, map_path: Path) -> Path:
    shipped = {key: path for path in bundled("dbc").glob("*.dbc") for key in (path.name, path.stem)}
    beside = map_path.parent / name.replace("\\", "/")
    if os.path.isfile(beside):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return beside
    if name in shipped:
        return shipped[name]
    raise InputError(
        f"{map_path}: dbc: there is no file {beside}. Give a path relative to the map, or one of: "
        f"{', '.join(sorted(key for key in shipped if key.endswith('.dbc')))}."
    )


def _rules(written: CanMapFile, group: Group, dbc: Dbc) -> tuple[FrameRule, ...]:
    sources: dict[tuple[str, str | None], dict[str, SignalSource]] = defaultdict(dict)
    for name, source in getattr(written, group).items():
        try:
            entry, _ = dbc.locate(source.signal)
        except InputError as error:
            raise InputError(f"{group}.{name}: {error}") from error
        sources[entry.name, source.bus or written.bus][name] = source
    rules = [
        Binder(dbc, dbc.entry(message)).rule(bus, wanted, written.messages.get(message, MessageChecks()))
        for (message, bus), wanted in sources.items()
    ]
    rules.sort(key=lambda rule: (rule.carries(CLOSING[group]), not rule.carries("time_s"), rule.key))
    return tuple(rules)


def _as_ratio(gain: float, offset: float) -> tuple[float, float, float]:
    """Gain and offset over a common divisor, as whole numbers if they are short decimals."""
    exact = [Fraction(f"{number:.15g}") for number in (gain, offset)]
    divisor = math.lcm(*(number.denominator for number in exact))
    if divisor > 10**12 or max(map(abs, exact)) > 10**12:
        return gain, offset, 1.0
    return float(exact[0] * divisor), float(exact[1] * divisor), float(divisor)


class Binder:
    """Looks up, and checks, the signals of one message that a map uses."""

    def __init__(self, dbc: Dbc, entry: Entry) -> None:
        self._dbc, self._entry = dbc, entry
        self.message: Message = dbc.parse(entry)
        self._needed_bytes = 0

    def rule(self, bus: str | None, sources: dict[str, SignalSource], checks: MessageChecks) -> FrameRule:
        entry, self._needed_bytes = self._entry, 0
        quantities = tuple(self._quantity(name, source) for name, source in sources.items())
        counter = self._field(self._signal(checks.counter)) if checks.counter else None
        checksum_byte = self._whole_byte(checks.checksum.signal) if checks.checksum else 0
        return FrameRule(
            name=entry.name,
            key=entry.key,
            length=entry.length,
            bus=bus,
            period_s=checks.period_s or entry.period_s,
            quantities=quantities,
            counter=counter,
            checksum=checks.checksum,
            checksum_byte=checksum_byte,
            needed_bytes=entry.length if checks.checksum else self._needed_bytes,
        )

    def _signal(self, name: str) -> Signal:
        _, name = self._dbc.locate(f"{self._entry.name}.{name.rpartition('.')[2]}")
        found = [signal for signal in self.message.signals if signal.name == name]
        if len(found) > 1:
            raise self._fault(found[0], "is declared twice. Rename one")
        return found[0]

    def _fault(self, signal: Signal, cause: str) -> InputError:
        line = next(line.number for line in self._entry.signals if line.signal == signal.name)
        return InputError(f"{self._dbc.path}, line {line}: signal '{signal.name}' {cause}.")

    def _field(self, signal: Signal) -> Field:
        if signal.length not in ((32, 64) if signal.is_float else range(1, 65)):
            raise self._fault(signal, f"cannot have {signal.length} bits. Correct its length")
        field = Field.of(signal)
        if signal.start < 0 or field.end > self._entry.length:
            raise self._fault(signal, f"does not fit in {self._entry.length} bytes. Correct its start bit")
        self._needed_bytes = max(self._needed_bytes, field.end)
        return field

    def _whole_byte(self, name: str) -> int:
        signal = self._signal(name)
        field = self._field(signal)
        if field.bits != 8 or len(field.pieces) != 1:
            raise self._fault(signal, "is not one whole byte. Leave this checksum out of the map")
        return field.end - 1

    def _quantity(self, name: str, source: SignalSource) -> Quantity:
        signal = self._signal(source.signal)
        field = self._field(signal)
        gain = source.sign * source.scale * float(signal.scale)
        offset = source.sign * (source.scale * float(signal.offset) + source.offset)
        if gain == 0 or not math.isfinite(gain + offset):
            raise self._fault(signal, f"ends up with scale {gain:g} and offset {offset:g}. Correct them")
        invalid = tuple(self._marker(signal, field, value) for value in source.invalid)
        return Quantity(name, field, *_as_ratio(gain, offset), invalid, self._selectors(signal))

    def _marker(self, signal: Signal, field: Field, value: float) -> float:
        lowest, highest = field.limits
        if field.floating and lowest <= value <= highest:
            return float(np.dtype(f"f{field.bits // 8}").type(value))
        # Data sheets give a signed signal's marker as a bit pattern, such as 0x8000.
        if field.signed and highest < value < 1 << field.bits:
            value -= 1 << field.bits
        if not (value.is_integer() and float(lowest) <= value <= float(highest)):
            raise self._fault(
                signal, f"never has the raw value {value:g}. List raw values, before any scale, as invalid"
            )
        return value

    def _selectors(self, signal: Signal) -> tuple[tuple[Field, tuple[int, ...]], ...]:
        selectors: list[tuple[Field, tuple[int, ...]]] = []
        while signal.multiplexer_ids or signal.multiplexer_signal:
            endless = len(selectors) == len(self.message.signals)
            if endless or not (signal.multiplexer_ids and signal.multiplexer_signal):
                raise self._fault(signal, "is multiplexed, but by no single signal. Mark one with M")
            values = tuple(signal.multiplexer_ids)
            signal = self._signal(signal.multiplexer_signal)
            selectors.append((self._field(signal), values))
        return tuple(selectors)
