"""From a chosen column to a canonical quantity: its unit, its invalid values, and which sensor to trust."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings, ReadOptions
from hil.logs.tables.grid import Cells
from hil.logs.tables.layouts import Layout
from hil.logs.tables.selection import ESSENTIAL, Choice
from hil.logs.tables.table import Table
from hil.signals.table_map import EVERY_CELL
from hil.signals.units import Unit, canonical_unit, find_unit, symbols_of, units_of

_HIGHEST_PACK_V = 1500.0
_HIGHEST_CELL_V = 6.0
_HIGHEST_CELL_A = 300.0
_HIGHEST_PACK_A = 3000.0
_PLAUSIBLE_C = (-60.0, 100.0)
_DOUBTFUL_C = 62.0
_KELVIN = (200.0, 400.0)
_COMBINED: dict[str, Callable[[Floats, Floats], Floats]] = {"cell_min_v": np.fmin, "cell_max_v": np.fmax}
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
        return [self.convert(self.table.floats(cells, index)) for index in self.choice.indices]

    def values(self, cells: Cells) -> Floats:
        return combined(self.quantity, self.each(cells))

    def convert(self, raw: Floats) -> Floats:
        source = self.choice.source
        if source is None:
            return self.unit.to_canonical(raw)
        valid = np.where(np.isin(raw, source.invalid), np.nan, abs(raw) if source.absolute else raw)
        signed: Floats = source.sign * self.unit.to_canonical(valid) + 0.0
        return signed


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


def _likely_unit(quantity: str, raw: Floats) -> tuple[Unit, str | None]:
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
            choice = choices[quantity]
            unit = self._unit(quantity, choice, channels.get("voltage_v"))
            channel = Channel(self.table, quantity, choice, unit) if unit else None
            if channel and choice.source is None and quantity != EVERY_CELL:
                channel = self._one_sensor(channel)
            if channel:
                channels[quantity] = channel
        return channels

    def _fault(self, choice: Choice, cause: str) -> InputError:
        return InputError(f"{self.table.place}, column {choice.label}: {cause}")

    def _unit(self, quantity: str, choice: Choice, voltage: Channel | None) -> Unit | None:
        """None leaves an optional quantity out."""
        source, written = choice.source, choice.unit
        if quantity == "current_a" and self.options.current_unit:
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
            if quantity == "current_a" and self._may_be_milliamps(choice, raw, voltage):
                raise self._fault(
                    choice,
                    f"has no unit, and {_peak(raw):g} may be milliamps. "
                    "Give --current-unit mA or --current-unit A.",
                )
            return self._unstated_unit(quantity, choice, raw)
        if unit := find_unit(quantity, written):
            return unit
        cause = f"'{written}' is none of the units {symbols_of(quantity)}"
        if quantity in ESSENTIAL or source:
            remedy = "Give --current-unit." if quantity == "current_a" else _SAY_THE_UNIT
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
        unit, doubt = _likely_unit(quantity, raw)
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
        by_convention = self.layout.is_cycler or choice.source is not None
        unit, doubt = _likely_unit(quantity, raw)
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

    def _exceeds_amperes(self, raw: Floats, voltage: Channel | None) -> bool:
        peak = _peak(raw)
        one_cell = voltage is not None and _is_one_cell(voltage.values(self.sample))
        beside_millivolts = voltage is not None and voltage.unit.gain < 1 and peak > 30
        return beside_millivolts or peak > (_HIGHEST_CELL_A if one_cell else _HIGHEST_PACK_A)

    def _one_sensor(self, channel: Channel) -> Channel | None:
        """Of rival thermometers the warmest, as that is the one on the cell. Other rivals must agree."""
        choice, readings = channel.choice, channel.each(self.sample)
        chosen = 0
        if channel.quantity.endswith("_c") and choice.headers[0].text.lower() != channel.quantity:
            warmth = [self._warmth_c(column) for column in readings]
            chosen = int(np.argmax(warmth))
            if warmth[chosen] == -np.inf:
                self.findings.warnings.append(f"left out {choice.label}: no sensor seems to be connected")
                return None
            if len(readings) > 1:
                warmest = choice.headers[chosen].text
                self.findings.assumed.append(
                    f"{channel.quantity} is '{warmest}', the warmest of {choice.label}"
                )
        elif not all(np.array_equal(readings[0], other, equal_nan=True) for other in readings[1:]):
            cause = f"several columns could be {channel.quantity}"
            if channel.quantity in ESSENTIAL and not self.layout.is_known:
                raise self._fault(choice, f"{cause}. Name one in a signal map, with --signals.")
            self.findings.warnings.append(f"{cause} ({choice.label}): took the first")
        return replace(channel, choice=replace(choice, headers=(choice.headers[chosen],)))

    def _warmth_c(self, readings_c: Floats) -> float:
        """The mean, or -inf for the values that a cycler writes for an open input."""
        known_c = readings_c[np.isfinite(readings_c)]
        if not len(known_c):
            return _PLAUSIBLE_C[0]
        idle = self.layout.is_cycler and not known_c.any()
        return (
            float(known_c.mean())
            if _PLAUSIBLE_C[0] < np.median(known_c) < _PLAUSIBLE_C[1] and not idle
            else -np.inf
        )
