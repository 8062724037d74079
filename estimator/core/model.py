"""Circuit and heat together with no filter: a cell driven by current alone."""

from estimator.core.circuit import advance_circuit, respond
from estimator.core.parameters import Parameters
from estimator.core.state import Circuit, Model, Response
from estimator.core.tables import clamp, look_up
from estimator.core.thermal import advance_thermal

END_ZONE = 0.1  # SOC from either end within which the last direction of the current is known


def likely_hysteresis(soc: float) -> float:
    """A cell near full has just been charged, and one near empty discharged; between, either."""
    return clamp((soc - 1.0) / END_ZONE + 1.0, 0.0, 1.0) - clamp(1.0 - soc / END_ZONE, 0.0, 1.0)


def start_model(model: Model, soc: float, temperature_c: float) -> None:
    """A new cell at rest."""
    model.soc = soc
    model.branch1_a = 0.0
    model.branch2_a = 0.0
    model.hysteresis = likely_hysteresis(soc)
    model.core_c = temperature_c
    model.surface_c = temperature_c
    model.inverse_soh = 1.0
    model.lost_lithium = 0.0
    model.resistance_scale = 1.0


def copy_model(source: Model, target: Model) -> None:
    """Make `target` the same cell in the same state."""
    target.soc = source.soc
    target.branch1_a = source.branch1_a
    target.branch2_a = source.branch2_a
    target.hysteresis = source.hysteresis
    target.core_c = source.core_c
    target.surface_c = source.surface_c
    target.inverse_soh = source.inverse_soh
    target.lost_lithium = source.lost_lithium
    target.resistance_scale = source.resistance_scale


def step_model(
    parameters: Parameters,
    model: Model,
    circuit: Circuit,
    response: Response,
    load_a: float,
    ambient_c: float,
    dt_s: float,
) -> None:
    """Hold a load for `dt_s`, leaving the voltage and heat at its end in `response`."""
    look_up(parameters.tables, model, circuit)
    advance_circuit(parameters, circuit, model, load_a, dt_s)
    respond(circuit, model, load_a, response)
    advance_thermal(parameters.thermal, model, response.heat_w, ambient_c, dt_s)
