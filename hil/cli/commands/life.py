"""`cellgauge life`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import console, options, replaying
from hil.cli.reading import print_findings, reads_logs
from hil.logs import ReadOptions, open_log


@reads_logs
def command(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="One period of each duty to compare.")],
    cell: options.Cell,
    pack: options.Pack = "1s1p",
    soc0: options.Soc0 = None,
    years: Annotated[
        float, typer.Option(min=0.001, max=100.0, callback=options.finite, help="How far to project.")
    ] = 8.0,
    per_day: Annotated[
        float | None,
        typer.Option(
            min=0.01,
            max=86400.0,
            callback=options.finite,
            help="Periods a day, with rest between. Without it they follow one another with no rest.",
        ),
    ] = None,
    charge_rate: Annotated[
        float,
        typer.Option(
            min=0.01, max=10.0, callback=options.finite, help="C-rate that puts the net charge back."
        ),
    ] = 0.5,
    ambient_c: options.Ambient = None,
    max_gap_s: replaying.MaxGap = None,
    calibrate: Annotated[
        Path | None,
        typer.Option(help="A table of capacities measured under the first duty, to fit the rate to."),
    ] = None,
    report: options.Report = None,
    as_json: options.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Project the capacity lost under a repeated duty. Needs the 'life' extra."""
    from estimator.cell import load_cell
    from estimator.files import check_outputs
    from estimator.pack import Pack
    from hil.pipeline.reading import signal_files
    from hil.report import life as view
    from hil.studies.life.calibration import read_measured
    from hil.studies.life.study import DISCLAIMER, Use, project_life

    check_outputs([report], [*logs, cell, calibrate, *signal_files(reading.signals)])
    loaded, wiring = load_cell(cell), Pack.parse(pack)
    measured = read_measured(calibrate) if calibrate else None
    opened = [open_log(path, replace(reading, needs_voltage=False)) for path in logs]
    use = Use(soc0, ambient_c, charge_rate, per_day, max_gap_s)
    life = project_life(opened, loaded, wiring, use, years, measured, console.note)
    for log in opened:
        print_findings(log)
    for warning in life.warnings:
        console.warn(warning)
    if report:
        view.write_life_report(life, report)
    if as_json:
        console.print_json(life.summary())
        return
    console.say(f"Projection over {years:g} years for {life.cell}")
    console.table(view.duty_rows(life), view.HEADER)
    console.say(view.describe_period(life))
    if life.calibration:
        console.say(view.describe_calibration(life.calibration))
    console.say(DISCLAIMER)
    replaying.print_written(report)
