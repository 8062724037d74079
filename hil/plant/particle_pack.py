"""A virtual pack of equal cells that PyBaMM simulates."""

import copy
import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from estimator import schema
from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.errors import InputError
from hil.plant import records
from hil.plant.control import OVERLOAD
from hil.plant.pack import Plant
from hil.plant.particle import Moment, particle_cell
from hil.plant.records import Truth

_SOCS = np.linspace(0.0, 1.0, 101)
_TOLERANCE = 1e-5  # Of the current or the power, or in volts
_SECANT_STEPS = 6


class ParticlePlant(Plant):
    """A `Plant` that takes only its limits from the cell file."""

    def _start(self, soc0: float, temperature_c: float, seed: int) -> None:
        build, limits = self.build, self.cell.limits
        lost, limits_v = (
            (build.lost_lithium, build.lost_anode, build.lost_cathode),
            (limits.min_voltage_v, limits.max_voltage_v),
        )
        self._model = particle_cell(build.pybamm, lost, limits_v, build.self_heating, threading.get_ident())
        self._moment = self._model.at_rest(soc0, temperature_c)
        self._ocv_v = np.array([self._model.at_rest(soc, 25.0).voltage_v for soc in _SOCS])
        self._energy_v = cumulative_trapezoid(self._ocv_v, _SOCS, initial=0.0)
        self._now["soc"], self._now["capacity_ah"] = (
            soc0,
            self._model.electrodes.capacity_ah * self.pack.parallel,
        )

    @property
    def description(self) -> str:
        new_ah = self._model.electrodes.new_capacity_ah
        health = self._model.electrodes.capacity_ah / new_ah
        return f"{self.pack} pack of PyBaMM's {self.build.pybamm} (SPMe), at {health:.1%} of {new_ah:.3g} Ah"

    @property
    def cell_voltages_v(self) -> NDArray[np.float64]:
        return np.full(self.pack.series, self._moment.voltage_v)

    def soak(self, temperature_c: float) -> None:
        self._moment = self._model.soaked(self._moment, temperature_c)
        self.step(0.0, current_a=0.0)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._now = self._now.copy()
        return twin

    def _advance(self, demands: NDArray[np.void], until_cutoff: bool) -> NDArray[np.void]:
        truths = schema.zeros(Truth, len(demands))
        for index, demand in enumerate(demands):
            self._take(demand)
            truths[index] = self._now[0]
            discharging = demand["current_a"] > 0.0 or demand["power_w"] > 0.0
            if (
                until_cutoff
                and discharging
                and self._now["limit"][0] in (records.VOLTAGE_LIMIT, records.SOC_LIMIT)
            ):
                return truths[: index + 1]
        return truths

    def _take(self, demand: Any) -> None:
        dt_s, ambient_c = float(demand["dt_s"]), float(demand["ambient_c"])
        under = cache(lambda load_a: self._model.step(self._moment, load_a, ambient_c, dt_s))
        load_a, limit = self._find_load(demand, under)
        if math.isnan((moment := under(load_a)).voltage_v):
            raise InputError(
                f"PyBaMM cannot follow {load_a:.4g} A a cell at {self.truth.time_s:g} s: an electrode is "
                "empty or full. Lower the load, or leave out derate = false."
            )
        self._moment, truth, pack = moment, schema.view(Truth, self._now), self.pack
        drawn_ah, before = load_a * pack.parallel * dt_s / SECONDS_PER_HOUR, truth.soc
        truth.time_s += dt_s
        truth.current_a, truth.voltage_v = load_a * pack.parallel, moment.voltage_v * pack.series
        truth.power_w, truth.heat_w = truth.current_a * truth.voltage_v, moment.heat_w * pack.cells
        truth.soc = truth.soc_min = truth.soc_max = before - drawn_ah / truth.capacity_ah
        truth.cell_min_v = truth.cell_max_v = moment.voltage_v
        truth.temperature_c = truth.core_temperature_c = moment.temperature_c
        truth.ambient_c, truth.limit = ambient_c, limit
        energy_v = float(np.interp(truth.soc, _SOCS, self._energy_v))
        truth.soe, truth.stored_wh = energy_v / self._energy_v[-1], energy_v * truth.capacity_ah * pack.series
        open_v = pack.series * float(np.interp(0.5 * (before + truth.soc), _SOCS, self._ocv_v))
        truth.discharged_ah += drawn_ah
        truth.delivered_wh += drawn_ah * truth.voltage_v
        truth.lost_wh += drawn_ah * (open_v - truth.voltage_v)

    def _find_load(self, demand: Any, under: Callable[[float], Moment]) -> tuple[float, int]:
        """One cell's current, and what held it below the demand, by the rules of `control`."""
        limits, now, derate = self.cell.limits, self.truth, bool(demand["derate"])
        current_a, power_w = demand["current_a"] / self.pack.parallel, demand["power_w"] / self.pack.cells
        set_v = demand["voltage_v"] / self.pack.series
        wanted = power_w if math.isnan(current_a) else current_a
        sign = float(np.sign(under(0.0).voltage_v - set_v if math.isnan(wanted) else wanted))
        if sign == 0.0:
            return 0.0, records.UNLIMITED
        if derate and (now.soc <= limits.min_soc if sign > 0.0 else now.soc >= limits.max_soc):
            return 0.0, records.SOC_LIMIT
        if derate and sign < 0.0 and now.temperature_c < limits.min_charge_temperature_c:
            return 0.0, records.TEMPERATURE_LIMIT
        rated_a = (limits.max_discharge_a if sign > 0.0 else limits.max_charge_a) * (
            1.0 if derate else OVERLOAD
        )
        size_a, limit = abs(current_a), records.UNLIMITED
        if math.isnan(size_a) or (derate and size_a > rated_a):
            size_a, limit = rated_a, records.CURRENT_LIMIT
        if not math.isnan(power_w):  # More than this would need a voltage far below the cut-off
            size_a = min(size_a, abs(power_w) / ((0.9 if derate else 0.5) * limits.min_voltage_v))
        edge_v = (limits.min_voltage_v if sign > 0.0 else limits.max_voltage_v) if derate else math.nan
        margins: dict[int, Callable[[float], float]] = {}
        if not math.isnan(edge_v):
            margins[records.VOLTAGE_LIMIT] = lambda load_a: sign * (under(load_a).voltage_v - edge_v)
        if not math.isnan(set_v):
            margins[records.SET_VOLTAGE] = lambda load_a: sign * (under(load_a).voltage_v - set_v)
        if not math.isnan(power_w):
            margins[records.UNLIMITED] = lambda load_a: 1.0 - load_a * under(load_a).voltage_v / power_w
        load_a = sign * size_a
        for bound, margin in margins.items():
            if not margin(load_a) >= 0.0:
                guess_a = (
                    power_w / now.cell_min_v
                    if bound == records.UNLIMITED
                    else now.current_a / self.pack.parallel
                )
                load_a, limit = _root(margin, load_a, guess_a), bound
        return load_a, limit


def _root(margin: Callable[[float], float], beyond_a: float, guess_a: float) -> float:
    """The current that just meets a bound. One that the model cannot bear is beyond every bound."""
    far_a = beyond_a
    for _ in range(_SECANT_STEPS):  # From a good guess this takes a third of the tries that bracketing does
        if not 0.0 < guess_a / beyond_a < 1.0 or margin(guess_a) == margin(far_a):
            break
        if abs(margin(guess_a)) < _TOLERANCE:
            return guess_a
        far_a, guess_a = (
            guess_a,
            guess_a - margin(guess_a) * (guess_a - far_a) / (margin(guess_a) - margin(far_a)),
        )
    if margin(0.0) <= 0.0:
        return 0.0
    return float(
        brentq(lambda load_a: np.nan_to_num(margin(load_a), nan=-1.0), 0.0, beyond_a, rtol=_TOLERANCE)
    )
