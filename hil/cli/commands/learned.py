"""`cellgauge learned`: show a learned record, or carry one between a device and a saved state."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import console, options

_OUT = "Write the record (.bin), or a saved state for 'run --state' (.toml)."


def command(
    file: Annotated[
        Path, typer.Argument(help="A learned record, as bytes or hexadecimal, or a saved state.")
    ],
    cell: Annotated[
        str | None, typer.Option("--cell", help="The cell, to read or write a .toml state.")
    ] = None,
    pack: options.Pack = "1s1p",
    out: Annotated[Path | None, typer.Option("--out", help=_OUT)] = None,
    as_json: options.Json = False,
) -> None:
    """Show what an estimator has learned, or pass it between firmware, 'run --state' and a refitted cell."""
    from estimator.learned import read_values
    from hil.api.learned import convert_learned

    values = read_values(convert_learned(file, cell, pack, out))
    if as_json:
        console.print_json(values)
    else:
        console.say("For one cell of the pack:")
        console.table(
            (f"  {name}", f"{value:.5g}".replace("nan", "unknown")) for name, value in values.items()
        )
