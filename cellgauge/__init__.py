"""A battery state estimator: read logs, replay them, fit cells, judge health, run a bench, export C.

Each call does what the command of its name does, and takes that command's options. A log is a path, or a
polars or pandas frame. Nothing prints: doubts are warnings, and bad input raises `InputError`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimator import Cell, CellgaugeError, Estimate, Estimator, Flag, InputError, Simulator, load_cell
    from hil.api.bench import bench
    from hil.api.export import export_c
    from hil.api.fit import fit
    from hil.api.health import health
    from hil.api.logs import read_log
    from hil.api.replay import replay

__all__ = [
    "Cell",
    "CellgaugeError",
    "Estimate",
    "Estimator",
    "Flag",
    "InputError",
    "Simulator",
    "bench",
    "export_c",
    "fit",
    "health",
    "load_cell",
    "read_log",
    "replay",
]

_CALLS = {
    "bench": "hil.api.bench",
    "export_c": "hil.api.export",
    "fit": "hil.api.fit",
    "health": "hil.api.health",
    "read_log": "hil.api.logs",
    "replay": "hil.api.replay",
}

if not TYPE_CHECKING:  # A type checker would otherwise accept any name

    def __getattr__(name: str) -> Any:
        # Imported on first use, so that importing this does not wait for numba and polars.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_CALLS.get(name, "estimator")), name)


def __dir__() -> list[str]:
    return __all__
