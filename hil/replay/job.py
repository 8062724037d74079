"""Replaying one log, in flat memory."""

from collections.abc import Callable
from pathlib import Path

from estimator.api import Estimator
from hil.logs import open_log
from hil.pipeline.estimates import advance, steps_for
from hil.pipeline.output import row_writer
from hil.pipeline.overlap import read_ahead
from hil.pipeline.overview import Overview
from hil.pipeline.pack_check import check_pack_voltage
from hil.pipeline.reading import checked_chunks, named
from hil.pipeline.rows import RowMaker, Rows
from hil.pipeline.state_file import read_state, start_state_path
from hil.replay.summary import Settings as Settings
from hil.replay.summary import Summary
from hil.replay.tally import Tally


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
        cell,
        pack=pack,
        dt_s=settings.dt_s,
        soc0=settings.soc0,
        ambient_c=settings.ambient_c,
        soh0=settings.soh0,
    )
    if (start := start_state_path(path)).is_file():
        read_state(start, estimator, log.findings.warnings.append)
        log.findings.assumed.append(f"starting from {start.name}, the state that its live run resumed")
    maker, tally = RowMaker(settings.dt_s), Tally(estimator, settings, overview)
    chunks = checked_chunks(log, lambda voltage_v: check_pack_voltage(voltage_v, cell, pack, path))
    with (
        row_writer(out, settings.steps_per_row, keep) as write,
        read_ahead(named(log, steps_for(estimator, chunks, settings.max_gap_s))) as blocks,
    ):
        for steps in blocks:
            rows = tally.add(
                steps, maker.rows(steps.columns, advance(estimator, steps, settings.sleep_current_a))
            )
            write(rows, steps.first)
            progress(float(rows["time_s"][-1]))
    return tally.summary(log)
