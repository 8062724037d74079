"""`replay`: estimates from one log."""

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import polars as pl

from estimator.errors import InputError
from estimator.files import check_outputs
from estimator.pack import Pack
from hil.api import options
from hil.api.frames import LogLike, as_frame, log_path, shown_name
from hil.api.listener import listener
from hil.api.options import CellLike, PathLike, Reading, as_cell, as_path, call, number, read_options
from hil.api.results import Figures, Reported, plain
from hil.pipeline.output import steps_per_row
from hil.pipeline.overview import Overview
from hil.pipeline.reading import signal_files
from hil.pipeline.state_file import start_state_path
from hil.replay import job
from hil.replay.summary import Summary

if TYPE_CHECKING:
    from hil.report.page import Page


class Replay(Reported):
    """The estimates of one log, and their summary."""

    def __init__(
        self,
        summary: Summary,
        estimates: pl.DataFrame | None,
        overview: Overview | None,
        inputs: list[Path],
        written: dict[str, Path | None],
    ) -> None:
        self.summary: Figures = plain(summary.model_dump() | written)
        """What `--json` prints."""
        self._summary, self._estimates, self._overview, self._inputs = summary, estimates, overview, inputs

    @property
    def estimates(self) -> pl.DataFrame:
        """The table that `--out` writes."""
        if self._estimates is None:
            raise InputError("this replay did not keep its estimates. Leave out keep=False, or read its out.")
        return self._estimates

    def _page(self) -> "Page":
        from hil.report.replay import replay_page

        return replay_page(self._summary, self._overview)


@call
def replay(
    log: LogLike,
    cell: CellLike,
    *,
    pack: Pack | str = "1s1p",
    soc0: float | None = None,
    soh0: float | None = None,
    dt: float = 0.1,
    every: float | None = None,
    ambient: float | None = None,
    max_gap: float | None = None,
    sleep_current: float = 0.0,
    reference_soc0: float | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
    keep: bool = True,
    **reading: Unpack[Reading],
) -> Replay:
    """Estimate charge, energy and power from a log, as `cellgauge replay` does.

    Args:
        log: A path, or a polars or pandas frame.
        cell: A `Cell`, a bundled cell's name, or a cell file.
        pack: Cells in series and parallel, as in "96s2p".
        soc0: A guess at the starting SOC, 0 to 1, which the data may overrule.
        soh0: A known state of health: the capacity over the cell file's.
        dt: Seconds a step.
        every: Seconds between rows of the estimates; by default, every step.
        ambient: Ambient temperature in °C.
        max_gap: A hole of more seconds is a key-off; by default, judged by the log's own pace.
        sleep_current: The pack's mean current in A during a key-off; a drain is positive.
        reference_soc0: The true starting SOC, to score against an Ah count. The estimator never sees it.
        out: Also write the estimates to this .csv or .parquet file.
        report: Also write the HTML report here.
        keep: False holds no estimates in memory, for a log that is too long for that.
        reading: As for `read_log`.
    """
    settings, inputs = replay_settings(
        cell, pack, soc0, soh0, dt, every, ambient, max_gap, sleep_current, reference_soc0, reading
    )
    written = {"out": as_path("--out", out), "report": as_path("--report", report)}
    overview = Overview() if keep or report else None
    parts: list[pl.DataFrame] = []
    with log_path(log) as path, listener().progress() as show:
        inputs += [path, start_state_path(path)]
        check_outputs(written.values(), inputs)
        summary = job.replay(
            path,
            settings,
            written["out"],
            overview,
            lambda time_s: show(f"{time_s / 3600:,.1f} h of the log replayed"),
            (lambda rows: parts.append(as_frame([rows]))) if keep else None,
        )
    summary.log = shown_name(path)
    if summary.log != str(path):
        summary.log_format = "data frame"
    result = Replay(summary, pl.concat(parts) if keep else None, overview, inputs, written)
    listener().remarks(path, summary.notes, summary.warnings)
    if report:
        result.report(report)
    return result


def replay_settings(
    cell: CellLike,
    pack: Pack | str,
    soc0: float | None,
    soh0: float | None,
    dt: float,
    every: float | None,
    ambient: float | None,
    max_gap: float | None,
    sleep_current: float,
    reference_soc0: float | None,
    reading: Reading,
) -> tuple[job.Settings, list[Path]]:
    """The checked options of a replay, of one log or of many, and the files that they name."""
    dt_s = number("--dt", dt, options.DT_S)
    stride = steps_per_row(number("--every", every, options.INTERVAL_S), dt_s)
    loaded, cell_files = as_cell(cell)
    settings = job.Settings(
        loaded,
        Pack.parse(pack),
        dt_s,
        number("--soc0", soc0, options.FRACTION),
        number("--ambient", ambient, options.AMBIENT_C),
        number("--max-gap", max_gap, options.INTERVAL_S),
        stride,
        number("--reference-soc0", reference_soc0, options.FRACTION),
        read_options(reading),
        number("--soh0", soh0, options.SOH),
        number("--sleep-current", sleep_current or 0.0, options.SLEEP_CURRENT_A),
    )
    return settings, [*cell_files, *signal_files(settings.reading.signals)]
