"""The virtual pack."""

import copy
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator import schema
from estimator.api import as_columns, check_start
from estimator.cell import Cell
from estimator.errors import InputError
from estimator.pack import Pack
from hil.plant.build import Build, build_groups, plant_parameters
from hil.plant.control import run_steps
from hil.plant.records import SOC_LIMIT, VOLTAGE_LIMIT, Demand, Physics, Truth

_BLOCK_STEPS = 4096
_LONGEST_DISCHARGE_STEPS = 10_000_000


@dataclass(frozen=True)
class Delivery:
    """What a pack gave before its cut-off."""

    charge_ah: float
    energy_wh: float
    duration_s: float


class Plant:
    """A simulated pack that starts at rest, at `temperature_c` if that differs from the ambient."""

    def __init__(
        self,
        cell: Cell,
        pack: Pack | str = "1s1p",
        build: Build | None = None,
        *,
        soc0: float = 1.0,
        ambient_c: float = 25.0,
        temperature_c: float | None = None,
        seed: int = 0,
    ) -> None:
        check_start(soc0, ambient_c)
        self.cell = cell
        self.pack = Pack.parse(pack)
        self.build = build or Build()
        self.ambient_c = ambient_c
        """Applies to every step that is not given its own."""
        self._now = schema.zeros(Truth)
        self._start(soc0, ambient_c if temperature_c is None else temperature_c, seed)
        self.step(0.0, current_a=0.0)

    def _start(self, soc0: float, temperature_c: float, seed: int) -> None:
        self._parameters = plant_parameters(self.cell, self.pack, self.build)
        self._physics = schema.zeros(Physics)
        for member in schema.fields(Physics):
            self._physics[member.name] = getattr(self.build, member.name)
        self._groups = build_groups(self.pack, self.build, soc0, temperature_c, seed)

    @property
    def description(self) -> str:
        return f"{self.pack} pack of {self.cell.name}"

    @property
    def truth(self) -> Truth:
        """The pack at the end of the last step. Later steps leave the record as it is."""
        return schema.view(Truth, self._now.copy())

    @property
    def cell_voltages_v(self) -> NDArray[np.float64]:
        """The voltage at each series position."""
        return np.repeat(self._groups["response"]["voltage_v"], self._groups["count"].astype(int))

    def step(
        self,
        dt_s: float,
        *,
        current_a: float = math.nan,
        power_w: float = math.nan,
        voltage_v: float = math.nan,
        derate: bool | None = None,
    ) -> Truth:
        """One step of `run`."""
        if math.isnan(current_a) and math.isnan(power_w) and math.isnan(voltage_v):
            raise InputError("a step of the plant needs a current, a power or a voltage.")
        derate = math.isnan(current_a) if derate is None else derate
        demand = (dt_s, current_a, power_w, voltage_v, self.ambient_c, derate)
        return schema.view(Truth, self._advance(np.array([demand], schema.dtype(Demand)), False))

    def run(
        self,
        dt_s: ArrayLike,
        *,
        current_a: ArrayLike = math.nan,
        power_w: ArrayLike = math.nan,
        voltage_v: ArrayLike = math.nan,
        ambient_c: ArrayLike | None = None,
        derate: bool | None = None,
        until_cutoff: bool = False,
    ) -> NDArray[np.void]:
        """Hold each demand for its `dt_s`, and return a `Truth` for each. Single numbers are repeated.

        A voltage alone is held. Beside a current or a power it is the voltage not to pass, as in CC-CV.
        `derate` keeps every cell within its voltage, current, SOC and cold-charge limits, and is the
        default unless a current is given. `until_cutoff` ends with the first discharge step that is derated
        for a cell's voltage or SOC.
        """
        columns = as_columns(
            dt_s, current_a, power_w, voltage_v, self.ambient_c if ambient_c is None else ambient_c
        )
        demands = schema.zeros(Demand, len(columns[0]))
        for member, column in zip(schema.fields(Demand), columns, strict=False):
            demands[member.name] = column
        demands["derate"] = np.isnan(demands["current_a"]) if derate is None else derate
        if not np.isfinite(columns[1:4]).any(axis=0).all():
            raise InputError("every step of the plant needs a finite current, power or voltage.")
        if not (demands["dt_s"] >= 0.0).all() or not np.isfinite(demands["ambient_c"]).all():
            raise InputError("the plant needs finite temperatures, and no negative step.")
        return self._advance(demands, until_cutoff)

    def remaining(
        self, *, current_a: ArrayLike = math.nan, power_w: ArrayLike = math.nan, dt_s: float = 1.0
    ) -> Delivery:
        """What the pack would still deliver before a cell's cut-off. An array is a duty that repeats."""
        duty = as_columns(current_a, power_w)
        if not np.nansum(duty) > 0.0:
            raise InputError("a load that does not discharge the pack never reaches its cut-off.")
        current, power = (np.tile(column, -(-_BLOCK_STEPS // len(column))) for column in duty)
        twin, start = self.copy(), self.truth
        for _ in range(0, _LONGEST_DISCHARGE_STEPS, len(current)):
            truths = twin.run(dt_s, current_a=current, power_w=power, derate=True, until_cutoff=True)
            end, last = twin.truth, len(truths) - 1
            if end.limit in (VOLTAGE_LIMIT, SOC_LIMIT) and (current[last] > 0.0 or power[last] > 0.0):
                return Delivery(
                    end.discharged_ah - start.discharged_ah,
                    end.delivered_wh - start.delivered_wh,
                    end.time_s - start.time_s,
                )
        raise InputError("this load is too small to reach the pack's cut-off. Give a larger load or step.")

    def soak(self, temperature_c: float) -> None:
        """Bring every cell to one temperature at once, as preconditioning does."""
        self._groups["model"]["core_c"] = temperature_c
        self._groups["model"]["surface_c"] = temperature_c
        self.step(0.0, current_a=0.0)

    def copy(self) -> Self:
        """A pack in the same state, to try something on."""
        twin = copy.copy(self)
        twin._groups, twin._now = self._groups.copy(), self._now.copy()
        return twin

    def _advance(self, demands: NDArray[np.void], until_cutoff: bool) -> NDArray[np.void]:
        truths = schema.zeros(Truth, len(demands))
        taken = run_steps(
            self._parameters, self._physics, self._groups, self._now, demands, truths, until_cutoff
        )
        return truths[:taken]
