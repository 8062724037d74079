"""`health`: a pack's capacity and resistance from its logs."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import polars as pl

from estimator.files import check_outputs
from estimator.pack import Pack
from hil.api import options
from hil.api.frames import Logs, as_frame, log_paths
from hil.api.listener import listener
from hil.api.options import CellLike, PathLike, Reading, as_cell, as_path, call, number, read_options
from hil.api.results import Figures, Reported, plain
from hil.logs import open_log
from hil.logs.writers import check_suffix, write_table
from hil.pipeline.reading import signal_files
from hil.replay.folders import find_logs
from hil.studies.health import result, study

if TYPE_CHECKING:
    from hil.report.page import Page


class Health(Reported):
    """The health of a pack. Each figure of `--json` is an attribute; None where the logs do not show it."""

    def __init__(self, found: result.Health, inputs: list[Path]) -> None:
        self.summary: Figures = plain(found.summary())
        """What `--json` prints."""
        self._found, self._inputs = found, inputs

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__.get("summary"), name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]

    @property
    def history(self) -> pl.DataFrame:
        """The table that `--out` writes, with a row for each period."""
        return as_frame([self._found.history()])

    def _page(self) -> "Page":
        from hil.report.health import health_page

        return health_page(self._found)


@call
def health(
    logs: Logs,
    cell: CellLike,
    *,
    pack: Pack | str = "1s1p",
    ambient: float | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
    **reading: Unpack[Reading],
) -> Health:
    """Find a pack's capacity, resistance and efficiency, and their trends, as `cellgauge health` does.

    Args:
        logs: Logs of one pack: paths, folders or frames.
        cell: A `Cell`, a bundled cell's name, or a cell file.
        pack: Cells in series and parallel, as in "96s2p".
        ambient: The temperature in °C, for logs that have none.
        out: Also write a .csv or .parquet table with a row for each period.
        report: Also write the HTML report here.
        reading: As for `read_log`.
    """
    ambient_c = number("--ambient", ambient, options.AMBIENT_C)
    (loaded, inputs), wiring = as_cell(cell), Pack.parse(pack)
    how, table = replace(read_options(reading), cell_voltages=True), as_path("--out", out)
    with log_paths(logs) as paths:
        files = list(find_logs(paths, None))
        inputs += [*files, *signal_files(how.signals)]
        check_outputs([table, as_path("--report", report)], inputs)
        if table:
            check_suffix(table)
        opened = [open_log(path, how) for path in files]
        found = study.assess_health(opened, loaded, wiring, ambient_c, listener().note)
    for log in opened:
        listener().remarks(log.path, log.findings.notes(), log.findings.warnings)
    for warning in found.warnings:
        listener().warn(warning)
    if table:
        write_table(table, [found.history()])
    assessed = Health(found, inputs)
    if report:
        assessed.report(report)
    return assessed
