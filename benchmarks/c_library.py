"""The exported C, compiled for this machine and called as an `Estimator` is."""

import ctypes
import math
import subprocess
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator import schema
from estimator.codegen.records import c_dtype
from estimator.core.ports import Output, Sample
from estimator.core.state import State

BATCH = Path(__file__).with_name("c_batch.c")
_DEFINES = {"float": [], "double": ["-DCELLGAUGE_DOUBLE"]}
_REALS = {"float": "<f4", "double": "<f8"}


class CLibrary:
    """One build of an exported folder, in 'float' or 'double'."""

    def __init__(self, folder: Path, precision: str) -> None:
        path = folder / f"batch_{precision}.so"
        sources = [BATCH, *sorted((folder / "src").glob("*.c"))]
        flags = ["-std=c99", "-O2", "-fno-math-errno", "-shared", "-fPIC", *_DEFINES[precision]]
        subprocess.run(["gcc", *flags, "-I", folder / "include", *sources, "-lm", "-o", path], check=True)
        self.functions = ctypes.CDLL(str(path))
        self._real = _REALS[precision]

    def zeros(self, record: type[schema.Record], count: int = 1) -> NDArray[np.void]:
        """Records in this build's layout."""
        return np.zeros(count, c_dtype(record, self._real))


class CEstimator:
    """One state of a `CLibrary`."""

    def __init__(self, library: CLibrary, soc0: float = math.nan, ambient_c: float = math.nan) -> None:
        self._library = library
        self.state = library.zeros(State)
        library.functions.batch_init(self.state.ctypes, ctypes.c_double(soc0), ctypes.c_double(ambient_c))

    def rest(self, duration_s: float) -> None:
        self._library.functions.batch_rest(self.state.ctypes, ctypes.c_double(duration_s))

    def run(self, current_a: NDArray[np.float64], **others: ArrayLike) -> NDArray[np.void]:
        samples, outputs = (self._library.zeros(record, len(current_a)) for record in (Sample, Output))
        readings = {"current_a": current_a, **others}
        with np.errstate(over="ignore"):
            for member in schema.fields(Sample):
                samples[member.name] = readings.get(member.name, math.nan)
        self._library.functions.batch_run(self.state.ctypes, samples.ctypes, outputs.ctypes, len(samples))
        return outputs

    def covariance(self) -> NDArray[np.float64]:
        """The filter's covariance, as a square."""
        flat = self.state["filter"]["covariance"][0].astype(float)
        return flat.reshape(math.isqrt(len(flat)), -1)
