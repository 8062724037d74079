"""`cellgauge life`."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from estimator.errors import InputError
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
    calendar: Annotated[
        str | None,
        typer.Option(
            metavar="none|same|SCALE",
            help="Ageing at rest: none, at the same rate as in use, or a multiple of the parameter set's "
            "rate. Default: the cell file's; else 'same' if the rate is calibrated; else 'none'.",
        ),
    ] = None,
    calibrate_calendar: Annotated[
        Path | None, typer.Option(help="A table of capacities after storage, to fit the rate at rest to.")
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
    from hil.studies.life.calibration import read_measured, read_storage_tests
    from hil.studies.life.reading import Use
    from hil.studies.life.study import DISCLAIMER, project_life

    check_outputs([report], [*logs, cell, calibrate, calibrate_calendar, *signal_files(reading.signals)])
    if calendar is not None and calibrate_calendar:
        raise InputError("--calendar and --calibrate-calendar both set the rate at rest. Give one of them.")
    at_rest = read_storage_tests(calibrate_calendar) if calibrate_calendar else _parse_calendar(calendar)
    loaded, wiring = load_cell(cell), Pack.parse(pack)
    measured = read_measured(calibrate) if calibrate else None
    opened = [open_log(path, replace(reading, needs_voltage=False)) for path in logs]
    use = Use(soc0, ambient_c, charge_rate, per_day, max_gap_s)
    life = project_life(opened, loaded, wiring, use, years, measured, at_rest, console.note)
    for log in opened:
        print_findings(log)
    for warning in life.warnings:
        console.warn(warning)
    if report:
        view.write_life_report(life, report)
    if as_json:
        console.print_json(life.summary())
        return
    console.say(f"Projection over {years:g} years for {life.cell.name}")
    console.table(view.duty_rows(life), view.HEADER)
    console.say(view.describe_period(life))
    console.say(view.describe_calendar(life))
    for _, _, description in view.calibrations(life):
        console.say(description)
    console.say(DISCLAIMER)
    replaying.print_written(report)


def _parse_calendar(text: str | None) -> float | Literal["same"] | None:
    if text is None:
        return None
    word = text.strip().lower()
    if word == "same":
        return "same"
    with suppress(ValueError):
        if 0.0 <= (scale := 0.0 if word == "none" else float(word)) < math.inf:
            return scale
    raise InputError(f"--calendar: '{text}' is not a rate. Give none, same, or a scale such as 0.1.")
