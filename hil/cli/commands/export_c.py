"""`cellgauge export-c`: the estimator as a C library."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import console, options


def command(
    cell: options.Cell,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write; made if needed.")],
    pack: options.Pack = "1s1p",
    dt_s: options.Dt = 0.1,
    name: Annotated[
        str | None,
        typer.Option(
            "--name", help="Call the cell cellgauge_NAME_cell, so that several link into one image."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that were edited there.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write the estimator as a C99 library, with golden vectors, CAN code and example firmware."""
    from hil.api.export import describe_export, write_c

    setup = describe_export(cell, pack, dt_s)
    files = write_c(setup, out, name, force)
    if as_json:
        facts = {"cell": setup.cell.name, "pack": str(setup.pack), "dt_s": dt_s}
        console.print_json({"out": out, **facts, "files": files})
    else:
        console.say(
            f"{out}: C99 for a {setup.pack} pack of {setup.cell.name} cells, a step every {dt_s:g} s."
        )
        console.say("Run 'make test' there, and see its README.md for how to use the library.")
