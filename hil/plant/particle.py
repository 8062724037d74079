"""PyBaMM's single-particle model with electrolyte (SPMe), which shares none of the estimator's equations."""

import math
import os
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from estimator import stored
from estimator.arrays import Floats
from estimator.core.parameters import ZERO_CELSIUS_K
from estimator.errors import InputError, missing_extra

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
try:
    import casadi
    import pybamm
except ImportError as error:
    raise missing_extra("life", "a plant on PyBaMM") from error

__all__ = ["Electrodes", "Moment", "ParticleCell", "particle_cell", "pybamm"]

_SIDES = {"negative": "x", "positive": "y"}  # With PyBaMM's letter for each one's lithiation
_INPUTS = ("current_a", "ambient_k", "start_k", *_SIDES)
_OUTPUTS = ("Voltage [V]", "Volume-averaged cell temperature [C]", "Total heating [W]")
_SURFACES = tuple(f"X-averaged {side} particle surface stoichiometry" for side in _SIDES)
_TOLERANCE = 1e-6


class Electrodes:
    """A parameter set's electrodes after ageing, and the part of each that lies between empty and full.

    `lost_lithium` is a share of the new cell's capacity. Lost active material takes no lithium with it.
    """

    def __init__(
        self,
        parameter_set: str,
        lost_lithium: float = 0.0,
        lost_anode: float = 0.0,
        lost_cathode: float = 0.0,
        limits_v: tuple[float, float] | None = None,
    ) -> None:
        if parameter_set not in (known := list(pybamm.parameter_sets)):
            raise InputError(
                f"plant.pybamm: PyBaMM has no parameter set '{parameter_set}'."
                f"{stored.suggestion(parameter_set, known)} It has {', '.join(known)}."
            )
        self.values = values = pybamm.ParameterValues(parameter_set)
        low_v, high_v = limits_v or (values[f"{end} voltage cut-off [V]"] for end in ("Lower", "Upper"))
        self.limits_v = low_v, high_v
        values.update({"Ambient temperature [K]": 298.15, "Initial temperature [K]": 298.15})
        values.update({"Lower voltage cut-off [V]": low_v, "Open-circuit voltage at 0% SOC [V]": low_v})
        values.update({"Upper voltage cut-off [V]": high_v, "Open-circuit voltage at 100% SOC [V]": high_v})
        symbols = pybamm.LithiumIonParameters()
        charges = {"Q_n": symbols.n.Q_init, "Q_p": symbols.p.Q_init, "Q_Li": symbols.Q_Li_particles_init}
        charges = {name: values.evaluate(each) for name, each in charges.items()}
        solver = pybamm.lithium_ion.ElectrodeSOHSolver(values, param=symbols)
        self.new_capacity_ah = float(solver.solve(charges)["Q"])
        charges["Q_Li"] -= lost_lithium * self.new_capacity_ah
        for side, lost in zip(_SIDES, (lost_anode, lost_cathode), strict=True):
            charges[f"Q_{side[0]}"] *= 1.0 - lost
            values[f"{side.capitalize()} electrode active material volume fraction"] *= 1.0 - lost
        self._window = solver.solve(charges)
        self.capacity_ah = float(self._window["Q"])
        """Between the two limits, at rest."""

    def concentrations(self, soc: float) -> dict[str, float]:
        """Of lithium in each electrode at rest, in mol/m3."""
        found = {}
        for side, letter in _SIDES.items():
            empty, full = (self._window[f"{letter}_{end}"] for end in (0, 100))
            most = self.values[f"Maximum concentration in {side} electrode [mol.m-3]"]
            found[side] = float((empty + soc * (full - empty)) * most)
        return found


@dataclass(frozen=True)
class Moment:
    """A cell at the end of a step. The voltage is NaN under a load that the model cannot bear."""

    state: Any
    voltage_v: float
    temperature_c: float
    heat_w: float


class ParticleCell:
    """The model as a function from one `Moment` to the next.

    PyBaMM's own `step` spends ten times as long on bookkeeping as on solving, so its equations are exported.
    """

    def __init__(self, electrodes: Electrodes, self_heating: bool) -> None:
        self.electrodes = electrodes
        values, given = electrodes.values.copy(), {name: pybamm.InputParameter(name) for name in _INPUTS}
        values["Current function [A]"] = given["current_a"]
        values["Ambient temperature [K]"] = given["ambient_k"]
        values["Initial temperature [K]"] = given["start_k"]
        for side in _SIDES:
            values[f"Initial concentration in {side} electrode [mol.m-3]"] = given[side]
        thermal = {"thermal": "lumped" if self_heating else "isothermal", "heat of mixing": "false"}
        simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(thermal), parameter_values=values)
        simulation.build()
        model = simulation.built_model
        used = [name for name in _INPUTS if name in {each.name for each in model.input_parameters}]
        self._used = [_INPUTS.index(name) for name in used]
        parts = model.export_casadi_objects([*_OUTPUTS, *_SURFACES], input_parameter_order=used)
        x, z, inputs, dt_s = parts["x"], parts["z"], parts["inputs"], casadi.MX.sym("dt_s")
        # Time is counted in steps, so that one integrator serves for any step.
        system = {
            "x": x,
            "z": z,
            "p": casadi.vertcat(inputs, dt_s),
            "ode": dt_s * parts["rhs"],
            "alg": parts["algebraic"],
        }
        settings = {"abstol": _TOLERANCE, "reltol": _TOLERANCE, "expand": True}
        settings |= {"show_eval_warnings": False, "disable_internal_warnings": True}
        self._integrate = casadi.integrator("step", "idas", system, 0.0, 1.0, settings)
        self._start = casadi.Function("start", [inputs], [parts["x0"], parts["z0"]])
        outputs = casadi.vertcat(*(parts["variables"][name] for name in _OUTPUTS + _SURFACES))
        self._outputs = casadi.Function("outputs", [x, z, inputs], [outputs])

    def at_rest(self, soc: float, temperature_c: float) -> Moment:
        inputs = self._inputs(0.0, temperature_c, *self.electrodes.concentrations(soc).values())
        return self.step(
            Moment(tuple(self._start(inputs)), math.nan, temperature_c, 0.0), 0.0, temperature_c, 0.0
        )

    def soaked(self, now: Moment, temperature_c: float) -> Moment:
        """The same cell at another temperature."""
        before, after = (self.at_rest(0.5, each).state[0] for each in (now.temperature_c, temperature_c))
        return Moment((now.state[0] + after - before, now.state[1]), math.nan, temperature_c, 0.0)

    def step(self, now: Moment, current_a: float, ambient_c: float, dt_s: float) -> Moment:
        inputs = self._inputs(current_a, ambient_c, 0.0, 0.0)
        try:
            end = self._integrate(x0=now.state[0], z0=now.state[1], p=np.append(inputs, dt_s))
        except RuntimeError:
            return Moment(now.state, math.nan, now.temperature_c, math.nan)
        state = end["xf"], end["zf"]
        voltage_v, temperature_c, heat_w, *surfaces = self._outputs(*state, inputs).elements()
        borne = all(0.0 < share < 1.0 for share in surfaces)  # The equations go on past these ends
        return Moment(state, voltage_v if borne else math.nan, temperature_c, heat_w)

    def _inputs(self, current_a: float, temperature_c: float, *concentrations: float) -> Floats:
        kelvin = temperature_c + ZERO_CELSIUS_K
        return np.array([current_a, kelvin, kelvin, *concentrations])[self._used]


@lru_cache(maxsize=8)
def particle_cell(
    parameter_set: str,
    lost: tuple[float, float, float],
    limits_v: tuple[float, float],
    self_heating: bool,
    thread: int,
) -> ParticleCell:
    """Built once for all the seeds that a thread runs."""
    try:
        return ParticleCell(Electrodes(parameter_set, *lost, limits_v), self_heating)
    except InputError:
        raise
    except Exception as error:
        hint = " If it lacks thermal values, give self_heating = false." * self_heating
        raise InputError(
            f"plant.pybamm: PyBaMM cannot make an SPMe of {parameter_set} with these losses, between the "
            f"cell file's {limits_v[0]:g} and {limits_v[1]:g} V: {str(error).strip()[:200]}.{hint}"
        ) from error
