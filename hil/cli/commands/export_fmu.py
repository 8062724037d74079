"""`cellgauge export-fmu`: the estimator as an FMI co-simulation unit."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import console, options


def command(
    cell: options.Cell,
    out: Annotated[Path, typer.Option("--out", metavar="F.fmu", help="The unit to write.")],
    pack: options.Pack = "1s1p",
    dt_s: options.Dt = 0.1,
    as_json: options.Json = False,
) -> None:
    """Write the estimator as an FMI 2.0 co-simulation unit, for Simulink and HIL rigs."""
    from hil.api.export import describe_export, write_fmu

    setup = describe_export(cell, pack, dt_s)
    files = write_fmu(setup, out)
    platforms = [path.split("/")[1] for path in files if path.startswith("binaries/")]
    if as_json:
        facts = {"cell": setup.cell.name, "pack": str(setup.pack), "dt_s": dt_s}
        console.print_json({"out": out, **facts, "platforms": platforms, "files": files})
    else:
        console.say(f"{out}: a {setup.pack} pack of {setup.cell.name} cells, a step every {dt_s:g} s.")
        console.say(f"It holds C sources{''.join(f', and a binary for {each}' for each in platforms)}.")
