"""A table as a log: a look at its first rows settles how to read it, and then it is streamed."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.counters import COUNTERS, with_discharged_ah
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.ordering import in_order, rechunked
from hil.logs.tables import checks, layouts, timing
from hil.logs.tables.channels import ChannelFinder, combined
from hil.logs.tables.clock import ClockFinder, is_written_out
from hil.logs.tables.direction import find_direction
from hil.logs.tables.grid import Cells
from hil.logs.tables.locate import Located, locate
from hil.logs.tables.selection import LINK_FLAGS, Choice, find_header
from hil.logs.tables.table import Table
from hil.samples import OPTIONAL, REQUIRED, Samples
from hil.signals.table_map import EVERY_CELL

_SAMPLE_ROWS = 100_000
_EVIDENCE = ("time_s", "date", "direction")


def open_table(path: Path, options: ReadOptions) -> Log:
    findings = Findings()
    located = locate(path, options)
    reader = _Reader(located, options, findings)
    name = f"{located.layout.name} ({located.tables[0].grid.kind})"
    return Log(path, name, reader.chunks, findings, reader.clock.start_unix_s)


class _Reader:
    def __init__(self, located: Located, options: ReadOptions, findings: Findings) -> None:
        self._table, self._layout = located.tables[0], located.layout
        self._options, self._findings = options, findings
        choices = _one_counter(located.choices)
        self._extras = {name: find_header(self._table.headers, name) for name in options.extra_columns}
        self._time = choices["time_s"]
        self._text = {choices[name].indices[0] for name in ("date", "direction") if name in choices}
        if is_written_out(self._table, self._time):
            self._text.add(self._time.indices[0])
        self._numeric = {index for choice in choices.values() for index in choice.indices} - self._text
        self._numeric |= {header.index for header in self._extras.values() if header}
        checks.check_shape(self._table, self._layout)

        sample = self._sample()
        date = choices.get("date")
        self.clock = ClockFinder(
            self._table, self._time, date, self._layout, sample, options.time_unit, findings
        ).find()
        self._channels = ChannelFinder(self._table, self._layout, sample, options, findings).find(
            {name: choice for name, choice in choices.items() if name not in _EVIDENCE}
        )
        self._describe()
        readings = self._readings(sample)
        checks.check_sample(self._channels, sample, readings["time_s"])
        self._direction = find_direction(located, sample, self._from(readings), options, findings)
        self._tick_s = None if self._layout is layouts.CANONICAL else timing.coarse_tick_s(readings)
        self._tables = self._continuing(located.tables)
        self._warnings_at_open = len(findings.warnings)

    def chunks(self) -> Iterator[Samples]:
        findings = self._findings
        findings.dropped.clear()
        findings.repaired.clear()
        del findings.warnings[self._warnings_at_open :]
        batches = (cells for table in self._tables for cells in self._batches(table, findings))
        chunks: Iterable[Samples] = map(self._samples, batches)
        if self._tick_s:
            chunks = timing.spread(chunks, self._tick_s, findings)
        chunks = with_discharged_ah(in_order(chunks, findings, self.clock.wraps_s), findings)
        if self._layout.current_precedes_stamp:
            chunks = timing.with_step_edges(chunks, findings)
        empty = True
        for chunk in rechunked(chunks, self._options.chunk_rows):
            empty = False
            yield chunk
        if empty:
            raise InputError(
                f"{self._table.place}: no row has a usable time stamp. If the stamps count fractions of a "
                "second, give --time-unit; otherwise export it again."
            )

    def _batches(self, table: Table, findings: Findings) -> Iterator[Cells]:
        outline = table.outline_columns
        for cells in table.batches(self._numeric, self._text | outline, findings):
            if outline:
                summary = pl.select(
                    pl.any_horizontal(cells[index].is_not_null() for index in outline)
                ).to_series()
                cells = {index: column.filter(~summary) for index, column in cells.items()}
            yield cells

    def _sample(self) -> Cells:
        """The same first rows, wherever the file's blocks happen to end."""
        parts: list[Cells] = []
        for cells in self._batches(self._table, Findings()):
            parts.append(cells)
            if sum(len(part[self._time.indices[0]]) for part in parts) >= _SAMPLE_ROWS:
                break
        if not any(len(part[self._time.indices[0]]) for part in parts):
            raise InputError(f"{self._table.place}: has a header but no whole row of data. Export it again.")
        return {index: _joined([part[index] for part in parts]).head(_SAMPLE_ROWS) for index in parts[0]}

    def _describe(self) -> None:
        self._findings.assumed += filter(None, [self._layout.note])
        self._findings.recognised.append(f"time_s: {self._time.label} ({self.clock.description})")
        for name, channel in self._channels.items():
            unit = f" ({channel.unit.symbol})" if channel.unit.symbol else ""
            name = "discharged_ah" if name in COUNTERS else name
            self._findings.recognised.append(f"{name}: {channel.choice.label}{unit}")

    def _from(self, first: Samples) -> Iterator[Samples]:
        yield first
        yield from map(self._readings, self._batches(self._table, Findings()))

    def _continuing(self, tables: list[Table]) -> list[Table]:
        """The first sheet, and those after it whose clock carries on. Others are other tests."""
        if len(tables) == 1:
            return tables
        kept, end_s = [], -np.inf
        for table in tables:
            time_s = np.concatenate([[], *map(self.clock.seconds, self._batches(table, Findings()))])
            time_s = time_s[np.isfinite(time_s)]
            if len(time_s) and time_s[0] >= end_s:
                kept.append(table)
                end_s = time_s[-1]
            elif len(time_s):
                self._findings.warnings.append(
                    f"left out {table.grid.kind}, which is a separate test. To read it, save it on its own."
                )
        self._findings.recognised.append(f"read in turn: {', '.join(table.grid.kind for table in kept)}")
        return kept

    def _readings(self, cells: Cells) -> Samples:
        """Time and every channel, in canonical units but with the file's own sign."""
        time_s = self.clock.seconds(cells)
        readings = {name: np.full(len(time_s), np.nan) for name in REQUIRED if name not in self._channels}
        readings["time_s"] = time_s
        for name, channel in self._channels.items():
            if name == EVERY_CELL:
                readings = self._cell_voltages(channel.each(cells)) | readings
            else:
                readings[name] = channel.values(cells)
        return readings

    def _cell_voltages(self, each_v: list[Floats]) -> Samples:
        voltages = {name: combined(name, each_v) for name in ("cell_min_v", "cell_max_v")}
        if self._options.cell_voltages:
            voltages |= {f"cell_{number}_v": column for number, column in enumerate(each_v, 1)}
        return voltages

    def _samples(self, cells: Cells) -> Samples:
        readings = self._readings(cells)
        checks.count_unreadable(self._channels, cells, readings["time_s"], self._findings)
        readings["current_a"] = self._direction.discharge_a(readings["current_a"], cells)
        if "net_ah" in readings:
            readings["net_ah"] = self._direction.sign * readings["net_ah"]
        for name, header in self._extras.items():
            missing = np.full(len(readings["time_s"]), np.nan)
            readings.setdefault(name, self._table.floats(cells, header.index) if header else missing)
        usual = {name: readings[name] for name in (*REQUIRED, *OPTIONAL, LINK_FLAGS) if name in readings}
        return usual | readings


def _one_counter(choices: dict[str, Choice]) -> dict[str, Choice]:
    """Keep the best source of discharged_ah that the table has."""
    ways = ({"discharged_ah"}, {"net_ah"}, {"charge_ah", "discharge_ah"}, {"either_ah"})
    best = next((way for way in ways if way <= set(choices)), set())
    return {name: choice for name, choice in choices.items() if name in best or name not in COUNTERS}


def _joined(parts: list[pl.Series]) -> pl.Series:
    mixed = len({part.dtype for part in parts}) > 1
    return pl.concat([part.cast(pl.String) for part in parts] if mixed else parts)
