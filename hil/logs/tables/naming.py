"""Choosing the column for each quantity by the headers alone: by known names, and by their words."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import polars as pl

from estimator.errors import InputError
from estimator.stored import suggestion
from hil.logs.tables import numbers
from hil.logs.tables.headers import Header
from hil.logs.tables.layouts import CHARGING_FLAGS, EACH_CELL, LAYOUTS, NAMES, Layout
from hil.logs.tables.selection import (
    ELECTRICAL,
    ESSENTIAL,
    FLOWS,
    LINK_FLAGS,
    Choice,
    numbered_cells,
    one_header,
)
from hil.logs.tables.table import Table
from hil.logs.tables.words import Meaning, meaning_of, words_of
from hil.signals import units
from hil.signals.current import DIRECTION, RECIPES
from hil.signals.table_map import EVERY_CELL

_ANY_NAMES = {
    quantity: sum((layout.names.get(quantity, ()) for layout in LAYOUTS), NAMES[quantity])
    for quantity in ESSENTIAL
}
_DATED = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}\D+\d+:\d\d|\d:\d\d:\d\d.* \d{4}$")

# How well a header names a quantity, best first.
_BATTERY_NAME, _BATTERY_WORDS, _NAME, _WORDS, _DEVICE_BATTERY, _DEVICE = range(6)

Picks = Sequence[tuple[str, str]]
"""The pairs of --select that choose among columns, and not among rows."""


class _Candidate(NamedTuple):
    header: Header
    unit: str
    fit: int
    place: int = 0
    """In the list of known names."""


def essentials_named(headers: list[Header]) -> set[str]:
    """Which of time, current and voltage this row gives a known name."""
    return {quantity for quantity in ESSENTIAL if any(_by_name(headers, quantity, _ANY_NAMES[quantity]))}


def essentials_worded(headers: list[Header]) -> set[str]:
    """The same, counting any header whose words would do."""
    meant = {meaning_of(header).quantity for header in headers if header.text}
    return essentials_named(headers) | {
        "current_a" if quantity in FLOWS else quantity
        for quantity in meant & {*ESSENTIAL, *FLOWS}
        if quantity
    }


def choose_by_name(table: Table, layout: Layout, picks: Picks = ()) -> dict[str, Choice]:
    return _Chooser(table, layout, picks).choose()


class _Chooser:
    """Finds the current first. The other quantities are then those of the same battery."""

    def __init__(self, table: Table, layout: Layout, picks: Picks) -> None:
        self._table, self._layout = table, layout
        self._names = NAMES | layout.names
        self._free = list(table.headers)
        self._choices: dict[str, Choice] = {}
        self._battery = Meaning(None, "", frozenset(), frozenset(), False)
        self._other_owners: set[frozenset[str]] = set()
        self._named = {key: self._header(key, value) for key, value in picks if key in (*NAMES, *FLOWS)}
        self._picked = [self._having(key, value) for key, value in picks if key not in self._named]

    def choose(self) -> dict[str, Choice]:
        self._take_time()
        self._take_current()
        if each_cell := numbered_cells(self._free, EACH_CELL) or self._worded_cells():
            self._choices[EVERY_CELL] = each_cell
        for quantity in self._names:
            if quantity not in ("time_s", *FLOWS):
                self._take(quantity, self._ranked(quantity))
        if self._layout.by_words and DIRECTION not in self._choices:
            self._take(DIRECTION, self._directing())
        if flags := tuple(header for header in self._free if header.text == LINK_FLAGS):
            self._choices[LINK_FLAGS] = Choice(flags[:1])
        return self._choices

    def _header(self, key: str, column: str) -> Header:
        return one_header(
            self._table, int(column) if column.isdecimal() else column, f"--select gives for {key}"
        )

    def _having(self, key: str, value: str) -> set[Header]:
        """The headers that have the value's words, as 'Battery 2 Current' has for battery=2."""
        words = set(words_of(value))
        if found := {header for header in self._free if words and words <= set(words_of(header.full_text))}:
            return found
        hint = suggestion(key, [header.text for header in self._free])
        raise InputError(
            f"{self._table.place}: --select {key}={value}: there is no column '{key}', and no header has "
            f"'{value}' in it.{hint} The columns are: {self._table.listing()}."
        )

    def _take(self, quantity: str, ranked: list[_Candidate]) -> None:
        if not ranked:
            return
        best = ranked[0]
        level = [one for one in ranked if self._rank(quantity, one) == self._rank(quantity, best)]
        rivals = [one for one in level if one.unit == best.unit or not one.place]
        self._choices[quantity] = Choice(tuple(one.header for one in rivals), best.unit)
        self._free.remove(best.header)

    def _take_time(self) -> None:
        """A known name, else dates under any name, else a rising time in other words, else step times."""
        ranked = self._ranked("time_s")
        of_steps = [one for one in ranked if one.header.name.startswith("step")]
        whole = [one for one in ranked if one not in of_steps or "time_s" in self._named]
        self._take("time_s", whole or self._dated() or self._rising() or of_steps)

    def _rising(self) -> list[_Candidate]:
        for header in self._free:
            meaning = meaning_of(header)
            if meaning.quantity == "time_s" and not meaning.foreign:
                steps = np.diff(
                    numbers.to_floats(pl.Series(self._table.sample_of(header.index), dtype=pl.String))
                )
                if (
                    len(steps)
                    and np.mean(steps > 0) > 0.5
                    and not (steps < 0).any()
                    and "step" not in meaning.owner
                ):
                    return [_Candidate(header, meaning.unit, _DEVICE)]
        return []

    def _take_current(self) -> None:
        found = {flow: self._ranked(flow) for flow in FLOWS}
        ways = [{flow: found[flow] for flow in recipe.flows} for recipe in RECIPES if not recipe.directed]
        ways += [{"current_a": found[flow]} for flow in ("discharging_a", "charging_a")]
        ways = [way for way in ways if all(way.values())]
        if not ways:
            return

        def doubt(way: dict[str, list[_Candidate]]) -> tuple[int, ...]:
            best = next(iter(way.values()))[0]
            unchosen = best.header not in self._named.values(), self._unpicked(best.header)
            return *unchosen, best.fit == _DEVICE, all(self._is_blank(ranked[0]) for ranked in way.values())

        (flow, ranked), *others = min(ways, key=doubt).items()
        self._take(flow, ranked)
        self._battery = meaning_of(ranked[0].header)
        self._other_owners = {
            meaning.owner
            for meaning in map(meaning_of, self._free)
            if meaning.quantity in FLOWS and meaning.battery and not meaning.owner < self._battery.owner
        }
        self._other_owners -= {self._battery.owner, frozenset()}
        passed = [one.header for one in ranked if meaning_of(one.header).owner in self._other_owners]
        # Beside numbered batteries, the one without a number is their sum.
        if self._layout.by_words and frozenset("1") not in self._other_owners and not any(self._picked):
            self._choices[flow] = replace(self._choices[flow], passed_over=tuple(passed))
        for other, _ in others:
            self._take(other, self._ranked(other))
        # An unknown device is taken for the battery only if it has the voltage too.
        unsure = ranked[0].fit == _DEVICE and not self._has_own_voltage()
        if unsure or any(other not in self._choices for other, _ in others):
            self._choices = {name: choice for name, choice in self._choices.items() if name not in FLOWS}

    def _has_own_voltage(self) -> bool:
        return any(meaning_of(one.header).owner == self._battery.owner for one in self._ranked("voltage_v"))

    def _ranked(self, quantity: str) -> list[_Candidate]:
        if header := self._named.get(quantity):
            unit = meaning_of(header).unit or header.unit(quantity)
            return [_Candidate(header, unit, _BATTERY_NAME)] if header in self._free else []
        free = [header for header in self._free if header not in self._named.values()]
        found = list(_by_name(free, quantity, self._names.get(quantity, ())))
        if self._layout.by_words:
            # The words in brackets, or above the header, may show it to be another device's.
            found = [one for one in found if quantity == "time_s" or not _is_anothers(one.header)]
        if self._layout.by_words or (quantity in ESSENTIAL and not found):
            named = {one.header for one in found}
            found += self._by_words([header for header in free if header not in named], quantity)
        return sorted(found, key=lambda one: self._rank(quantity, one))

    def _by_words(self, headers: list[Header], quantity: str) -> Iterator[_Candidate]:
        for header in headers:
            meaning = meaning_of(header)
            if meaning.quantity != quantity or meaning.foreign or meaning.owner in self._other_owners:
                continue
            cells = self._table.sample_of(header.index)
            if cells and not any(re.search(r"\d", cell) for cell in cells):
                continue
            if not meaning.owner:
                fit = _BATTERY_WORDS if meaning.battery and quantity in ELECTRICAL else _WORDS
            elif "twelve" in meaning.owner - self._battery.owner or not meaning.battery:
                fit = _DEVICE
            else:
                fit = _DEVICE_BATTERY
            if (quantity in FLOWS and not self._battery.quantity) or self._is_ours(meaning, fit):
                yield _Candidate(header, meaning.unit, fit)

    def _is_ours(self, meaning: Meaning, fit: int) -> bool:
        """Whether it can belong with the current: a door sensor's battery has a voltage too."""
        ours = self._battery.owner
        strange = any(map(str.isalpha, meaning.owner - ours))
        if fit == _DEVICE:
            return bool(ours) and not strange
        return (
            not strange
            or bool(meaning.owner & ours)
            or bool(meaning.battery & {"hv", "cell"})
            or not self._battery.quantity
        )

    def _rank(self, quantity: str, one: _Candidate) -> tuple[int, ...]:
        header = one.header
        unusable = quantity != "time_s" and bool(one.unit) and not units.find_unit(quantity, one.unit)
        rank = (header.text.lower() != quantity, unusable)
        if quantity == "time_s":
            return *rank, one.fit > _NAME, one.place, header.text == "T"
        if not self._layout.by_words:
            return *rank, self._is_idle(header), one.place
        meaning, ours = meaning_of(header), self._battery
        electrical = quantity in ELECTRICAL
        return (
            self._unpicked(header),
            *rank,
            not meaning.owner >= ours.owner,
            self._is_blank(one),
            electrical and "hv" not in meaning.battery,
            electrical and not meaning.battery >= ours.battery - {"cell"},
            one.fit if electrical else max(one.fit, _NAME),
            one.place,
        )

    def _is_blank(self, one: _Candidate) -> bool:
        """Whether a column that only its words speak for is empty in the first rows."""
        return not one.place and bool(self._table.sample) and not self._table.sample_of(one.header.index)

    def _unpicked(self, header: Header) -> int:
        return sum(header not in picked for picked in self._picked)

    def _is_idle(self, header: Header) -> bool:
        return header.name in self._layout.may_be_idle and not any(
            cell.strip("-0., ") for cell in self._table.sample_of(header.index)
        )

    def _dated(self) -> list[_Candidate]:
        """The first column of dates with times, whatever its name."""
        for header in self._free[:50]:
            cells = self._table.sample_of(header.index)
            if len(set(cells)) > 1 and 2 * sum(bool(_DATED.search(cell[:60])) for cell in cells) > len(cells):
                return [_Candidate(header, "", _WORDS)]
        return []

    def _directing(self) -> list[_Candidate]:
        """A column that says 'Charging' or 'Discharging' under any name, or else a flag for charging."""
        own = [header for header in self._free[:200] if not meaning_of(header).foreign]
        said = (
            header
            for header in own
            if {"charging", "discharging", "charge", "discharge"}
            & {cell.strip().lower() for cell in self._table.sample_of(header.index)}
        )
        flags = (header for header in own if header.name in CHARGING_FLAGS)
        return [_Candidate(header, "", _WORDS) for header in islice(chain(said, flags), 1)]

    def _worded_cells(self) -> Choice | None:
        """The cells' voltages under the name of the battery's device, as in 'jk_bms_cell_voltage_3'."""
        if not self._layout.by_words:
            return None
        shapes = dict.fromkeys(
            re.sub(r"\d+(?=\D*$)", "#", header.name)
            for header in self._free
            if re.search(r"cell(volt(age)?s?)?\d+(volt(age)?)?(m?v)?$", header.name)
            and (meaning := meaning_of(header)).owner >= self._battery.owner
            and not meaning.foreign
            and re.search("volt|v$", header.name + meaning.unit.lower())
        )
        found = numbered_cells(self._free, list(shapes)) if len(shapes) == 1 else None
        return found and replace(found, unit=found.unit or meaning_of(found.headers[0]).unit)


def _is_anothers(header: Header) -> bool:
    remarks = " ".join(re.findall(r"[(\[]([^()\[\]]*)", header.text))
    return bool(header.group) or meaning_of(Header(0, remarks)).foreign


def _by_name(headers: Sequence[Header], quantity: str, names: tuple[str, ...]) -> Iterator[_Candidate]:
    """The headers that have one of these names, with their units."""
    places = _places(names)
    for header in headers:
        matches = [
            (places[pattern], unit)
            for name, unit in header.readings(quantity)
            if (pattern := name if name in places else re.sub(r"\d+", "#", name)) in places
        ]
        if not matches:
            continue
        place, unit = min(matches, key=lambda match: (not match[1], match[0]))
        foreign = bool(unit) and units.find_unit(quantity, unit) is None
        # 'T (°C)' is no time and 't [s]' no temperature, but 'Time (h:mm:ss)' is still a time.
        if foreign and len(header.name) <= 2 and units.is_unit(unit):
            continue
        if (header.name == "step" and quantity == "time_s" and (foreign or not unit)) or header.text == "a":
            continue  # It numbers the steps; and amperes take a capital.
        if foreign and quantity != "time_s" and meaning_of(Header(0, unit)).quantity == quantity:
            unit = ""  # As in 'State of Charge (SOC)'.
        yield _Candidate(header, unit, _BATTERY_NAME if _names_battery(names[place - 1]) else _NAME, place)


def _names_battery(name: str) -> bool:
    return name.startswith(
        ("bat", "pack", "hv", "bms", "terminal", "measured", "total", "cellcur", "cellamp")
    )


@cache
def _places(names: tuple[str, ...]) -> dict[str, int]:
    return {name: 1 + names.index(name) for name in names}
