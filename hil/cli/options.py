"""Options that several commands take, declared once."""

import math
from pathlib import Path
from typing import Annotated

import typer


def finite(value: float | None) -> float | None:
    """Callback for float options: 'nan' passes every range check."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("give a finite number.")
    return value


def _number(flag: str, low: float, high: float, help: str) -> object:
    return typer.Option(flag, min=low, max=high, callback=finite, help=help)


Cell = Annotated[str, typer.Option("--cell", help="A bundled cell (see 'cellgauge cells') or a cell file.")]
Pack = Annotated[str, typer.Option("--pack", help="Cells in series and parallel, as in 96s2p.")]
Soc0 = Annotated[float | None, _number("--soc0", 0.0, 1.0, "Starting SOC, 0 to 1.")]
Dt = Annotated[float, _number("--dt", 0.001, 60.0, "Seconds a step.")]
Ambient = Annotated[float | None, _number("--ambient", -60.0, 90.0, "Ambient temperature in °C.")]
Report = Annotated[Path | None, typer.Option("--report", help="Write an offline HTML report here.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
