"""`cellgauge datasheet`: a cell file from published tables."""

from pathlib import Path
from typing import Annotated

import typer

from estimator.files import check_outputs
from hil.cli import console, options
from hil.cli.provenance import command_line


def command(
    context: typer.Context,
    sheet: Annotated[
        str, typer.Argument(metavar="SHEET", help="A datasheet file of the cell's facts, or a bundled one.")
    ],
    paths: Annotated[
        list[Path], typer.Argument(metavar="TABLE...", help="Tables of OCV, resistance and capacity.")
    ],
    out: Annotated[Path, typer.Option("--out", help="The cell file to write.")],
    as_json: options.Json = False,
) -> None:
    """Build a cell file from datasheet tables, for a cell that has no logs."""
    from estimator.datasheet.build import build_cell
    from estimator.datasheet.sheet import find_datasheet, load_datasheet
    from hil.calibration.datasheet_columns import read_datasheet_table
    from hil.calibration.datasheet_rows import gather

    facts = load_datasheet(sheet)
    check_outputs([out], [find_datasheet(sheet), facts.ocv.borrow_from, *paths])
    tables = [read_datasheet_table(path, facts.select) for path in paths]
    for table in tables:
        for note in table.notes:
            console.note(note)
    cell = build_cell(facts, gather(facts, tables), command_line(context))
    cell.save(out)
    for warning in cell.source.warnings:
        console.warn(warning)
    if as_json:
        facts_out = {
            "out": out,
            "name": cell.name,
            "capacity_ah": cell.capacity_ah,
            "energy_wh": cell.energy_wh,
        }
        console.print_json(facts_out | cell.source.model_dump())
        return
    console.say(f"{out}: {cell.name}, {cell.capacity_ah:g} Ah, {cell.energy_wh:.1f} Wh. Assumed:")
    for assumption in cell.source.assumed:
        console.say(f"  {assumption}")
