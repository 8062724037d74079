"""`cellgauge fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.api.options import keywords
from hil.cli import console, options
from hil.cli.reading import reads_logs
from hil.logs.log import ReadOptions

if TYPE_CHECKING:
    from hil.calibration.fitting import Calibration

_GUESSES = "Overriding guesses"


def _override(flag: str, help: str) -> Any:
    return typer.Option(flag, help=help, min=1e-4, callback=options.finite, rich_help_panel=_GUESSES)


def _per_log(flag: str, help: str) -> Any:
    return typer.Option(flag, help=help, metavar="[PATTERN=]VALUE", rich_help_panel=_GUESSES)


@reads_logs
def command(
    context: typer.Context,
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Tests, field logs, spectra, or folders of them.")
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
        str | None, typer.Option("--ocv-from", help="A cell whose OCV and capacity are kept.")
    ] = None,
    anode: Annotated[
        Path | None, typer.Option("--anode", help="The anode's half-cell curve, to follow lithium loss.")
    ] = None,
    chemistry: Annotated[
        str | None, typer.Option("--chemistry", help="nmc, nca, lfp or other.", rich_help_panel=_GUESSES)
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
    """Fit a cell file to tests, drives, field logs or impedance spectra."""
    from hil.api.fit import fit
    from hil.cli.provenance import command_line

    result = fit(
        logs,
        pack=pack,
        capacity=capacity,
        chemistry=chemistry,
        min_voltage=min_voltage,
        max_voltage=max_voltage,
        max_discharge=max_discharge,
        max_charge=max_charge,
        ambient=ambient,
        soc0=soc0,
        anode=anode,
        ocv_from=ocv_from,
        rc=rc,
        name=name,
        description=description,
        credit=credit,
        command=command_line(context),
        out=out,
        report=report,
        **keywords(reading),
    )
    if as_json:
        console.print_json(result.summary)
    else:
        _print(result._found, out)


def _print(result: "Calibration", out: Path) -> None:
    from hil.report.fit import RUN_HEADER, SPECTRUM_HEADER, run_rows, spectrum_rows

    for rows, header in ((run_rows(result), RUN_HEADER), (spectrum_rows(result), SPECTRUM_HEADER)):
        if rows:
            console.table(rows, header)
    cell = result.cell
    console.say(
        f"{out}: {cell.capacity_ah:g} Ah, {cell.limits.min_voltage_v:g} to {cell.limits.max_voltage_v:g} V"
    )
