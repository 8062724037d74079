"""The most power that can be held for ten seconds, either way, within the cell's limits."""

import math

from estimator.core.circuit import (
    advance_circuit,
    branch1_slope,
    branch2_slope,
    relaxation,
    respond,
    series_slope,
    soc_per_as,
)
from estimator.core.filter import variance_of, voltage_error
from estimator.core.model import copy_model
from estimator.core.parameters import Parameters
from estimator.core.state import EXTREME_RESISTANCE, EXTREME_SOC, RESISTANCE, Extreme, State
from estimator.core.tables import clamp, look_up

HORIZON_S = 10.0
DERATE_K = 5.0  # The limit falls to zero over this much temperature
MIN_MARGIN = 0.05  # Resistances are taken this much larger, or by a few sigmas of their doubt if that is more
SETTLED = 0.03  # Newton's method stops at this relative change
NEWTON_STEPS = 3


def allowed_current(parameters: Parameters, state: State, extreme: Extreme, direction: float) -> float:
    """Largest current by the current, temperature and SOC limits. `direction` is 1 for discharge, else -1."""
    limits = parameters.limits
    model = state.model
    soc = model.soc - direction * max(-direction * extreme.mean[EXTREME_SOC], 0.0)
    if direction > 0.0:
        largest_a = limits.max_discharge_a
        room = soc - limits.min_soc
        coldest_c = limits.min_temperature_c
    else:
        largest_a = limits.max_charge_a
        room = limits.max_soc - soc
        coldest_c = limits.min_charge_temperature_c
    inside_k = min(limits.max_temperature_c - model.surface_c, model.surface_c - coldest_c)
    largest_a *= clamp(inside_k / DERATE_K, 0.0, 1.0)
    return clamp(room / (HORIZON_S * soc_per_as(parameters, model)), 0.0, largest_a)


def hold(parameters: Parameters, state: State, extreme: Extreme, direction: float, size_a: float) -> float:
    """The extreme cell's voltage after ten seconds of a current. Leaves that cell in `trial` and `spare`."""
    trial = state.trial
    copy_model(state.model, trial)
    trial.soc -= direction * max(-direction * extreme.mean[EXTREME_SOC], 0.0)
    # A cell of high resistance is the lowest under discharge and the highest under charge.
    excess = max(state.lowest.mean[EXTREME_RESISTANCE], state.highest.mean[EXTREME_RESISTANCE])
    trial.resistance_scale *= 1.0 + max(excess, 0.0)
    unlearned = math.sqrt(variance_of(state.filter, RESISTANCE)) / state.model.resistance_scale
    trial.resistance_scale *= 1.0 + max(MIN_MARGIN, max(2.0 * state.circuit.error_fraction, 3.0 * unlearned))
    advance_circuit(parameters, state.circuit, trial, direction * size_a, HORIZON_S)
    look_up(parameters.tables, trial, state.spare)
    respond(state.spare, trial, direction * size_a, state.response)
    unexplained_v = direction * min(direction * extreme.error_v, 0.0)
    return state.response.voltage_v + voltage_error(state.filter) + unexplained_v


def hold_slope(parameters: Parameters, state: State, load_a: float) -> float:
    """How much lower `hold` would have ended for each further ampere."""
    circuit = state.spare
    soc_slope_v = circuit.ocv_slope_v
    slope_ohm = series_slope(circuit, load_a) + soc_slope_v * HORIZON_S * soc_per_as(parameters, state.trial)
    gain1 = relaxation(HORIZON_S, state.circuit.tau1_s)
    slope_ohm += gain1 * branch1_slope(circuit, state.trial.branch1_a, soc_slope_v)
    gain2 = relaxation(HORIZON_S, state.circuit.tau2_s)
    return slope_ohm + gain2 * branch2_slope(circuit, state.trial.branch2_a, soc_slope_v)


def limit_current(
    parameters: Parameters, state: State, extreme: Extreme, direction: float, guess_a: float
) -> float:
    """The largest current in one direction, by Newton's method. Leaves its end voltage in `response`."""
    limit_v = parameters.limits.min_voltage_v if direction > 0.0 else parameters.limits.max_voltage_v
    largest_a = allowed_current(parameters, state, extreme, direction)
    size_a = min(guess_a, largest_a)
    low_a = 0.0
    high_a = largest_a
    for _ in range(NEWTON_STEPS):
        voltage_v = hold(parameters, state, extreme, direction, size_a)
        slope_ohm = hold_slope(parameters, state, direction * size_a)
        spare_v = direction * (voltage_v - limit_v)
        if spare_v >= 0.0:
            low_a = size_a
        else:
            high_a = size_a
        next_a = clamp(size_a + spare_v / slope_ohm, 0.0, largest_a)
        # At the knee near empty a step can overshoot what is already known.
        if next_a < low_a or next_a > high_a:
            next_a = 0.5 * (low_a + high_a)
        change_a = next_a - size_a
        size_a = next_a
        state.response.voltage_v = voltage_v - direction * slope_ohm * change_a
        if abs(change_a) <= SETTLED * size_a:
            break
    return size_a


def limit_discharge(parameters: Parameters, state: State) -> None:
    """The voltage is taken at its lowest, so that a steady power never needs more than the limit."""
    gauge = state.gauge
    limit_v = parameters.limits.min_voltage_v
    limit_a = limit_current(parameters, state, state.lowest, 1.0, gauge.discharge_power_w / limit_v)
    gauge.discharge_power_w = limit_a * max(state.response.voltage_v, limit_v)


def limit_charge(parameters: Parameters, state: State) -> None:
    """Under charge the voltage is lowest at the first instant."""
    gauge = state.gauge
    gauge.charge_limit_a = limit_current(parameters, state, state.highest, -1.0, gauge.charge_limit_a)
    respond(state.circuit, state.model, -gauge.charge_limit_a, state.response)
    lowest_v = clamp(state.response.voltage_v, 0.0, parameters.limits.max_voltage_v)
    gauge.charge_power_w = gauge.charge_limit_a * lowest_v


def limit_powers(parameters: Parameters, state: State) -> None:
    """Update both power limits."""
    limit_discharge(parameters, state)
    limit_charge(parameters, state)
