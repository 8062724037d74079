"""Signal maps for CAN: a TOML file that ties quantities to the signals of a DBC.

can_map = load_can_map("nissan-leaf")  # a bundled name or a path
can_map.rules("sensors")               # what the decoders and the encoder work from
"""

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import pydantic

from estimator import stored
from estimator.errors import InputError
from hil import samples
from hil.resources import bundled
from hil.signals.binder import Binder, Bus, MessageChecks, SignalSource
from hil.signals.dbc import Dbc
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


class CanMapFile(stored.StoredFile):
    """A CAN signal map as it is written."""

    dbc: str
    extends: str | None = None
    bus: Bus = None
    sensors: dict[str, SignalSource] = pydantic.Field(default_factory=dict)
    estimates: dict[str, SignalSource] = pydantic.Field(default_factory=dict)
    messages: dict[str, MessageChecks] = pydantic.Field(default_factory=dict)

    @pydantic.model_validator(mode="after")
    def _known_quantities(self) -> Self:
        for group, known in QUANTITIES.items():
            sources, known = getattr(self, group), known + (FLAGS_HIGH,) * (group == "estimates")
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
    written = stored.validate(CanMapFile, _extended(tables, path), path, KIND)
    dbc = Dbc(_find_dbc(written.dbc, path))
    try:
        return CanMap(path, dbc.path, _bind(written, dbc))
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


def _bind(written: CanMapFile, dbc: Dbc) -> dict[Group, tuple[FrameRule, ...]]:
    for name in written.messages:
        dbc.entry(name)
    sources: dict[tuple[Group, str, str | None], dict[str, SignalSource]] = defaultdict(dict)
    for group in QUANTITIES:
        for name, source in getattr(written, group).items():
            try:
                entry, _ = dbc.locate(source.signal)
            except InputError as error:
                raise InputError(f"{group}.{name}: {error}") from error
            sources[group, entry.name, source.bus or written.bus][name] = source
    entries = [dbc.entry(name) for _, name, _ in sources]
    rules: dict[Group, list[FrameRule]] = {group: [] for group in QUANTITIES}
    for (group, name, bus), entry, message in zip(sources, entries, dbc.parse(entries), strict=True):
        if isinstance(message, InputError):
            raise message
        checks = written.messages.get(name, MessageChecks())
        rules[group].append(Binder(dbc, entry, message).rule(bus, sources[group, name, bus], checks))
    return {group: _in_sending_order(rules[group], CLOSING[group]) for group in QUANTITIES}


def _in_sending_order(rules: list[FrameRule], closing: str) -> tuple[FrameRule, ...]:
    return tuple(
        sorted(rules, key=lambda rule: (rule.carries(closing), not rule.carries("time_s"), rule.key))
    )
