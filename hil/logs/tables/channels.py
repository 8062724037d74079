"""From a chosen column to a canonical quantity: its unit, its invalid values, and which sensor to trust."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings, NeedsMap, ReadOptions
from hil.logs.tables import numbers
from hil.logs.tables.batteries import several_batteries
from hil.logs.tables.grid import Cells
from hil.logs.tables.layouts import Layout
from hil.logs.tables.long import LongTable
from hil.logs.tables.selection import ELECTRICAL, Choice
from hil.logs.tables.table import Table
from hil.signals.table_map import EVERY_CELL
from hil.signals.units import Unit, canonical_unit, find_unit, symbols_of, units_of
from hil.text import shell_word

_HIGHEST_PACK_V = 1500.0
_HIGHEST_CELL_V = 6.0
_HIGHEST_CELL_A = 300.0
_HIGHEST_PACK_A = 3000.0
_PLAUSIBLE_C = (-60.0, 100.0)
OPEN_INPUT_C = (0.0, -40.0, -50.0, -55.0)  # Nothing, or the bottom of a sensor's range
_DOUBTFUL_C = 62.0
_KELVIN = (200.0, 400.0)
_COMBINED: dict[str, Callable[[Floats, Floats], Floats]] = {
    "cell_min_v": np.fmin,
    "cell_max_v": np.fmax,
    "temperature_min_c": np.fmin,
    "temperature_max_c": np.fmax,
}
EXTREMES_C = ("temperature_min_c", "temperature_max_c")
_EMPTY_SLOT = (0.0, 65.535, 65_535.0)
_IN_CELLS = "units in the cells"
_UNITS_IN_NAMES = {"mamps": "ma", "mamphr": "mah", "mvolts": "mv", "ma": "ma", "mv": "mv"}
_SAY_THE_UNIT = "Put the unit in the header, or in a signal map given with --signals."


@dataclass(frozen=True)
class Channel:
    """Turns cells into one quantity."""

    table: Table
    quantity: str
    choice: Choice
    unit: Unit

    def each(self, cells: Cells) -> list[Floats]:
        return [self.column(cells, index) for index in self.choice.indices]

    def values(self, cells: Cells) -> Floats:
        return combined(self.quantity, self.each(cells))

    def column(self, cells: Cells, index: int, markers: bool = False) -> Floats:
        """With `markers`, the values that a map lists as invalid are left in."""
        raw, source = self.table.floats(cells, index), self.choice.source
        if source:
            raw = raw if markers else np.where(np.isin(raw, source.invalid), np.nan, raw)
            raw = source.as_signed(raw)
        values = self.unit.to_canonical(abs(raw) if source and source.absolute else raw)
        if cells[index].dtype == pl.String and np.isnan(raw).sum() > cells[index].null_count():
            own = self.table.with_units(cells, index, self.quantity)
            if source:
                own = np.where(np.isin(own, source.invalid), np.nan, abs(own) if source.absolute else own)
            values = np.where(np.isnan(own), values, own)
        return source.sign * values + 0.0 if source else values


def combined(quantity: str, columns: list[Floats]) -> Floats:
    """The lowest or highest of those that have a reading for a cell extreme, else their mean."""
    if len(columns) == 1:
        return columns[0]
    if quantity in _COMBINED:
        return reduce(_COMBINED[quantity], columns)
    counts = np.isfinite(columns).sum(axis=0)
    return np.asarray(np.nansum(columns, axis=0) / np.where(counts, counts, np.nan))


def _peak(raw: Floats) -> float:
    return float(np.quantile(abs(raw), 0.99))


def _is_one_cell(voltage_v: Floats) -> bool:
    """By most readings, as a pack that is waking up reads 0 V."""
    return bool((voltage_v < _HIGHEST_CELL_V).sum() > (voltage_v >= _HIGHEST_CELL_V).sum())


def likely_unit(quantity: str, raw: Floats) -> tuple[Unit, str | None]:
    """The unit that readings of this size suggest, and any reason to doubt it."""
    units, usual = units_of(quantity), canonical_unit(quantity)
    middle, peak = (float(np.median(abs(raw))), raw.max()) if len(raw) else (0.0, 0.0)
    if quantity.endswith("_v") and middle > (_HIGHEST_PACK_V if quantity == "voltage_v" else 100):
        return units["mv"], None
    if quantity.endswith("_c") and _KELVIN[0] < middle < _KELVIN[1]:
        return units["k"], None
    if quantity.endswith("_c") and middle > _DOUBTFUL_C:
        return usual, f"readings around {middle:g} may be °F or °C"
    if quantity == "reference_soc" and peak > 1.5:
        return units["pct"], f"readings around {middle:g} are no percentage" if middle > 110 else None
    return usual, "it may be in km/h, mph or m/s" if quantity == "speed_m_s" else None


@dataclass
class ChannelFinder:
    """Settles each quantity's unit and sensor from a sample of the table."""

    table: Table
    layout: Layout
    sample: Cells
    options: ReadOptions
    findings: Findings

    def find(self, choices: dict[str, Choice]) -> dict[str, Channel]:
        channels: dict[str, Channel] = {}
        # The voltage first, as it tells how large a current is believable.
        for quantity in sorted(choices, key=lambda quantity: quantity != "voltage_v"):
            choice = self._used_slots(choices[quantity]) if quantity == EVERY_CELL else choices[quantity]
            unit = self._unit(quantity, choice, channels.get("voltage_v")) if choice.headers else None
            if not unit:
                continue
            channel = Channel(self.table, quantity, choice, unit)
            if choice.source or quantity == EVERY_CELL:
                channels[quantity] = channel
            elif quantity.endswith("_c"):
                channels |= self._thermometers(channel, channels.get("voltage_v"))
            elif self._rivals_agree(channel):
                channels[quantity] = _narrowed(channel, [0])
        self._check_one_way(channels)
        return channels

    def _used_slots(self, choice: Choice) -> Choice:
        """A BMS built for more cells than the pack has fills the rest of its columns with a marker."""
        empty = []
        for header in choice.headers:
            raw = self.table.floats(self.sample, header.index)
            if self.sample[header.index].dtype == pl.String:
                raw = np.fmax(raw, self.table.with_units(self.sample, header.index, EVERY_CELL))
            markers = np.isin(raw, _EMPTY_SLOT)
            if markers.any() and (markers | np.isnan(raw)).all():
                empty.append(header)
        used = tuple(header for header in choice.headers if header not in empty)
        if empty:
            note = (
                f"left out {Choice(tuple(empty)).label}, which read nothing: the pack has {len(used)} cells"
            )
            if used and used[-1].index > empty[0].index:
                self.findings.warnings.append(
                    f"{note}. If a cell belongs there, it or its sense wire is dead."
                )
            else:
                self.findings.assumed.append(note)
        return replace(choice, headers=used)

    def _check_one_way(self, channels: dict[str, Channel]) -> None:
        """A BMS names its limits much as a logger names the current each way, but gives both at once."""
        ways = [one for name, one in channels.items() if name.startswith(("discharging_", "charging_"))]
        if len(ways) == 2 and not ways[0].choice.source:
            sizes = np.abs([way.values(self.sample) for way in ways])
            sizes = sizes[:, np.isfinite(sizes).all(axis=0)]
            if sizes.size and np.mean(sizes.min(axis=0) > 0.1 * sizes.max()) > 0.8:
                raise self._fault(
                    ways[0].choice,
                    f"flows at the same time as {ways[1].choice.label}, so these may be limits. "
                    "Name the battery's current, or these two, in a signal map given with --signals.",
                )

    def _fault(self, choice: Choice, cause: str) -> InputError:
        kind = NeedsMap if "signal map" in cause else InputError
        return kind(f"{self.table.place}, column {choice.label}: {cause}")

    def _unit(self, quantity: str, choice: Choice, voltage: Channel | None) -> Unit | None:
        """None leaves an optional quantity out."""
        source, written = choice.source, choice.unit
        if quantity.endswith("_a") and self.options.current_unit:
            written = self.options.current_unit
        elif source and source.is_scaled:
            return Unit("as mapped", source.scale, source.offset)
        elif choice.headers[0].text.lower() == quantity and not choice.headers[0].stated_unit:
            self._question_canonical(quantity, choice, voltage)
            return canonical_unit(quantity)
        if quantity.endswith("_c") and re.fullmatch(r"T\d+", written):
            written = ""  # Digatron names the input where the unit belongs.
        if not written:
            raw = self._raw(choice)
            if not len(raw) and any(map(numbers.is_reading, self.table.sample_of(choice.indices[0]))):
                return canonical_unit(quantity)._replace(symbol=_IN_CELLS)
            if quantity.endswith("_w") and self._may_be_kilowatts(raw, voltage):
                raise self._fault(choice, f"has no unit, and {_peak(raw):g} may be W or kW. {_SAY_THE_UNIT}")
            if quantity.endswith("_a") and self._may_be_milliamps(choice, raw, voltage):
                raise self._fault(
                    choice,
                    f"has no unit, and {_peak(raw):g} may be milliamps. "
                    "Give --current-unit mA or --current-unit A.",
                )
            return self._unstated_unit(quantity, choice, raw)
        if unit := find_unit(quantity, written):
            return unit
        cause = f"'{written}' is none of the units {symbols_of(quantity)}"
        if quantity in ELECTRICAL or source:
            remedy = "Give --current-unit." if quantity.endswith("_a") else _SAY_THE_UNIT
            raise self._fault(choice, f"{cause}. {remedy}")
        self._leave_out(choice, cause)
        return None

    def _raw(self, choice: Choice) -> Floats:
        raw = np.concatenate([self.table.floats(self.sample, index) for index in choice.indices])
        return np.asarray(raw[np.isfinite(raw)])

    def _question_canonical(self, quantity: str, choice: Choice, voltage: Channel | None) -> None:
        """A canonical name is taken at its word, but readings of the wrong size get a warning."""
        if not len(raw := self._raw(choice)) or quantity == "speed_m_s":
            return
        unit, doubt = likely_unit(quantity, raw)
        if quantity == "current_a" and self._exceeds_amperes(raw, voltage):
            advice = f"{_peak(raw):g} may be milliamps. If so, give --current-unit mA."
        elif doubt or unit != canonical_unit(quantity):
            doubt = doubt or f"readings around {np.median(raw):g} may be in {unit.symbol}"
            advice = f"{doubt}. To convert them, give their unit in a signal map, with --signals."
        else:
            return
        self.findings.warnings.append(f"{choice.label} is read in the unit of that name, but {advice}")

    def _unstated_unit(self, quantity: str, choice: Choice, raw: Floats) -> Unit | None:
        if spelling := _UNITS_IN_NAMES.get(choice.headers[0].name):
            return units_of(quantity)[spelling]
        by_convention = self.layout.is_cycler or self.layout.implies_units or choice.source is not None
        unit, doubt = likely_unit(quantity, raw)
        if doubt and not by_convention:
            if quantity == "temperature_c":
                raise self._fault(choice, f"{doubt}. {_SAY_THE_UNIT}")
            self._leave_out(choice, doubt)
            return None
        if len(raw) and (unit != canonical_unit(quantity) or not by_convention):
            self.findings.assumed.append(f"{choice.label} gives no unit: taken as {unit.symbol}")
        return unit

    def _leave_out(self, choice: Choice, cause: str) -> None:
        self.findings.warnings.append(f"left out {choice.label}: {cause}. {_SAY_THE_UNIT}")

    def _may_be_milliamps(self, choice: Choice, raw: Floats, voltage: Channel | None) -> bool:
        settled = self.layout.is_known or choice.headers[0].name in _UNITS_IN_NAMES or not len(raw)
        return not settled and self._exceeds_amperes(raw, voltage)

    def _may_be_kilowatts(self, raw: Floats, voltage: Channel | None) -> bool:
        """Whether, as watts, it would never draw an ampere from a pack."""
        voltage_v = np.nanmax(voltage.values(self.sample), initial=0.0) if voltage else 0.0
        return bool(raw.any() and voltage_v > _HIGHEST_CELL_V and abs(raw).max() < voltage_v)

    def _exceeds_amperes(self, raw: Floats, voltage: Channel | None) -> bool:
        peak = _peak(raw)
        one_cell = voltage is not None and _is_one_cell(voltage.values(self.sample))
        beside_millivolts = voltage is not None and voltage.unit.gain < 1 and peak > 30
        return beside_millivolts or peak > (_HIGHEST_CELL_A if one_cell else _HIGHEST_PACK_A)

    def _rivals_agree(self, channel: Channel) -> bool:
        """Whether the first of the columns may stand for them all."""
        choice, (first, *others) = channel.choice, channel.each(self.sample)
        if all(np.array_equal(first, other, equal_nan=True) for other in others):
            return True
        cause = f"several columns could be {channel.quantity}"
        if channel.quantity not in ELECTRICAL or self.layout.is_known:
            self.findings.warnings.append(f"{cause} ({choice.label}): took the first")
            return True
        if isinstance(self.table, LongTable) and (apart := self.table.telling_apart(choice.headers)):
            raise several_batteries(self.table, *apart)
        header = choice.headers[0]
        twin = sum(other.full_text == header.full_text for other in choice.headers) > 1
        example = shell_word(f"{channel.quantity}={header.index + 1 if twin else header.full_text}")
        raise self._fault(
            choice, f"{cause}. Choose the battery's, as in --select {example}, or name it in a signal map."
        )

    def _thermometers(self, channel: Channel, voltage: Channel | None) -> dict[str, Channel]:
        """Of rival thermometers the warmest, which is the one on the cell. A pack's give extremes too."""
        quantity, choice = channel.quantity, channel.choice
        if choice.headers[0].text.lower() == quantity:
            return {quantity: _narrowed(channel, [0])}
        readings = channel.each(self.sample)
        warmth = [self._warmth_c(quantity, column) for column in readings]
        connected = [at for at, warm_c in enumerate(warmth) if warm_c > -np.inf]
        if not connected:
            self.findings.warnings.append(f"left out {choice.label}: no sensor seems to be connected")
            return {}
        if quantity in EXTREMES_C:
            return {quantity: _narrowed(channel, connected)}
        found = {quantity: _narrowed(channel, [int(np.argmax(warmth))])}
        if len(readings) > 1:
            warmest = found[quantity].choice.label
            self.findings.assumed.append(f"{quantity} is {warmest}, the warmest of {choice.label}")
        of_pack = voltage and not self.layout.is_cycler and not _is_one_cell(voltage.values(self.sample))
        if quantity == "temperature_c" and len(connected) > 1 and of_pack:
            found |= {name: replace(_narrowed(channel, connected), quantity=name) for name in EXTREMES_C}
        return found

    def _warmth_c(self, quantity: str, readings_c: Floats) -> float:
        """The mean, or -inf for the values that loggers write for an open input."""
        known_c = readings_c[np.isfinite(readings_c)]
        if not len(known_c):
            return _PLAUSIBLE_C[0]
        if quantity == "ambient_c" and not self.layout.is_cycler:
            idle = False  # A chamber may well be set to 0 °C.
        else:
            idle = bool(np.isin(known_c, 0.0 if self.layout.is_cycler else OPEN_INPUT_C).all())
        plausible = _PLAUSIBLE_C[0] < np.median(known_c) < _PLAUSIBLE_C[1]
        return float(known_c.mean()) if plausible and not idle else -np.inf


def _narrowed(channel: Channel, places: list[int]) -> Channel:
    headers = tuple(channel.choice.headers[at] for at in places)
    return replace(channel, choice=replace(channel.choice, headers=headers))
