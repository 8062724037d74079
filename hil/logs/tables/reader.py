"""A table as a log: its readings, given their sign, put in order and streamed."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from estimator.errors import InputError
from hil.logs.counters import with_discharged_ah
from hil.logs.hold import held
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.ordering import RESTARTS, in_order, rechunked
from hil.logs.tables import layouts, timing
from hil.logs.tables.columns import Columns
from hil.logs.tables.direction import find_direction
from hil.logs.tables.frame import frame_table
from hil.logs.tables.locate import Located, choose_columns, locate
from hil.logs.tables.long import LongTable
from hil.logs.tables.selection import LINK_FLAGS
from hil.logs.tables.table import Table
from hil.samples import OPTIONAL, REQUIRED, Samples
from hil.signals.table_map import load_table_map


def open_table(path: Path, options: ReadOptions) -> Log:
    return _open(locate(path, options), options, Findings())


def open_frame(
    path: Path,
    kind: str,
    frame: pl.DataFrame,
    layout: layouts.Layout,
    options: ReadOptions,
    findings: Findings,
) -> Log:
    """Columns that a library has read from `path`, under headers such as 'Current (mA)'."""
    return open_columns(frame_table(path, kind, frame), layout, options, findings)


def open_columns(table: Table, layout: layouts.Layout, options: ReadOptions, findings: Findings) -> Log:
    """A table whose headers are known."""
    table_map = load_table_map(options.signals) if options.signals else None
    return _open(choose_columns([table], options, table_map, layout), options, findings)


def _open(located: Located, options: ReadOptions, findings: Findings) -> Log:
    table, columns = located.tables[0], Columns(located, options, findings)
    chunks = _Reader(columns, options, findings).chunks
    name = f"{located.layout.name} ({table.grid.kind})"
    return Log(table.path, name, chunks, findings, columns.clock.start_unix_s, held=columns.hold)


class _Reader:
    def __init__(self, columns: Columns, options: ReadOptions, findings: Findings) -> None:
        self._columns, self._options, self._findings = columns, options, findings
        self._direction = find_direction(columns, options, findings)
        self._tick_s = None if columns.layout is layouts.CANONICAL else timing.coarse_tick_s(columns.first)
        self._tables = self._continuing(columns.tables)
        self._warnings_at_open = len(findings.warnings)

    def chunks(self) -> Iterator[Samples]:
        columns, findings = self._columns, self._findings
        findings.dropped.clear()
        findings.repaired.clear()
        del findings.warnings[self._warnings_at_open :]
        chunks: Iterable[Samples] = map(self._signed, columns.readings(self._tables, findings))
        if self._tick_s:
            chunks = timing.spread(chunks, self._tick_s, findings)
        chunks = with_discharged_ah(in_order(chunks, findings, columns.clock.wraps_s), findings)
        if columns.layout.current_precedes_stamp:
            chunks = timing.with_step_edges(chunks, findings)
        if columns.hold:
            # A long table's blanks are filled already; what is left of them is a sensor that was away.
            chunks = held(chunks, findings, over_blanks=not isinstance(columns.table, LongTable))
        empty = True
        for chunk in rechunked(chunks, self._options.chunk_rows):
            empty = False
            yield chunk
        if findings.repaired[RESTARTS] and columns.clock.start_unix_s and not columns.layout.is_cycler:
            findings.warnings.append(
                "the dates go back and carry on from there, and the rows are read in the file's order. "
                "Sort logs that were joined in the wrong order; split those of several batteries."
            )
        if empty:
            raise InputError(
                f"{columns.table.place}: no row has a usable time stamp. If the stamps count fractions of a "
                "second, give --time-unit; otherwise export it again."
            )

    def _continuing(self, tables: list[Table]) -> list[Table]:
        """The first sheet, and those after it whose clock carries on. Others are other tests."""
        if len(tables) == 1:
            return tables
        kept, end_s = [], -np.inf
        for table in tables:
            batches = self._columns.batches(table, Findings())
            time_s = np.concatenate([[], *map(self._columns.clock.seconds, batches)])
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

    def _signed(self, readings: Samples) -> Samples:
        readings = self._direction.applied(readings)
        usual = {name: readings[name] for name in (*REQUIRED, *OPTIONAL, LINK_FLAGS) if name in readings}
        return usual | readings
