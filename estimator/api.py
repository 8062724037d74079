"""The estimator as Python programs use it."""

import math
import struct
from collections import namedtuple
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator import kernels, schema, snapshot, stored
from estimator.cell import Cell, load_cell
from estimator.core.diagnostics import plausible_temperature
from estimator.core.parameters import Parameters
from estimator.core.ports import Output, Sample
from estimator.core.state import State
from estimator.core.step import rest, start, step
from estimator.errors import InputError
from estimator.pack import Pack
from estimator.parameters import build_parameters

if TYPE_CHECKING:
    Estimate = Output
else:
    Estimate = namedtuple("Estimate", [member.name for member in schema.fields(Output)])
    Estimate.__doc__ = (
        "One step's estimates at pack level, named as the output columns are. Read them by name."
    )

_SAMPLE = struct.Struct(f"{len(schema.fields(Sample))}d")
_OUTPUT = struct.Struct("".join("i" if member.kind is int else "d" for member in schema.fields(Output)))
_BLOCK_STEPS = 4096  # Samples are interleaved a block at a time, which keeps them in the processor's cache


class Estimator:
    """Estimates charge and energy from samples taken every `dt_s` seconds.

    Everything is at pack level, discharge current is positive, and NaN means no new reading. `soc0` is a
    guess that the first voltage may overrule. With `compiled=False` the same code runs interpreted, for a
    debugger.
    """

    def __init__(
        self,
        cell: Cell | str | Path,
        *,
        pack: Pack | str = "1s1p",
        dt_s: float = 0.1,
        soc0: float | None = None,
        ambient_c: float | None = None,
        compiled: bool = True,
    ) -> None:
        check_start(soc0, ambient_c)
        self.cell = cell if isinstance(cell, Cell) else load_cell(cell)
        self.pack = Pack.parse(pack)
        self.dt_s = dt_s
        self._compiled = compiled
        self._parameters = build_parameters(self.cell, self.pack, dt_s)
        self._state = schema.zeros(State)
        self._sample = schema.zeros(Sample)
        self._output = schema.zeros(Output)
        self._sample_bytes = self._sample.view(np.uint8).data
        self._output_bytes = self._output.view(np.uint8).data
        self._advance = kernels.bind_step_many() if compiled else _interpret
        guesses = [math.nan if value is None else float(value) for value in (soc0, ambient_c)]
        start(schema.view(Parameters, self._parameters), schema.view(State, self._state), *guesses)

    def step(
        self,
        current_a: float,
        voltage_v: float = math.nan,
        temperature_c: float = math.nan,
        ambient_c: float = math.nan,
        cell_min_v: float = math.nan,
        cell_max_v: float = math.nan,
    ) -> Estimate:
        """Take one sample: the mean current since the last step, and the readings under it."""
        try:
            _SAMPLE.pack_into(
                self._sample_bytes, 0, current_a, voltage_v, temperature_c, ambient_c, cell_min_v, cell_max_v
            )
        except struct.error as error:
            raise InputError("a reading must be a number. Give NaN for one that is missing.") from error
        self._advance(self._parameters, self._state, self._sample, self._output)
        return tuple.__new__(Estimate, _OUTPUT.unpack_from(self._output_bytes))  # type: ignore[type-var]

    def run(
        self,
        current_a: ArrayLike,
        voltage_v: ArrayLike = math.nan,
        temperature_c: ArrayLike = math.nan,
        ambient_c: ArrayLike = math.nan,
        cell_min_v: ArrayLike = math.nan,
        cell_max_v: ArrayLike = math.nan,
    ) -> NDArray[np.void]:
        """`step` for each element, with single numbers repeated. Returns a structured array of estimates."""
        columns = as_columns(current_a, voltage_v, temperature_c, ambient_c, cell_min_v, cell_max_v)
        outputs = np.empty(len(columns[0]), schema.dtype(Output))
        block = np.empty((min(len(outputs), _BLOCK_STEPS), len(columns)))
        for first in range(0, len(outputs), _BLOCK_STEPS):
            rows = slice(first, first + _BLOCK_STEPS)
            samples = block[: len(outputs[rows])]
            for index, column in enumerate(columns):
                samples[:, index] = column[rows]
            self._advance(
                self._parameters, self._state, samples.ravel().view(self._sample.dtype), outputs[rows]
            )
        return outputs

    def rest(self, duration_s: float) -> None:
        """Account for time switched off: the cell relaxes and cools, and the uncertainty grows."""
        if not duration_s >= 0.0:
            raise InputError(f"cannot rest for {duration_s} s. Give a time of zero or more.")
        if self._compiled:
            kernels.rest_one(self._parameters, self._state, float(duration_s))
        else:
            rest(schema.view(Parameters, self._parameters), schema.view(State, self._state), duration_s)

    def save_state(self) -> dict[str, Any]:
        """All that has been learned, as plain values that JSON keeps exactly."""
        return {
            "format": stored.FORMAT,
            "cell": self.cell.name,
            "pack": str(self.pack),
            "identity": snapshot.identity(self.cell, self.pack),
            "values": snapshot.to_values(self._state),
        }

    def restore_state(self, saved: Mapping[str, Any]) -> None:
        """Continue from `save_state`. Follow it with `rest` for the time that has passed."""
        if saved.get("format") != stored.FORMAT or not isinstance(saved.get("values"), Mapping):
            raise InputError(
                f"the saved state has format {saved.get('format')}, and this cellgauge reads format "
                f"{stored.FORMAT}. Upgrade cellgauge, or start without it."
            )
        if saved.get("identity") != snapshot.identity(self.cell, self.pack):
            raise InputError(
                f"the saved state is for another cell or pack ({saved.get('cell')}, {saved.get('pack')}), "
                f"not for this {self.cell.name}, {self.pack}. Use that cell and pack, or start without it."
            )
        state = schema.zeros(State)
        snapshot.from_values(saved["values"], state)
        self._state[:] = state


def check_start(soc0: float | None, ambient_c: float | None) -> None:
    """Refuse a starting point that is in the wrong unit."""
    if soc0 is not None and not 0.0 <= soc0 <= 1.0:
        raise InputError(f"a starting SOC of {soc0} is not possible. Give a fraction from 0 to 1.")
    if ambient_c is not None and not plausible_temperature(ambient_c):
        raise InputError(f"an ambient of {ambient_c} °C is not possible. Give degrees Celsius.")


def as_columns(*readings: ArrayLike) -> list[NDArray[np.float64]]:
    """Equally long columns of floats, with single numbers repeated."""
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(each, dtype=float)) for each in readings))
    except (TypeError, ValueError) as error:
        raise InputError(f"readings must be numbers, or equally long arrays of them: {error}") from error
    if columns[0].ndim != 1:
        raise InputError(f"readings must be flat arrays, not of shape {columns[0].shape}.")
    return list(columns)


def _interpret(
    parameters: NDArray[np.void],
    state: NDArray[np.void],
    samples: NDArray[np.void],
    outputs: NDArray[np.void],
) -> None:
    fixed, changing = schema.view(Parameters, parameters), schema.view(State, state)
    with np.errstate(invalid="ignore", over="ignore"):
        for index in range(len(samples)):
            step(fixed, changing, schema.view(Sample, samples, index), schema.view(Output, outputs, index))
