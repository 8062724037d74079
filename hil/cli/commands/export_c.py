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
    force: Annotated[bool, typer.Option("--force", help="Replace files that were edited there.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write the estimator as a C99 library, with golden vectors, CAN code and example firmware."""
    from estimator.cell import load_cell
    from estimator.codegen.vectors import Setup
    from estimator.pack import Pack
    from hil.export.contents import source_files, vector_files
    from hil.export.folder import write_folder

    setup = Setup(load_cell(cell), Pack.parse(pack), dt_s)
    files = source_files(setup) | vector_files(setup)
    write_folder(out, files, force)
    if as_json:
        facts = {"cell": setup.cell.name, "pack": str(setup.pack), "dt_s": dt_s}
        console.print_json({"out": out, **facts, "files": sorted(files)})
    else:
        console.say(
            f"{out}: C99 for a {setup.pack} pack of {setup.cell.name} cells, a step every {dt_s:g} s."
        )
        console.say("Run 'make test' there, and see its README.md for how to use the library.")
