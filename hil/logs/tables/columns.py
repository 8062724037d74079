"""A table's chosen columns as readings: canonical names and units, but still the file's own sign."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.counters import COUNTERS
from hil.logs.hold import filled
from hil.logs.log import Findings, ReadOptions
from hil.logs.tables import batteries, checks, layouts, numbers, timing
from hil.logs.tables.channels import EXTREMES_C, ChannelFinder, combined
from hil.logs.tables.clock import Clock, ClockFinder, NewestFirst, is_written_out
from hil.logs.tables.grid import Cells, as_text
from hil.logs.tables.locate import Located
from hil.logs.tables.long import LongTable
from hil.logs.tables.selection import FLOWS, Choice, find_header
from hil.logs.tables.table import Table
from hil.logs.tables.words import meaning_of
from hil.samples import REQUIRED, Samples
from hil.signals.current import DIRECTION, PARTS, recipe_for
from hil.signals.table_map import EVERY_CELL
from hil.text import shell_word

SAID = "said_direction"
"""A reading that is 1 where a row's words say that it discharges, -1 where it charges, else 0."""
_SAMPLE_ROWS = 100_000
_EVIDENCE = ("time_s", "date", DIRECTION, "step")


class Columns:
    """A look at the first rows settles the clock, the units and the sensors."""

    def __init__(self, located: Located, options: ReadOptions, findings: Findings) -> None:
        self.tables, self.layout, self._options = located.tables, located.layout, options
        self.choices = choices = _one_counter(located.choices)
        self.hold = located.hold
        self.lost_at_open = Findings()
        self._extras = {name: find_header(self.table.headers, name) for name in options.extra_columns}
        self._time = choices["time_s"]
        self._counts_steps = self._time.headers[0].name.startswith(layouts.STEP_TIME)
        if not self._counts_steps:
            choices.pop("step", None)
        mapped = DIRECTION in choices and choices[DIRECTION].source is not None
        self.recipe = recipe_for({"voltage_v", *choices} - (set() if mapped else {DIRECTION}))
        self._text = {choices[name].indices[0] for name in _EVIDENCE[1:] if name in choices}
        if is_written_out(self.table, self._time):
            self._text.add(self._time.indices[0])
        self._numeric = {index for choice in choices.values() for index in choice.indices} - self._text
        self._numeric |= {header.index for header in self._extras.values() if header}
        self._suspects = []
        if isinstance(self.table, LongTable):
            self.clock = self._sort(self.table, findings)
            sample = self._sample()
        else:
            checks.check_shape(self.table, self.layout)
            self._suspects = batteries.suspect_columns(self.table, self.layout, self._numeric | self._text)
            self._text |= {header.index for header in self._suspects}
            sample, self.clock = self._oldest_first(findings)
        self.channels = ChannelFinder(self.table, self.layout, sample, options, findings).find(
            {name: choice for name, choice in choices.items() if name not in _EVIDENCE}
        )
        self._describe(findings)
        checks.check_sample(self.channels, sample, self.clock.seconds(sample))
        self.first = next(self._readings([sample], Findings()))
        """The readings of the first rows."""
        if isinstance(self.table, LongTable):
            self._fill(self.table, findings)
        elif not self.layout.is_cycler and (count := batteries.taking_turns(self.first)):
            findings.warnings.append(
                f"the rows seem to be those of {count} batteries in turn, though no column tells them apart. "
                "If so, export each battery on its own."
            )

    @property
    def table(self) -> Table:
        return self.tables[0]

    @property
    def current(self) -> Choice:
        """The column that the current comes from, or the first of them."""
        return self.choices[self.recipe.flows[0]]

    @property
    def direction_is_flag(self) -> bool:
        return DIRECTION in self.choices and self.choices[DIRECTION].headers[0].name in layouts.CHARGING_FLAGS

    def readings(self, tables: Iterable[Table], findings: Findings) -> Iterator[Samples]:
        findings.dropped.update(self.lost_at_open.dropped)
        return self._readings(
            (cells for table in tables for cells in self.batches(table, findings)), findings
        )

    def batches(self, table: Table, findings: Findings) -> Iterator[Cells]:
        outline = table.outline_columns
        for cells in table.batches(self._numeric, self._text | outline, findings):
            if outline:
                summary = pl.select(
                    pl.any_horizontal(cells[index].is_not_null() for index in outline)
                ).to_series()
                cells = {index: column.filter(~summary) for index, column in cells.items()}
            yield cells

    def _sample(self) -> Cells:
        return _first_rows(self.table, self.batches(self.table, Findings()))

    def _oldest_first(self, findings: Findings) -> tuple[Cells, Clock]:
        while True:
            sample, noted = self._sample(), Findings()
            finder = ClockFinder(
                self.table,
                self._time,
                self.choices.get("date"),
                self.layout,
                sample,
                self._options.time_unit,
                noted,
            )
            try:
                clock = finder.find()
            except NewestFirst:
                if self.table.newest_first:
                    raise
                self.tables = [replace(table, newest_first=True) for table in reversed(self.tables)]
                findings.assumed.append("the rows are newest first, and are read from the last")
                continue
            findings.assumed += noted.assumed
            findings.warnings += noted.warnings
            return sample, clock

    def _sort(self, table: LongTable, findings: Findings) -> Clock:
        time = replace(self._time, headers=(table.roles.time,))
        sample = _first_rows(table.rows, table.rows.batches((), time.indices, Findings()))
        clock = ClockFinder(
            table.rows, time, None, self.layout, sample, self._options.time_unit, findings, in_order=False
        ).find()
        start_s = table.sort(self._numeric | self._text, clock.seconds, self.lost_at_open)
        origin_s = start_s if clock.from_first else 0.0
        start_unix_s = clock.start_unix_s and (clock.start_unix_s + start_s if clock.from_first else start_s)
        if clock.wraps_s and not start_unix_s:
            findings.warnings.append(
                f"{time.label} gives no certain date, so rows after a midnight may be sorted first"
            )
        return Clock(lambda cells: numbers.to_floats(cells[0]) - origin_s, clock.description, start_unix_s)

    def _fill(self, table: LongTable, findings: Findings) -> None:
        """Signals that are combined come at different times, so each stands until its next reading."""
        if not self.hold and table.roles.time.name in layouts.ON_CHANGE and timing.is_on_change(self.first):
            self.hold = True
            findings.assumed.append("only changes are recorded, so each value holds until the next")
        for name, channel in self.channels.items():
            one_way = name in self.recipe.flows and len(self.recipe.flows) > 1
            on_change = self.hold and name != "voltage_v"  # See `held`.
            if on_change or one_way or len(channel.choice.indices) > 1:
                table.filled.update(channel.choice.indices)
        if DIRECTION in self.choices:
            table.filled.update(self.choices[DIRECTION].indices)
        if table.filled:
            self.first = next(self._readings([self._sample()], Findings()))

    def _describe(self, findings: Findings) -> None:
        findings.assumed += filter(None, [self.layout.note])
        findings.recognised.append(f"time_s: {self._time.label} ({self.clock.description})")
        if self._counts_steps:
            findings.assumed.append(
                f"{self._time.label} starts again at each step: the clock is rebuilt, with no pauses"
            )
        for name, channel in self.channels.items():
            unit = f" ({channel.unit.symbol})" if channel.unit.symbol else ""
            name = "discharged_ah" if name in COUNTERS else name
            findings.recognised.append(f"{name}: {channel.choice.label}{unit}")
        self._question_current(findings)
        if self.recipe.is_derived:
            findings.recognised.append(f"current_a: {self.recipe}")
        if "temperature_c" not in self.channels and (extremes := sorted(self.channels.keys() & EXTREMES_C)):
            source = extremes[0] if len(extremes) == 1 else "the mean of the coldest and the hottest"
            findings.assumed.append(f"temperature_c is {source}")

    def _question_current(self, findings: Findings) -> None:
        flow, current = self.recipe.flows[0], self.current
        if others := current.passed_over:
            findings.warnings.append(
                f"read {current.label}, but {Choice(others).label} may be another battery's. "
                f"For that one, give --select {shell_word(f'{flow}={others[0].full_text}')}."
            )
        if flow == "current_a" and not current.source and meaning_of(current.headers[0]).quantity in PARTS:
            findings.warnings.append(
                f"{current.label} is the only current of the battery here. If it flows one way only, "
                "any charge that went the other way is missing."
            )

    def _readings(self, batches: Iterable[Cells], findings: Findings) -> Iterator[Samples]:
        one_battery = batteries.OneBattery(self.table, self._suspects, self.clock.start_unix_s is not None)
        step_clock = timing.StepClock()
        latest: dict[str, float] = {}
        for cells in batches:
            readings = self._converted(cells)
            checks.count_unreadable(self.channels, cells, readings["time_s"], findings)
            if self.recipe.is_derived:
                parts = {name: readings[name] for name in self.recipe.parts}
                for name in parts.keys() - FLOWS:
                    parts[name] = filled(np.append(latest.get(name, np.nan), parts[name]))
                    latest[name], parts[name] = parts[name][-1], parts[name][1:]
                readings["current_a"] = self.recipe.current_a(parts)
            one_battery.check(cells, readings)
            if self._counts_steps:
                steps = as_text(cells[self.choices["step"].indices[0]]) if "step" in self.choices else None
                readings["time_s"] = step_clock.seconds(readings["time_s"], steps)
            for name, header in self._extras.items():
                missing = np.full(len(readings["time_s"]), np.nan)
                readings.setdefault(name, self.table.floats(cells, header.index) if header else missing)
            yield {name: one for name, one in readings.items() if name not in PARTS or name in self._extras}

    def _converted(self, cells: Cells) -> Samples:
        time_s = self.clock.seconds(cells)
        readings = {name: np.full(len(time_s), np.nan) for name in REQUIRED if name not in self.channels}
        readings["time_s"] = time_s
        for name, channel in self.channels.items():
            if name == EVERY_CELL:
                readings = self._cell_voltages(channel.each(cells)) | readings
            else:
                readings[name] = channel.values(cells)
        if "temperature_c" not in self.channels and (names := sorted(readings.keys() & EXTREMES_C)):
            readings["temperature_c"] = combined("temperature_c", [readings[name] for name in names])
        if choice := self.choices.get(DIRECTION):
            words = cells[choice.indices[0]]
            if choice.source:
                readings[DIRECTION] = choice.source.directions_of(as_text(words).fill_null("").to_numpy())
            else:
                readings[SAID] = _flagged(words) if self.direction_is_flag else _said(words)
        return readings

    def _cell_voltages(self, each_v: list[Floats]) -> Samples:
        voltages = {name: combined(name, each_v) for name in ("cell_min_v", "cell_max_v")}
        if self._options.cell_voltages:
            voltages |= {f"cell_{number}_v": column for number, column in enumerate(each_v, 1)}
        return voltages


def _said(words: pl.Series) -> Floats:
    if words.dtype != pl.String:
        return np.zeros(len(words))
    plain = words.str.to_lowercase().str.replace_all("[^a-z]", "").fill_null("")
    said: Floats = (
        plain.is_in(layouts.DISCHARGING).to_numpy() * 1.0 - plain.is_in(layouts.CHARGING).to_numpy()
    )
    return said


def _flagged(flags: pl.Series) -> Floats:
    plain = as_text(flags).str.strip_chars().str.to_lowercase().fill_null("")
    on, off = (plain.is_in(words.split()).to_numpy() for words in ("1 1.0 true yes on", "0 0.0 false no off"))
    said: Floats = off * 1.0 - on
    return said


def _one_counter(choices: dict[str, Choice]) -> dict[str, Choice]:
    """Keep the best source of discharged_ah that the table has."""
    ways = ({"discharged_ah"}, {"net_ah"}, {"charge_ah", "discharge_ah"}, {"either_ah"})
    best = next((way for way in ways if way <= set(choices)), set())
    return {name: choice for name, choice in choices.items() if name in best or name not in COUNTERS}


def _first_rows(table: Table, batches: Iterable[Cells]) -> Cells:
    """The same first rows, wherever the file's blocks happen to end."""
    parts: list[Cells] = []
    rows = 0
    for cells in batches:
        parts.append(cells)
        rows += len(next(iter(cells.values())))
        if rows >= _SAMPLE_ROWS:
            break
    if not rows:
        raise InputError(f"{table.place}: has a header but no whole row of data. Export it again.")
    return {index: _joined([part[index] for part in parts]).head(_SAMPLE_ROWS) for index in parts[0]}


def _joined(parts: list[pl.Series]) -> pl.Series:
    mixed = len({part.dtype for part in parts}) > 1
    return pl.concat([part.cast(pl.String) for part in parts] if mixed else parts)
