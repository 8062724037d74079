"""Options that several commands take, declared once."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

FRACTION = (0.0, 1.0)
DT_S = (0.001, 60.0)
AMBIENT_C = (-60.0, 90.0)


def finite(value: float | None) -> float | None:
    """Callback for float options: 'nan' passes every range check."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("give a finite number.")
    return value


def number(flag: str, limits: tuple[float, float | None], help: str, **settings: Any) -> Any:
    """An option that takes a finite number from a lowest to a highest, which may be None."""
    return typer.Option(flag, min=limits[0], max=limits[1], callback=finite, help=help, **settings)


Cell = Annotated[str, typer.Option("--cell", help="A bundled cell (see 'cellgauge cells') or a cell file.")]
Pack = Annotated[str, typer.Option("--pack", help="Cells in series and parallel, as in 96s2p.")]
Soc0 = Annotated[float | None, number("--soc0", FRACTION, "Starting SOC, 0 to 1.")]
Dt = Annotated[float, number("--dt", DT_S, "Seconds a step.")]
Ambient = Annotated[float | None, number("--ambient", AMBIENT_C, "Ambient temperature in °C.")]
Report = Annotated[Path | None, typer.Option("--report", help="Write an offline HTML report here.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
