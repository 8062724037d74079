"""`cellgauge cells`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import console, options

if TYPE_CHECKING:
    from estimator.cell import Cell


def command(
    name: Annotated[
        str | None, typer.Argument(help="A bundled cell, a cell file or a label such as lfp:280Ah.")
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", help="Write that cell's file here, to edit.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the bundled cells, with their source and measured accuracy, or show one in full."""
    from estimator.cell import FOLDER, KIND, load_cell
    from estimator.errors import InputError
    from estimator.files import check_outputs
    from estimator.generic import CHEMISTRIES, is_label
    from estimator.stored import bundled_names, find

    if out and not name:
        raise InputError("--out writes one cell. Name it, as in: cellgauge cells lfp:280Ah --out mine.toml")
    cells = [
        (load_cell(each), None if is_label(each) and not Path(each).is_file() else find(each, FOLDER, KIND))
        for each in ([name] if name else bundled_names(FOLDER))
    ]
    if out:
        cell, path = cells[0]
        check_outputs([out], [path])
        cell.save(out)
        cells = [(cell, out)]
    if as_json:
        entries = [cell.model_dump(exclude={"ocv", "circuit"}) | {"path": path} for cell, path in cells]
        console.print_json(entries[0] if name else {"cells": entries, "generic": list(CHEMISTRIES)})
        return
    for cell, path in cells:
        console.say(f"{cell.name}: {cell.description}".removesuffix(": "))
        rows = _outline(cell) + ([("file", str(path or "")), *_details(cell)] if name else [])
        console.table((f"  {label}", text) for label, text in rows if text)
    if not name:
        console.say("For any other cell, a generic one goes by its label: nmc:150Ah, nca:5Ah or lfp:280Ah.")


def _outline(cell: "Cell") -> list[tuple[str, str]]:
    limits, source = cell.limits, cell.source
    low_c, high_c = source.temperature_range_c or (
        cell.circuit.temperature_c[0],
        cell.circuit.temperature_c[-1],
    )
    size = f"{cell.capacity_ah:g} Ah, {cell.energy_wh:.3g} Wh"
    window = f"{limits.min_voltage_v:g} to {limits.max_voltage_v:g} V"
    return [
        ("cell", f"{size}, {window}; calibrated from {low_c:g} to {high_c:g} °C"),
        ("source", source.credit),
        ("accuracy", source.accuracy),
    ]


def _details(cell: "Cell") -> list[tuple[str, str]]:
    source = cell.source
    lists = {"published": source.published, "assumed": source.assumed, "warning": source.warnings}
    return [("made by", source.command), *((label, line) for label, lines in lists.items() for line in lines)]
