"""The estimator as Python programs use it."""

import math
import struct
import warnings
from collections import namedtuple
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator import kernels, schema, snapshot
from estimator.cell import Cell, load_cell
from estimator.core.diagnostics import plausible_temperature
from estimator.core.parameters import Parameters
from estimator.core.ports import Learned, Output
from estimator.core.start import get_learned, mend, set_health, set_learned, start
from estimator.core.state import State
from estimator.core.step import note_probes, sleep, step
from estimator.errors import InputError
from estimator.learned import decode, encode
from estimator.pack import Pack
from estimator.parameters import build_parameters

if TYPE_CHECKING:
    Estimate = Output
else:
    Estimate = namedtuple("Estimate", [member.name for member in schema.fields(Output)])
    Estimate.__doc__ = (
        "One step's estimates at pack level, named as the output columns are. Read them by name."
    )

_READINGS = struct.Struct(f"{schema.dtype(kernels.Readings).itemsize // 8}d")
_OUTPUT = struct.Struct("".join("i" if member.kind is int else "d" for member in schema.fields(Output)))
SOH_RANGE = (0.25, 2.0)
_BLOCK_STEPS = 4096  # Samples are interleaved a block at a time, which keeps them in the processor's cache


class Estimator:
    """Estimates charge and energy from samples taken every `dt_s` seconds.

    Everything is at pack level, discharge current is positive, and NaN means no new reading. `soc0` is a
    guess that the first voltage may overrule, and `soh0` a known capacity over the cell file's. With
    `compiled=False` the same code runs interpreted, for a debugger.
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
        soh0: float | None = None,
    ) -> None:
        check_start(soc0, ambient_c, soh0)
        self.cell = cell if isinstance(cell, Cell) else load_cell(cell)
        self.pack = Pack.parse(pack)
        self.dt_s = dt_s
        self._compiled = compiled
        self._parameters = build_parameters(self.cell, self.pack, dt_s)
        self._state = schema.zeros(State)
        self._sample = schema.zeros(kernels.Readings)
        self._output = schema.zeros(Output)
        self._bind()
        guesses = [math.nan if value is None else float(value) for value in (soc0, ambient_c)]
        start(*self._opened(), *guesses)
        if soh0 is not None:
            set_health(*self._opened(), float(soh0))

    def _bind(self) -> None:
        self._sample_bytes = self._sample.view(np.uint8).data
        self._output_bytes = self._output.view(np.uint8).data
        self._advance = kernels.bind_step_many() if self._compiled else _interpret

    def __getstate__(self) -> dict[str, Any]:
        """For copies and other processes, which bind their own buffers and code."""
        bound = ("_sample_bytes", "_output_bytes", "_advance")
        return {name: value for name, value in vars(self).items() if name not in bound}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def _opened(self) -> tuple[Parameters, State]:
        return schema.view(Parameters, self._parameters), schema.view(State, self._state)

    def step(
        self,
        current_a: float,
        voltage_v: float = math.nan,
        temperature_c: float = math.nan,
        ambient_c: float = math.nan,
        cell_min_v: float = math.nan,
        cell_max_v: float = math.nan,
        temperature_min_c: float = math.nan,
        temperature_max_c: float = math.nan,
    ) -> Estimate:
        """Take one sample: the mean current since the last step, and the readings under it."""
        try:
            _READINGS.pack_into(
                self._sample_bytes,
                0,
                current_a,
                voltage_v,
                temperature_c,
                ambient_c,
                cell_min_v,
                cell_max_v,
                temperature_min_c,
                temperature_max_c,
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
        temperature_min_c: ArrayLike = math.nan,
        temperature_max_c: ArrayLike = math.nan,
    ) -> NDArray[np.void]:
        """`step` for each element, with single numbers repeated. Returns a structured array of estimates."""
        extremes = cell_min_v, cell_max_v, temperature_min_c, temperature_max_c
        columns = as_columns(current_a, voltage_v, temperature_c, ambient_c, *extremes)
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

    def rest(self, duration_s: float, current_a: float = 0.0) -> None:
        """Account for time switched off, under a known mean current: the cell relaxes and cools."""
        if not duration_s >= 0.0:
            raise InputError(f"cannot rest for {duration_s} s. Give a time of zero or more.")
        if not math.isfinite(current_a):
            raise InputError(f"cannot rest under a current of {current_a} A. Give a number.")
        if self._compiled:
            kernels.sleep_one(self._parameters, self._state, float(duration_s), float(current_a))
        else:
            sleep(*self._opened(), duration_s, current_a)

    def save_state(self) -> dict[str, Any]:
        """All that has been learned, as plain values that JSON keeps exactly."""
        with np.errstate(invalid="ignore", over="ignore"):
            mend(*self._opened())
        return {
            "format": snapshot.FORMAT,
            "cell": self.cell.name,
            "pack": str(self.pack),
            "identity": snapshot.identity(self.cell, self.pack),
            "values": snapshot.to_values(self._state),
        }

    def restore_state(self, saved: Mapping[str, Any]) -> None:
        """Continue from `save_state`. Follow it with `rest` for the time that has passed.

        A state of an earlier fit of the same cell gives what it had learned, with a warning.
        """
        same = saved.get("identity") == snapshot.identity(self.cell, self.pack)
        refit = (saved.get("cell"), saved.get("pack")) == (self.cell.name, str(self.pack))
        state = snapshot.open_state(saved, self._parameters)
        learned = schema.zeros(Learned)
        get_learned(schema.view(State, state), schema.view(Learned, learned))
        if same:
            self._state[:] = state
        elif refit and snapshot.is_same_size(learned, self.cell):
            warnings.warn(
                f"the saved state is for another fit of {self.cell.name}. Its SOC, capacity, resistance and "
                "current offset are kept.",
                stacklevel=2,
            )
            self._set_learned(learned)
        else:
            raise InputError(
                f"the saved state is for another cell or pack ({saved.get('cell')}, {saved.get('pack')}), "
                f"not for this {self.cell.name}, {self.pack}. Use that cell and pack, or start without it."
            )

    def save_learned(self) -> bytes:
        """The learned record: 72 bytes that outlast an update and a refit, the same as the C's."""
        parameters, state = self._opened()
        learned = schema.zeros(Learned)
        with np.errstate(invalid="ignore", over="ignore"):
            mend(parameters, state)
        get_learned(state, schema.view(Learned, learned))
        return encode(parameters, learned)

    def restore_learned(self, record: bytes) -> None:
        """Begin again from a learned record of this cell and pack. Follow it with `rest`."""
        self._set_learned(decode(self._opened()[0], record))

    def _set_learned(self, learned: NDArray[np.void]) -> None:
        parameters, state = self._opened()
        start(parameters, state, math.nan, state.ambient_c if state.temperature_known else math.nan)
        set_learned(parameters, state, schema.view(Learned, learned))


def check_start(soc0: float | None, ambient_c: float | None, soh0: float | None = None) -> None:
    """Refuse a starting point that is in the wrong unit."""
    if soh0 is not None and not SOH_RANGE[0] <= soh0 <= SOH_RANGE[1]:
        raise InputError(
            f"a state of health of {soh0} is not possible. Give a fraction from {SOH_RANGE[0]} to "
            f"{SOH_RANGE[1]:g}, such as 0.85."
        )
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
    readings: NDArray[np.void],
    outputs: NDArray[np.void],
) -> None:
    fixed, changing = schema.view(Parameters, parameters), schema.view(State, state)
    with np.errstate(invalid="ignore", over="ignore"):
        for index in range(len(readings)):
            given = schema.view(kernels.Readings, readings, index)
            note_probes(fixed, changing, given.coldest_c, given.hottest_c)
            step(fixed, changing, given.sample, schema.view(Output, outputs, index))
