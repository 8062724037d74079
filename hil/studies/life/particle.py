"""One period of a duty in PyBaMM's single-particle model, for a cell that has lost some lithium."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.arrays import Floats
from estimator.core.parameters import SECONDS_PER_HOUR, ZERO_CELSIUS_K
from estimator.errors import InputError
from hil.studies.life.chemistry import FARADAY_C_PER_MOL, Chemistry, pybamm
from hil.studies.life.duty import ACTIVITIES, Duty, net_discharge, throughput
from hil.studies.stretches import STEP_S

_DEMAND = "Demanded current [A]"
_TAPER_PER_V = 200.0  # The current fades out within some 20 mV of the cell's ends
_TOLERANCE = 1e-4
_REPORT_EVERY_S = 60.0
_SIDES = ("negative", "positive")


@dataclass(frozen=True)
class PeriodLoss:
    """Capacity, and lithium lost in one period, at one age. Charges are in capacities of a new cell."""

    capacity: float
    lithium_by_activity: Floats
    lithium_per_logged_charge: Floats
    """By activity: lithium lost during the log, over the charge that it passes either way."""


class ParticleModel:
    """A duty on one chemistry, at the same C-rates as in the logged cell."""

    def __init__(self, chemistry: Chemistry, duty: Duty) -> None:
        self._chemistry = chemistry
        self.duty = duty
        with self._as_input_errors():
            values = pybamm.ParameterValues(chemistry.values)
            symbols = pybamm.LithiumIonParameters()
            self._balance = pybamm.lithium_ion.ElectrodeSOHSolver(values)
            self._new = {
                "Q_n": values.evaluate(symbols.n.Q_init),
                "Q_p": values.evaluate(symbols.p.Q_init),
                "Q_Li": values.evaluate(symbols.Q_Li_particles_init),
            }
            self._capacity_ah = float(self._balance.solve(self._new)["Q"])
            self.film_ohm_ah = _film_ohm_per_ah(values, symbols) * self._capacity_ah**2
            """The film's resistance times the new capacity, once a whole capacity of lithium is in it."""
            self._knots_s, c_rate, temperature_c = duty.knots()
            self._simulation = self._build(c_rate * self._capacity_ah, temperature_c + ZERO_CELSIUS_K)

    def simulate_period(self, lithium_lost: float) -> PeriodLoss:
        """Run one period on a cell that has lost this share of a new cell's capacity to the SEI."""
        duty = self.duty
        with self._as_input_errors():
            left_ah = self._new["Q_Li"] - lithium_lost * self._capacity_ah
            ends = self._balance.solve({**self._new, "Q_Li": left_ah})
            capacity = float(ends["Q"]) / self._capacity_ah
            soc0, load_share = _scale_to_capacity(duty, capacity)
            inputs = {
                side: float(ends[f"{letter}_0"] + soc0 * (ends[f"{letter}_100"] - ends[f"{letter}_0"]))
                for side, letter in zip(_SIDES, "xy", strict=True)
            }
            times_s = np.union1d(self._knots_s, np.arange(0.0, duty.period_s, _REPORT_EVERY_S))
            solution = self._simulation.solve(
                t_eval=self._knots_s, t_interp=times_s, inputs={**inputs, "load": load_share}
            )
            # A period's loss is far below the solver's tolerance on the film, so its rate is summed here.
            rate_a = solution["SEI current [A]"].entries
        middles_s = (np.arange(len(duty.c_rate)) + 0.5) * STEP_S
        lost = np.interp(middles_s, solution.t, rate_a) * STEP_S / SECONDS_PER_HOUR / self._capacity_ah
        in_period, in_log = (
            np.bincount(duty.activity[:steps], lost[:steps], minlength=len(ACTIVITIES)).astype(float)
            for steps in (len(lost), duty.logged_steps)
        )
        logged = load_share * throughput(duty.c_rate[: duty.logged_steps])
        return PeriodLoss(capacity, in_period, in_log / (logged or np.nan))

    def _build(self, current_a: Floats, temperature_k: Floats) -> Any:
        values = dict(self._chemistry.values)
        options = {"SEI": "reaction limited", "SEI film resistance": "average", "operating mode": _tapered}
        model = pybamm.lithium_ion.SPM(options)
        model.events = []
        density = "X-averaged negative electrode SEI volumetric interfacial current density [A.m-3]"
        model.variables["SEI current [A]"] = -model.variables[density] * model.param.n.L * model.param.A_cc
        load = pybamm.InputParameter("load")
        values[_DEMAND] = lambda t: load * pybamm.Interpolant(self._knots_s, current_a, t)
        values["Ambient temperature [K]"] = lambda y, z, t: pybamm.Interpolant(
            self._knots_s, temperature_k, t
        )
        for side in _SIDES:
            full = values[f"Maximum concentration in {side} electrode [mol.m-3]"]
            values[f"Initial concentration in {side} electrode [mol.m-3]"] = full * pybamm.InputParameter(
                side
            )
        solver = pybamm.IDAKLUSolver(rtol=_TOLERANCE, atol=_TOLERANCE)
        return pybamm.Simulation(model, parameter_values=pybamm.ParameterValues(values), solver=solver)

    @contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        name = self._chemistry.name
        try:
            yield
        except (KeyError, ValueError, pybamm.ModelError) as error:
            raise InputError(
                f"life.parameter_set: '{name}' does not describe a lithium-ion cell with one material in "
                f"each electrode ({_cause(error)}). Name a set that does, such as Chen2020."
            ) from error
        except pybamm.SolverError as error:
            raise InputError(
                f"{self.duty.name}: the '{name}' model cannot follow this duty, which peaks at "
                f"{np.abs(self.duty.c_rate).max():.3g}C ({_cause(error)}). Check --cell, --pack and --soc0."
            ) from error


def _film_ohm_per_ah(values: Any, symbols: Any) -> float:
    """The film's resistance for each Ah of lithium in it: R = rho L / A, with L = V Q / (z F A)."""
    surface_m2 = values.evaluate(symbols.n.prim.a_typ * symbols.n.L * symbols.A_cc)
    film_mol = SECONDS_PER_HOUR / FARADAY_C_PER_MOL / values["Ratio of lithium moles to SEI moles"]
    thickness_m = film_mol * values["SEI partial molar volume [m3.mol-1]"] / surface_m2
    return float(values["SEI resistivity [Ohm.m]"] * thickness_m / surface_m2)


def _cause(error: Exception) -> str:
    """The first sentence of one of PyBaMM's messages."""
    return str(error).split(". ")[0].strip('".')[:120]


def _tapered(variables: dict[str, Any]) -> Any:
    """The demanded current, tapered as a charger or a BMS would as the particles' surfaces fill or empty."""
    demand_a = pybamm.FunctionParameter(_DEMAND, {"Time [s]": pybamm.t})
    negative_v, positive_v = (
        variables[f"X-averaged {side} electrode open-circuit potential [V]"] for side in _SIDES
    )
    surface_v = positive_v - negative_v
    can_give = pybamm.sigmoid(pybamm.Parameter("Lower voltage cut-off [V]"), surface_v, _TAPER_PER_V)
    can_take = pybamm.sigmoid(surface_v, pybamm.Parameter("Upper voltage cut-off [V]"), _TAPER_PER_V)
    return variables["Current [A]"] - demand_a * ((demand_a > 0) * can_give + (demand_a <= 0) * can_take)


def _scale_to_capacity(duty: Duty, capacity: float) -> tuple[float, float]:
    """The starting SOC and share of the load for a faded cell: it starts fuller, and then does less."""
    taken = net_discharge(duty.c_rate) / capacity
    load_share = 1.0 / max(float(np.ptp(taken)), 1.0)
    return float(np.clip(duty.soc0, load_share * taken.max(), 1.0 + load_share * taken.min())), load_share
