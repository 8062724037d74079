"""Finding each step's current: the largest that passes neither the demand nor a limit."""

import math
from typing import Any

from numpy.typing import NDArray

from estimator.compiled import helper, kernel
from estimator.core.parameters import Parameters
from hil.plant.physics import Groups, accept_load, begin_step, try_load
from hil.plant.records import (
    CURRENT_LIMIT,
    SET_VOLTAGE,
    SOC_LIMIT,
    TEMPERATURE_LIMIT,
    UNLIMITED,
    VOLTAGE_LIMIT,
    Demand,
    Physics,
    Truth,
)

Records = NDArray[Any]

TOLERANCE = 1e-10  # Of the power, or in volts
MAX_ITERATIONS = 60
OVERLOAD = 10.0  # Without derating, a power or a voltage may take this many times the rated current


@helper
def _margin(parameters: Parameters, demand: Demand, truth: Truth, sign: float, bound: int) -> float:
    """How far the load last tried is from one bound, and negative beyond it. UNLIMITED is the power."""
    if bound == UNLIMITED:
        return 1.0 - truth.power_w / demand.power_w
    if bound == SET_VOLTAGE:
        return sign * (truth.voltage_v - demand.voltage_v) / parameters.series
    if sign > 0.0:
        return truth.cell_min_v - parameters.limits.min_voltage_v
    return parameters.limits.max_voltage_v - truth.cell_max_v


@helper
def _back_off(
    parameters: Parameters,
    physics: Physics,
    groups: Groups,
    demand: Demand,
    truth: Truth,
    sign: float,
    bound: int,
) -> None:
    """If the load last tried passes a bound, reduce it until it just meets it, by the Illinois method."""
    far_a, far = truth.current_a, _margin(parameters, demand, truth, sign, bound)
    if not far < 0.0:
        return
    truth.limit = bound
    try_load(parameters, physics, groups, 0.0, demand.dt_s, truth)
    last_a, last = 0.0, _margin(parameters, demand, truth, sign, bound)
    if last <= 0.0:
        return
    for _ in range(MAX_ITERATIONS):
        next_a = last_a - last * (last_a - far_a) / (last - far)
        try_load(parameters, physics, groups, next_a, demand.dt_s, truth)
        margin = _margin(parameters, demand, truth, sign, bound)
        if abs(margin) < TOLERANCE:
            return
        if margin * last < 0.0:
            far_a, far = last_a, last
        else:
            far *= 0.5
        last_a, last = next_a, margin


@helper
def _forbidden(parameters: Parameters, truth: Truth, sign: float) -> int:
    """The limit, if any, that allows no current at all in this direction."""
    limits = parameters.limits
    if sign > 0.0:
        return SOC_LIMIT if truth.soc_min <= limits.min_soc else UNLIMITED
    if truth.soc_max >= limits.max_soc:
        return SOC_LIMIT
    return TEMPERATURE_LIMIT if truth.temperature_c < limits.min_charge_temperature_c else UNLIMITED


@helper
def _direction(
    parameters: Parameters, physics: Physics, groups: Groups, demand: Demand, truth: Truth
) -> float:
    """1 to discharge, -1 to charge and 0 to rest."""
    wanted = demand.power_w if math.isnan(demand.current_a) else demand.current_a
    if math.isnan(wanted):
        try_load(parameters, physics, groups, 0.0, demand.dt_s, truth)
        wanted = truth.voltage_v - demand.voltage_v
    return 0.0 if wanted == 0.0 else math.copysign(1.0, wanted)


@helper
def _find_load(
    parameters: Parameters, physics: Physics, groups: Groups, demand: Demand, truth: Truth
) -> None:
    sign = _direction(parameters, physics, groups, demand, truth)
    truth.limit = _forbidden(parameters, truth, sign) if demand.derate and sign != 0.0 else UNLIMITED
    if sign == 0.0 or truth.limit != UNLIMITED:
        try_load(parameters, physics, groups, 0.0, demand.dt_s, truth)
        return
    limits = parameters.limits
    rated_a = parameters.parallel * (limits.max_discharge_a if sign > 0.0 else limits.max_charge_a)
    size_a = abs(demand.current_a)
    if math.isnan(size_a) or (demand.derate and size_a > rated_a):
        size_a = rated_a if demand.derate else OVERLOAD * rated_a
        truth.limit = CURRENT_LIMIT
    if not math.isnan(demand.power_w):
        # More than this would need less than half of the cut-off voltage, beyond the peak of the power.
        size_a = min(size_a, 2.0 * abs(demand.power_w) / (parameters.series * limits.min_voltage_v))
    try_load(parameters, physics, groups, sign * size_a, demand.dt_s, truth)
    # Voltages come first: within them the power rises with the current, so it has one solution.
    if demand.derate:
        _back_off(parameters, physics, groups, demand, truth, sign, VOLTAGE_LIMIT)
    _back_off(parameters, physics, groups, demand, truth, sign, SET_VOLTAGE)
    _back_off(parameters, physics, groups, demand, truth, sign, UNLIMITED)


@kernel
def run_steps(
    parameters: Records,
    physics: Records,
    groups: Groups,
    now: Records,
    demands: Records,
    truths: Records,
    until_cutoff: bool,
) -> int:
    """Fill `truths`, and return how many steps were taken. `now` is the latest truth, before and after."""
    truth = now[0]
    for index in range(len(demands)):
        demand = demands[index]
        begin_step(parameters[0], physics[0], groups, demand, truth)
        _find_load(parameters[0], physics[0], groups, demand, truth)
        accept_load(parameters[0], physics[0], groups, demand.dt_s, truth)
        truths[index] = truth
        discharging = demand.current_a > 0.0 or demand.power_w > 0.0
        if until_cutoff and discharging and truth.limit in (VOLTAGE_LIMIT, SOC_LIMIT):
            return index + 1
    return len(demands)
