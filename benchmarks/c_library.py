"""The exported C, compiled for this machine and called as an `Estimator` is."""

import ctypes
import functools
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator import learned, schema, snapshot
from estimator.api import Estimate, as_columns
from estimator.cell import Cell, load_cell
from estimator.codegen.records import c_dtype
from estimator.codegen.vectors import READINGS, Setup
from estimator.core.parameters import Parameters
from estimator.core.ports import Output
from estimator.core.state import State
from estimator.errors import InputError
from estimator.pack import Pack
from estimator.parameters import build_parameters
from hil.export.contents import source_files
from hil.export.folder import write_folder

BATCH = Path(__file__).with_name("c_batch.c")
_DEFINES = {"float": [], "double": ["-DCELLGAUGE_DOUBLE"]}
_REALS = {"float": "<f4", "double": "<f8"}
_REFUSALS = (None, "damaged", "other layout", "other cell")


@functools.cache
def _library(precision: str) -> ctypes.CDLL:
    """One build serves every cell, which is only data to it."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_folder(folder, source_files(Setup(load_cell("lg-hg2"), Pack(), 0.1)))
        sources = [BATCH, "src/cellgauge.c", "src/cellgauge_saved.c"]
        flags = ["-std=c99", "-O1", "-fno-math-errno", "-shared", "-fPIC", *_DEFINES[precision]]
        subprocess.run(["gcc", *flags, "-Iinclude", *sources, "-lm", "-o", "c.so"], cwd=folder, check=True)
        return ctypes.CDLL(str(folder / "c.so"))


class CEstimator:
    """An `Estimator` that runs the exported C, in 'float' or 'double'. `state` is its `cellgauge_state`."""

    def __init__(
        self,
        cell: Cell | str | Path,
        *,
        pack: Pack | str = "1s1p",
        dt_s: float = 0.1,
        soc0: float | None = None,
        ambient_c: float | None = None,
        soh0: float | None = None,
        precision: str = "float",
    ) -> None:
        self.cell = cell if isinstance(cell, Cell) else load_cell(cell)
        self.pack, self.dt_s = Pack.parse(pack), dt_s
        self._precision, self._real, self._functions = precision, _REALS[precision], _library(precision)
        members = [("name", np.uintp), ("identity", "<u8"), ("parameters", c_dtype(Parameters, self._real))]
        self._cell = np.zeros(1, np.dtype(members, align=True))
        self._cell["identity"] = int(snapshot.identity(self.cell, self.pack), 16)
        self._cell["parameters"] = build_parameters(self.cell, self.pack, dt_s)
        self.state = np.zeros(1, c_dtype(State, self._real))
        self._call("init", *self._reals(soc0, ambient_c))
        self._call("set_health", *self._reals(soh0))

    def step(self, *readings: float, **named: float) -> Estimate:
        return tuple.__new__(Estimate, self.run(*readings, **named)[0].tolist())  # type: ignore[type-var]

    def run(self, *readings: ArrayLike, **named: ArrayLike) -> NDArray[np.void]:
        given = dict.fromkeys(READINGS, math.nan) | dict(zip(READINGS, readings, strict=False)) | named
        if len(given) > len(READINGS):
            raise TypeError(f"unknown readings: {given.keys() - READINGS}")
        with np.errstate(over="ignore"):
            rows = np.column_stack(as_columns(*given.values())).astype(self._real, order="C")
        outputs = np.zeros(len(rows), c_dtype(Output, self._real))
        self._functions.batch_run(
            self._cell.ctypes, self.state.ctypes, rows.ctypes, outputs.ctypes, len(rows)
        )
        return outputs.astype(schema.dtype(Output))

    def rest(self, duration_s: float, current_a: float = 0.0) -> None:
        self._call("sleep", *self._reals(duration_s, current_a))

    def save_state(self) -> bytes:
        return self._save("save", ctypes.c_uint32.in_dll(self._functions, "batch_saved_bytes").value)

    def save_learned(self) -> bytes:
        return self._save("save_learned", learned.SIZE)

    def restore_state(self, saved: bytes) -> None:
        self._restore("restore", saved)

    def restore_learned(self, record: bytes) -> None:
        self._restore("restore_learned", record)

    def _save(self, function: str, size: int) -> bytes:
        buffer = ctypes.create_string_buffer(size)
        self._call(function, buffer)
        return buffer.raw

    def _restore(self, function: str, content: bytes) -> None:
        if refusal := _REFUSALS[self._call(function, content, len(content))]:
            raise InputError(refusal)

    def _reals(self, *values: float | None) -> list[Any]:
        kind = ctypes.c_float if self._precision == "float" else ctypes.c_double
        return [kind(math.nan if value is None else value) for value in values]

    def _call(self, name: str, *arguments: Any) -> Any:
        renamed = getattr(self._functions, f"cellgauge_{name}_{self._precision}", None)
        function = renamed or getattr(self._functions, f"cellgauge_{name}")
        return function(self._cell.ctypes, self.state.ctypes, *arguments)
