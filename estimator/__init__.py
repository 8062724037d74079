"""A battery state estimator. The public API is what `__all__` names, and nothing else."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimator.api import Estimate, Estimator
    from estimator.cell import Cell, load_cell
    from estimator.errors import CellgaugeError, InputError
    from estimator.flags import Flag
    from estimator.simulator import Simulator

__all__ = ["Cell", "CellgaugeError", "Estimate", "Estimator", "Flag", "InputError", "Simulator", "load_cell"]

_HOMES = {
    "Cell": "cell",
    "CellgaugeError": "errors",
    "Estimate": "api",
    "Estimator": "api",
    "Flag": "flags",
    "InputError": "errors",
    "Simulator": "simulator",
    "load_cell": "cell",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line's help does not wait for numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
