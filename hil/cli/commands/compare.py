"""`cellgauge compare`: two runs side by side."""

from pathlib import Path
from typing import Annotated

import typer

from estimator.files import check_outputs
from hil.cli import console, options, replaying


def command(
    a: Annotated[Path, typer.Argument(metavar="A", help="A table of estimates, as --out writes it.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another, such as a device's or the C library's.")],
    tolerances: Annotated[
        list[str] | None,
        typer.Option(
            "--tolerance",
            metavar="[COLUMN=]NUMBER",
            help="How far a column may differ; may be repeated. A bare number is for SOC and the other "
            "fractions. By default 0.001 for those, and 1% of its largest value for any other column.",
        ),
    ] = None,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Set two tables of estimates side by side. Exits with 1 if they differ by more than a tolerance."""
    from hil.replay.comparison import compare, parse_tolerances
    from hil.report import comparison as view

    check_outputs([report], [a, b])
    comparison = compare(a, b, parse_tolerances(tolerances or ()))
    summary = comparison.summary
    for warning in summary.warnings:
        console.warn(warning)
    if report:
        view.comparison_page(comparison).write(report)
    if as_json:
        console.print_json(summary.model_dump() | {"report": report})
    else:
        header, rows = view.difference_table(summary)
        console.table(rows, header)
        console.say(f"\nA is {a}, and B is {b}")
        replaying.print_figures(view.comparison_figures(summary))
        replaying.print_written(report)
    if not summary.same:
        raise typer.Exit(1)
