"""`cellgauge fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import console, options
from hil.cli.reading import print_findings, reads_logs
from hil.logs.log import ReadOptions

if TYPE_CHECKING:
    from hil.calibration.fitting import Calibration


def _override(flag: str, help: str) -> Any:
    return typer.Option(
        flag, help=help, min=1e-4, callback=options.finite, rich_help_panel="Overriding guesses"
    )


def _per_log(flag: str, help: str) -> Any:
    return typer.Option(flag, help=help, metavar="[PATTERN=]VALUE", rich_help_panel="Overriding guesses")


@reads_logs
def command(
    context: typer.Context,
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Tests, drives, spectra, or folders of them.")
    ],
    out: Annotated[Path, typer.Option("--out", help="The cell file to write.")],
    report: options.Report = None,
    pack: options.Pack = "1s1p",
    rc: Annotated[int, typer.Option("--rc", min=0, max=2, help="RC branches: 0, 1 or 2.")] = 2,
    name: Annotated[
        str | None, typer.Option("--name", help="The cell's name; by default the file's.")
    ] = None,
    description: Annotated[str, typer.Option("--description", help="What the cell is.")] = "",
    credit: Annotated[str, typer.Option("--credit", help="Who measured the data.")] = "",
    ocv_from: Annotated[
        str | None, typer.Option("--ocv-from", help="A cell that gives spectra their OCV.")
    ] = None,
    capacity: Annotated[float | None, _override("--capacity", "One cell's capacity in Ah.")] = None,
    min_voltage: Annotated[float | None, _override("--min-voltage", "One cell's cut-off in V.")] = None,
    max_voltage: Annotated[float | None, _override("--max-voltage", "One cell's charge limit in V.")] = None,
    max_discharge: Annotated[float | None, _override("--max-discharge", "One cell's limit in A.")] = None,
    max_charge: Annotated[float | None, _override("--max-charge", "One cell's limit in A.")] = None,
    ambient: Annotated[
        list[str] | None, _per_log("--ambient", "Chamber °C, for all logs or those whose name matches.")
    ] = None,
    soc0: Annotated[
        list[str] | None, _per_log("--soc0", "Starting SOC, for all logs or those that match.")
    ] = None,
    as_json: options.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Fit a cell file to tests, drives or impedance spectra."""
    from estimator.files import check_outputs
    from estimator.fit.inputs import Settings
    from estimator.pack import Pack
    from hil.calibration.fitting import Sources, calibrate, files_in
    from hil.cli.provenance import command_line

    paths = files_in(logs)
    check_outputs([out, report], [*paths, ocv_from, reading.signals])
    sources = Sources(paths, Pack.parse(pack), reading, tuple(ambient or ()), tuple(soc0 or ()), ocv_from)
    settings = Settings(name or out.stem, rc, capacity, min_voltage, max_voltage, max_discharge, max_charge)
    with console.stages() as progress:
        result = calibrate(sources, settings, progress, print_findings)
    result = result.signed(description, credit, command_line(context))
    result.cell.save(out)
    if report is not None:
        from hil.report.fit import write_report

        write_report(report, result)
    for assumption in result.cell.source.assumed:
        console.note(f"assumed: {assumption}")
    for warning in result.cell.source.warnings:
        console.warn(warning)
    if as_json:
        console.print_json(result.summary())
    else:
        _print(result, out)


def _print(result: "Calibration", out: Path) -> None:
    from hil.report.fit import RUN_HEADER, SPECTRUM_HEADER, run_rows, spectrum_rows

    for rows, header in ((run_rows(result), RUN_HEADER), (spectrum_rows(result), SPECTRUM_HEADER)):
        if rows:
            console.table(rows, header)
    cell = result.cell
    console.say(
        f"{out}: {cell.capacity_ah:g} Ah, {cell.limits.min_voltage_v:g} to {cell.limits.max_voltage_v:g} V"
    )
