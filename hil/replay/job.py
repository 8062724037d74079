"""Replaying one log, in flat memory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from estimator.api import Estimator
from estimator.cell import Cell
from estimator.pack import Pack
from hil.logs import ReadOptions, open_log
from hil.pipeline.estimates import advance, steps_for
from hil.pipeline.output import row_writer
from hil.pipeline.overlap import read_ahead
from hil.pipeline.overview import Overview
from hil.pipeline.pack_check import check_pack_voltage
from hil.pipeline.reading import checked_chunks, named
from hil.pipeline.rows import RowMaker, Rows
from hil.pipeline.state_file import read_state, start_state_path
from hil.replay.summary import Summary
from hil.replay.tally import Tally


@dataclass(frozen=True)
class Settings:
    """Everything but the log that a result depends on."""

    cell: Cell
    pack: Pack = field(default_factory=Pack)
    dt_s: float = 0.1
    soc0: float | None = None
    ambient_c: float | None = None
    max_gap_s: float | None = None
    steps_per_row: int = 1
    reference_soc0: float | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)


def replay(
    path: Path,
    settings: Settings,
    out: Path | None = None,
    overview: Overview | None = None,
    progress: Callable[[float], None] = lambda time_s: None,
    keep: Callable[[Rows], None] | None = None,
) -> Summary:
    """Estimates go to `out` and `keep`, and to `overview` for a report. `progress` gets the time reached."""
    cell, pack = settings.cell, settings.pack
    log = open_log(path, settings.reading)
    estimator = Estimator(
        cell, pack=pack, dt_s=settings.dt_s, soc0=settings.soc0, ambient_c=settings.ambient_c
    )
    if (start := start_state_path(path)).is_file():
        read_state(start, estimator)
        log.findings.assumed.append(f"starting from {start.name}, the state that its live run resumed")
    maker, tally = RowMaker(settings.dt_s), Tally(estimator, settings.reference_soc0, overview)
    chunks = checked_chunks(log, lambda voltage_v: check_pack_voltage(voltage_v, cell, pack, path))
    with (
        row_writer(out, settings.steps_per_row, keep) as write,
        read_ahead(named(log, steps_for(estimator, chunks, settings.max_gap_s))) as blocks,
    ):
        for steps in blocks:
            rows = tally.add(steps, maker.rows(steps.columns, advance(estimator, steps)))
            write(rows, steps.first)
            progress(float(rows["time_s"][-1]))
    return tally.summary(log, settings.soc0, settings.ambient_c)
