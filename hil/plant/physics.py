"""A string of unequal cells under one current."""

import math
from typing import Any

from numpy.typing import NDArray

from estimator.compiled import helper
from estimator.core.circuit import advance_circuit, relaxation, respond
from estimator.core.model import copy_model
from estimator.core.parameters import SECONDS_PER_HOUR, Parameters
from estimator.core.tables import OVERRANGE, clamp, energy_at, look_up, ocv_at
from estimator.core.thermal import advance_thermal
from hil.plant.records import Demand, Group, Physics, Truth

Groups = NDArray[Any]

# Where the OCV curve ends, the voltage runs away this steeply, so that every cut-off is reached.
RUNAWAY_V_PER_SOC = 50.0


@helper
def begin_step(
    parameters: Parameters, physics: Physics, groups: Groups, demand: Demand, truth: Truth
) -> None:
    """Look up the circuits that hold for this step."""
    truth.ambient_c = demand.ambient_c
    for index in range(len(groups)):
        group = groups[index]
        if not physics.self_heating:
            group.model.core_c = demand.ambient_c
            group.model.surface_c = demand.ambient_c
        look_up(parameters.tables, group.model, group.circuit)


@helper
def _try_group(parameters: Parameters, physics: Physics, group: Group, load_a: float, dt_s: float) -> None:
    circuit, response = group.circuit, group.response
    copy_model(group.model, group.trial)
    advance_circuit(parameters, circuit, group.trial, load_a, dt_s)
    respond(circuit, group.trial, load_a, response)
    group.trial_slow_a = group.slow_a + relaxation(dt_s, physics.slow_tau_s) * (load_a - group.slow_a)
    slow_v = physics.slow_branch * (circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm) * group.trial_slow_a
    beyond = group.trial.soc - clamp(group.trial.soc, -OVERRANGE, 1.0 + OVERRANGE)
    response.voltage_v += RUNAWAY_V_PER_SOC * beyond - slow_v
    response.heat_w += slow_v * group.trial_slow_a


@helper
def try_load(
    parameters: Parameters, physics: Physics, groups: Groups, current_a: float, dt_s: float, truth: Truth
) -> None:
    """Put in `truth` the voltages that a current would leave, without moving the cells."""
    truth.current_a = current_a
    truth.voltage_v = 0.0
    truth.cell_min_v = math.inf
    truth.cell_max_v = -math.inf
    for index in range(len(groups)):
        group = groups[index]
        _try_group(parameters, physics, group, current_a / parameters.parallel, dt_s)
        truth.voltage_v += group.count * group.response.voltage_v
        truth.cell_min_v = min(truth.cell_min_v, group.response.voltage_v)
        truth.cell_max_v = max(truth.cell_max_v, group.response.voltage_v)
    truth.power_w = current_a * truth.voltage_v


@helper
def accept_load(parameters: Parameters, physics: Physics, groups: Groups, dt_s: float, truth: Truth) -> None:
    """Move the cells by the load last tried, and keep the accounts."""
    open_v = 0.0
    for index in range(len(groups)):
        group = groups[index]
        open_v += group.count * ocv_at(
            parameters.tables, 0.5 * (group.model.soc + group.trial.soc), group.model.lost_lithium
        )
        copy_model(group.trial, group.model)
        group.slow_a = group.trial_slow_a
        if physics.self_heating:
            advance_thermal(parameters.thermal, group.model, group.response.heat_w, truth.ambient_c, dt_s)
    drawn_ah = truth.current_a * dt_s / SECONDS_PER_HOUR
    truth.time_s += dt_s
    truth.discharged_ah += drawn_ah
    truth.delivered_wh += drawn_ah * truth.voltage_v
    truth.lost_wh += drawn_ah * (open_v - truth.voltage_v)
    _sum_up(parameters, groups, truth)


@helper
def _sum_up(parameters: Parameters, groups: Groups, truth: Truth) -> None:
    full_ah = left_ah = stored_wh = surface_c = core_c = heat_w = 0.0
    truth.soc_min = math.inf
    truth.soc_max = -math.inf
    for index in range(len(groups)):
        group = groups[index]
        model = group.model
        capacity_ah = group.count * parameters.parallel * parameters.capacity_ah / model.inverse_soh
        full_ah += capacity_ah
        left_ah += capacity_ah * model.soc
        stored_wh += capacity_ah * energy_at(parameters.tables, model.soc, model.lost_lithium)
        surface_c += group.count * model.surface_c
        core_c += group.count * model.core_c
        heat_w += group.count * group.response.heat_w
        truth.soc_min = min(truth.soc_min, model.soc)
        truth.soc_max = max(truth.soc_max, model.soc)
    truth.capacity_ah = full_ah / parameters.series
    truth.soc = left_ah / full_ah
    truth.stored_wh = stored_wh
    truth.soe = stored_wh / (full_ah * energy_at(parameters.tables, 1.0, groups[0].model.lost_lithium))
    truth.temperature_c = surface_c / parameters.series
    truth.core_temperature_c = core_c / parameters.series
    truth.heat_w = heat_w * parameters.parallel
