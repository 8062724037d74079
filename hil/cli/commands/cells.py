"""`cellgauge cells`."""

from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import console, options

if TYPE_CHECKING:
    from estimator.cell import Cell


def command(
    name: Annotated[str | None, typer.Argument(help="A bundled cell or a cell file, to see in full.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the bundled cells, with their source and measured accuracy."""
    from estimator.cell import FOLDER, KIND, load_cell
    from estimator.stored import bundled_names, find

    names = [name] if name else bundled_names(FOLDER)
    cells = [(load_cell(each), find(each, FOLDER, KIND)) for each in names]
    if as_json:
        entries = [cell.model_dump(exclude={"ocv", "circuit"}) | {"path": path} for cell, path in cells]
        console.print_json(entries[0] if name else {"cells": entries})
        return
    for cell, path in cells:
        console.say(f"{cell.name}: {cell.description}".removesuffix(": "))
        rows = _outline(cell) + ([("file", str(path)), *_details(cell)] if name else [])
        console.table((f"  {label}", text) for label, text in rows if text)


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
