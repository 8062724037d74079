"""Options that several commands take, declared once."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.api import options as checks

FRACTION, DT_S, AMBIENT_C = checks.FRACTION, checks.DT_S, checks.AMBIENT_C


def finite(value: float | None) -> float | None:
    """Callback for float options: 'nan' passes every range check."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("give a finite number.")
    return value


def number(flag: str, limits: checks.Limits, help: str, **settings: Any) -> Any:
    """An option that takes a finite number within limits, and refuses others as the Python calls do."""

    def checked(value: float | None) -> float | None:
        return checks.number(flag, value, limits)

    return typer.Option(flag, callback=checked, help=help, **{"metavar": "NUMBER", **settings})


Cell = Annotated[
    str, typer.Option("--cell", help="A cell file, a bundled cell (see 'cellgauge cells'), or as nmc:150Ah.")
]
Pack = Annotated[str, typer.Option("--pack", help="Cells in series and parallel, as in 96s2p.")]
Soc0 = Annotated[float | None, number("--soc0", FRACTION, "Starting SOC, 0 to 1.")]
Soh0 = Annotated[
    float | None, number("--soh0", checks.SOH, "A known state of health: the capacity over the cell file's.")
]
SleepCurrent = Annotated[
    float,
    number(
        "--sleep-current",
        checks.SLEEP_CURRENT_A,
        "The pack's mean current in A while switched off; a drain is positive.",
    ),
]
Dt = Annotated[float, number("--dt", DT_S, "Seconds a step.")]
Ambient = Annotated[float | None, number("--ambient", AMBIENT_C, "Ambient temperature in °C.")]
Report = Annotated[Path | None, typer.Option("--report", help="Write an offline HTML report here.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
