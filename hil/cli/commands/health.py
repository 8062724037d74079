"""`cellgauge health`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.api.options import keywords
from hil.cli import console, options, replaying
from hil.cli.reading import reads_logs
from hil.logs import ReadOptions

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
    from hil.api.health import health

    result = health(paths, cell, pack=pack, ambient=ambient_c, out=out, report=report, **keywords(reading))
    if as_json:
        console.print_json(result.summary)
    else:
        _print(result._found)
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
