"""`cellgauge health`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import console, options, replaying
from hil.cli.reading import print_findings, reads_logs
from hil.logs import ReadOptions, open_log

if TYPE_CHECKING:
    from hil.studies.health.result import Health


@reads_logs
def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Logs of one pack, or folders of them.")
    ],
    cell: options.Cell,
    pack: options.Pack = "1s1p",
    ambient_c: options.Ambient = None,
    out: Annotated[
        Path | None, typer.Option("--out", help="A .csv or .parquet table with a row for each period.")
    ] = None,
    report: options.Report = None,
    as_json: options.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Find a pack's capacity, resistance and efficiency, their trends, and its odd cells."""
    from estimator.cell import load_cell
    from estimator.files import check_outputs
    from estimator.pack import Pack
    from hil.logs.writers import check_suffix, write_table
    from hil.pipeline.reading import signal_files
    from hil.replay.folders import find_logs
    from hil.report.health import write_health_report
    from hil.studies.health.study import assess_health

    loaded, wiring = load_cell(cell), Pack.parse(pack)
    found = list(find_logs(paths, None))
    check_outputs([out, report], [*found, cell, *signal_files(reading.signals)])
    if out:
        check_suffix(out)
    logs = [open_log(path, replace(reading, cell_voltages=True)) for path in found]
    health = assess_health(logs, loaded, wiring, ambient_c, console.note)
    for log in logs:
        print_findings(log)
    for warning in health.warnings:
        console.warn(warning)
    if out:
        write_table(out, [health.history()])
    if report:
        write_health_report(health, report)
    if as_json:
        console.print_json(health.summary())
    else:
        _print(health)
        replaying.print_written(out, report)


def _print(health: "Health") -> None:
    from hil.report import health as view

    console.table(view.headlines(health))
    if len(health.periods) > 1:
        for rows, header in (
            (view.period_rows(health), view.PERIOD_HEADER),
            (view.trend_rows(health), view.TREND_HEADER),
        ):
            console.say("")
            console.table(rows, header)
    if health.cells:
        console.say(f"\n{view.describe_cells(health.cells)}")
        if outliers := view.cell_rows(health, outliers_only=True):
            console.table(outliers, view.CELL_HEADER)
