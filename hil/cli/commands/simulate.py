"""`cellgauge simulate`: the model alone, driven by a log's current."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from estimator.files import check_outputs
from hil.cli import console, options, replaying
from hil.cli.reading import reads_logs
from hil.logs import ReadOptions


@reads_logs
def command(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A log, or a table of time and current alone.")],
    cell: options.Cell,
    pack: options.Pack = "1s1p",
    soc0: options.Soc0 = 1.0,
    ambient_c: options.Ambient = None,
    dt_s: options.Dt = 0.1,
    every_s: replaying.Every = None,
    max_gap_s: replaying.MaxGap = None,
    out: Annotated[
        Path | None, typer.Option("--out", help="A .csv or .parquet file: the simulated log.")
    ] = None,
    report: options.Report = None,
    as_json: options.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Run the model alone on a log's current. Measured voltage and temperature only give the error."""
    from estimator.cell import load_cell
    from estimator.pack import Pack
    from hil.pipeline.output import steps_per_row
    from hil.pipeline.overview import Overview
    from hil.pipeline.reading import signal_files
    from hil.replay.simulation import Settings, simulate
    from hil.report import replay_text as text

    assert soc0 is not None
    check_outputs([out, report], [path, cell, *signal_files(reading.signals)])
    stride, reading = steps_per_row(every_s, dt_s), replace(reading, needs_voltage=False)
    settings = Settings(load_cell(cell), Pack.parse(pack), dt_s, soc0, ambient_c, max_gap_s, stride, reading)
    overview = Overview()
    summary = simulate(path, settings, out, overview if report else None)
    replaying.print_remarks(path, summary.notes, summary.warnings)
    if report:
        from hil.report.replay import simulation_page

        simulation_page(summary, overview).write(report)
    if as_json:
        console.print_json(summary.model_dump() | {"out": out, "report": report})
    else:
        console.say(
            f"{path.name}: {summary.cell} {summary.pack}, {text.duration(summary.duration_s)} simulated"
        )
        replaying.print_figures(text.simulation_figures(summary))
        replaying.print_written(out, report)
