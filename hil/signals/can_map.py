"""Signal maps for CAN: a TOML file that ties quantities to the signals of a DBC.

can_map = load_can_map("nissan-leaf")  # a bundled name or a path
can_map.rules("sensors")               # what the decoders and the encoder work from
"""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import pydantic

from estimator import stored
from estimator.errors import InputError
from hil import samples
from hil.resources import bundled
from hil.signals import j1939
from hil.signals.binder import Binder, MessageChecks, SignalSource, Word
from hil.signals.current import MEASURED, PARTS, check_source, recipe_for
from hil.signals.dbc import Dbc
from hil.signals.joining import COMBINED, Joiner
from hil.signals.rules import FLAGS_HIGH, FrameRule
from hil.signals.source import KIND, read_map

DEFAULT_MAP = "cellgauge"

Group = Literal["sensors", "estimates"]
QUANTITIES: dict[Group, tuple[str, ...]] = {
    "sensors": samples.REQUIRED + samples.OPTIONAL,
    "estimates": (
        *("time_s", "soc", "soc_sigma", "soc_min", "soc_max", "soe", "usable_ah", "usable_wh"),
        *("discharge_power_w", "charge_power_w", "voltage_model_v", "current_offset_a", "resistance_scale"),
        *("core_temperature_c", "surface_temperature_c", "heat_w", "capacity_ah", "soh", "flags"),
        *("capacity_sigma_ah", "innovation_ratio", "soc_display", "time_to_empty_s", "time_to_full_s"),
        *("discharge_limit_a", "charge_limit_a", "discharge_peak_a", "charge_peak_a"),
        *("discharge_continuous_a", "charge_continuous_a", "equivalent_cycles"),
    ),
}
CLOSING: dict[Group, str] = {"sensors": "current_a", "estimates": "soc"}
"""The quantity that every group has, and whose frame ends a set of frames."""
SOURCE = "source"
"""The key of `select` for a J1939 source address. Any other key is a signal."""

_ONLY_IN_MAPS: dict[Group, tuple[str, ...]] = {"sensors": PARTS, "estimates": (FLAGS_HIGH,)}


class CanMapFile(stored.StoredFile):
    """A CAN signal map as it is written."""

    dbc: str
    extends: str | None = None
    bus: Word | None = None
    protocol: Literal["j1939", "can"] | None = None
    select: dict[str, Word] = pydantic.Field(default_factory=dict)
    hold: pydantic.StrictBool = False
    sensors: dict[str, SignalSource] = pydantic.Field(default_factory=dict)
    estimates: dict[str, SignalSource] = pydantic.Field(default_factory=dict)
    messages: dict[str, MessageChecks] = pydantic.Field(default_factory=dict)

    @pydantic.model_validator(mode="after")
    def _known_quantities(self) -> Self:
        for group, known in QUANTITIES.items():
            for name, source in getattr(self, group).items():
                try:
                    _check(name, source, known + _ONLY_IN_MAPS[group])
                except ValueError as error:
                    raise ValueError(f"{group}.{name}: {error}") from None
        if self.sensors:
            recipe_for(self.sensors)
        if self.estimates and "soc" not in self.estimates:
            raise ValueError("estimates.soc: this key is missing.")
        return self


def _check(name: str, source: SignalSource, known: tuple[str, ...]) -> None:
    if name not in known:
        raise ValueError(
            f"unknown key.{stored.suggestion(name, known) or ' Use one of: ' + ', '.join(known) + '.'}"
        )
    if len(source.signal) > 1 and name not in COMBINED:
        raise ValueError(f"give one signal. Only {', '.join(COMBINED)} take a list.")
    check_source(name, source, has_width=True)


@dataclass(frozen=True)
class CanMap:
    """A map that has been checked against its database."""

    path: Path
    dbc_path: Path
    groups: dict[Group, tuple[FrameRule, ...]]
    joiner: Joiner
    source: int | None = None
    """The battery's J1939 address, if the user has chosen one."""
    hold: bool = False

    def quantities(self, group: Group) -> tuple[str, ...]:
        """The canonical names that the group gives or takes."""
        names = [quantity.name for rule in self.rules(group) for quantity in rule.quantities]
        return tuple(dict.fromkeys([*(name for name in names if name in QUANTITIES[group]), CLOSING[group]]))

    def has(self, group: Group) -> bool:
        return bool(self.groups[group])

    def rules(self, group: Group) -> tuple[FrameRule, ...]:
        """The group's messages in sending order: the time first, the closing quantity last."""
        if not self.has(group):
            raise InputError(
                f"{self.path}: this signal map has no [{group}] table. Add one, or use another map."
            )
        return self.groups[group]


def load_can_map(name_or_path: str | Path | None = None, select: Iterable[tuple[str, str]] = ()) -> CanMap:
    """A bundled map or a map file; by default, that of the project's own frames. `select` adds to its own."""
    path, tables = read_map(name_or_path or DEFAULT_MAP)
    if "dbc" not in tables:
        raise InputError(
            f"{path}: this signal map has no 'dbc' key, so it is not for CAN. "
            f"Add the key, or use one of: {', '.join(bundled_can_maps())}."
        )
    written = stored.validate(CanMapFile, _extended(tables, path), path, KIND)
    written = written.model_copy(update={"select": written.select | dict(select)})
    names = [
        name for source in written.sensors.values() for each in source.signal for name in each.split(".")
    ]
    dbc = Dbc(_find_dbc(written.dbc, path), names)
    try:
        return _bind(path, written, dbc)
    except InputError as error:
        raise InputError(f"{path}: not a usable {KIND}. Correct this:\n  {error}") from error


def bundled_can_maps() -> list[str]:
    return [name for name in stored.bundled_names(bundled("dbc")) if "dbc" in read_map(name)[1]]


def _extended(tables: dict[str, Any], path: Path) -> dict[str, Any]:
    """The map's tables, laid over those of the bundled map that it extends."""
    if (name := tables.get("extends")) is None:
        return tables
    if name not in (known := bundled_can_maps()):
        raise InputError(f"{path}: extends: '{name}' is no bundled CAN map. Use one of: {', '.join(known)}.")
    base = _extended(read_map(name)[1], path)
    shared = [key for key in base if isinstance(base[key], dict) and isinstance(tables.get(key), dict)]
    return base | tables | {key: base[key] | tables[key] for key in shared}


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


def _bind(path: Path, written: CanMapFile, dbc: Dbc) -> CanMap:
    for name in written.messages:
        dbc.entry(name)
    recipe = recipe_for(written.sensors) if written.sensors else MEASURED
    sources = _by_message(written, dbc)
    entries = [dbc.entry(name) for _, name, _ in sources]
    rules: dict[Group, list[FrameRule]] = {group: [] for group in QUANTITIES}
    for (group, name, bus), entry, message in zip(sources, entries, dbc.parse(entries), strict=True):
        if isinstance(message, InputError):
            raise message
        binder = Binder(dbc, entry, message, written.protocol, written.select if group == "sensors" else None)
        rules[group].append(
            binder.rule(bus, sources[group, name, bus], written.messages.get(name, MessageChecks()))
        )
    closing = CLOSING | {"sensors": recipe.parts[0]}
    groups = {group: _in_sending_order(rules[group], closing[group]) for group in QUANTITIES}
    lists = {
        name: tuple(_slots(name, each)) for name, each in written.sensors.items() if len(each.signal) > 1
    }
    can_map = CanMap(path, dbc.path, groups, Joiner(recipe, lists), hold=written.hold)
    signals = {line.signal for entry in entries for line in entry.signals}
    for key, value in written.select.items():
        if key == SOURCE and any(rule.any_source for rule in rules["sensors"]):
            can_map = replace(can_map, source=_address(value))
        elif key not in signals:
            raise InputError(
                f"select: '{key}' is no signal of the map's messages.{stored.suggestion(key, signals)} "
                f"Give such a signal or, for J1939, '{SOURCE}'. A bus is chosen with --bus."
            )
    return can_map


def _by_message(
    written: CanMapFile, dbc: Dbc
) -> dict[tuple[Group, str, str | None], dict[str, SignalSource]]:
    """The sources by group, message and bus, and then by slot, with one signal each."""
    sources: dict[tuple[Group, str, str | None], dict[str, SignalSource]] = defaultdict(dict)
    for group in QUANTITIES:
        for name, source in getattr(written, group).items():
            for slot, signal in _slots(name, source).items():
                try:
                    entry, _ = dbc.locate(signal)
                except InputError as error:
                    raise InputError(f"{group}.{name}: {error}") from error
                sources[group, entry.name, source.bus or written.bus][slot] = source.model_copy(
                    update={"signal": (signal,)}
                )
    return sources


def _slots(name: str, source: SignalSource) -> dict[str, str]:
    if len(source.signal) == 1:
        return {name: source.signal[0]}
    return {f"{name} {number}": signal for number, signal in enumerate(source.signal, start=1)}


def _address(written: str) -> int:
    for base in (10, 16):
        with suppress(ValueError):
            if 0 <= (address := int(written, base)) <= j1939.SOURCE_BITS:
                return address
            break
    raise InputError(f"select: {SOURCE} cannot be '{written}'. Give an address from 0 to 255, or as in 0xF3.")


def _in_sending_order(rules: list[FrameRule], closing: str) -> tuple[FrameRule, ...]:
    return tuple(
        sorted(rules, key=lambda rule: (rule.carries(closing), not rule.carries("time_s"), rule.key))
    )
