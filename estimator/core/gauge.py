"""Usable charge and energy: the limiting cell, projected to cut-off under the recent load as it warms."""

import math

from estimator.core.circuit import branch2_drop, pass_charge, relaxation, respond, series_drop, soc_per_as
from estimator.core.model import copy_model
from estimator.core.parameters import Parameters
from estimator.core.state import EXTREME_INVERSE_SOH, EXTREME_RESISTANCE, EXTREME_SOC, Gauge, State
from estimator.core.tables import blend, clamp, energy_at, look_up, new_soc_at, ocv_at
from estimator.core.thermal import advance_thermal

LOAD_MEMORY_S = 200.0
PRIOR_LOAD_S = 2.0  # The weight of the typical load, in seconds of a real one
IDLE_C_RATE = 0.02  # A smaller discharge is a rest
PAUSE_S = 60.0  # A rest counts as part of the duty for this long, if the load then resumes
SLICE_SHARE = 0.12  # Of the SOC that is left, so that slices are finer toward the knee
MIN_SLICE = 0.008
MAX_SLICE = 0.04
FIRST_SLICES = 6  # The first answer is needed at once, so it is coarse
GUESS_GAIN = 4.0  # The whole drop at cut-off, over that across the series resistor now
ERROR_REACH = 0.05  # SOC over which the present voltage error is taken to fade
FOLLOW_S = 20.0  # The reported values follow the projection this quickly
AT_ONCE_S = 1e9
NO_VOLTAGE_V = -1.0  # A projection that has not set out
GUESSED_V = -2.0  # The same, with only a guess to follow


def start_gauge(parameters: Parameters, gauge: Gauge) -> None:
    """Assume the typical load."""
    gauge.load_weight_s = PRIOR_LOAD_S
    gauge.load_as = PRIOR_LOAD_S * parameters.typical_load_a
    gauge.load_squared_a2s = gauge.load_as * parameters.typical_load_a
    gauge.idle_s = 2.0 * PAUSE_S


def note_load(parameters: Parameters, gauge: Gauge, load_a: float, duration_s: float) -> None:
    """Remember a discharge. Rest and charge leave the last load standing."""
    if load_a < IDLE_C_RATE * parameters.capacity_ah:
        gauge.idle_s = min(gauge.idle_s + duration_s, 2.0 * PAUSE_S)
        return
    paused_s = gauge.idle_s if gauge.idle_s <= PAUSE_S else 0.0
    kept = math.exp(-(duration_s + paused_s) / LOAD_MEMORY_S)
    gauge.load_weight_s = kept * gauge.load_weight_s + duration_s + paused_s
    gauge.load_as = kept * gauge.load_as + load_a * duration_s
    gauge.load_squared_a2s = kept * gauge.load_squared_a2s + load_a * load_a * duration_s
    gauge.idle_s = 0.0


def begin_projection(state: State) -> None:
    """Set out from the lowest cell as it is now."""
    gauge = state.gauge
    copy_model(state.model, gauge.ahead)
    gauge.ahead.soc += min(state.lowest.mean[EXTREME_SOC], 0.0)
    gauge.ahead.resistance_scale *= 1.0 + max(state.lowest.mean[EXTREME_RESISTANCE], 0.0)
    gauge.ahead.inverse_soh *= 1.0 + max(state.lowest.mean[EXTREME_INVERSE_SOH], 0.0)
    gauge.ahead_tau1_s = state.circuit.tau1_s
    gauge.ahead_tau2_s = state.circuit.tau2_s
    gauge.ahead_cutoff_soc = state.model.soc
    gauge.ahead_voltage_v = NO_VOLTAGE_V
    gauge.ahead_drawn = 0.0
    gauge.ahead_loss_v = 0.0


def project_slice(parameters: Parameters, state: State, size: float) -> bool:
    """Draw one slice of SOC from the projected cell. True if it reached cut-off, which sets the targets."""
    gauge = state.gauge
    ahead = gauge.ahead
    circuit = state.spare
    limits = parameters.limits
    # Slow things feel the mean current; losses feel the current at which the charge is drawn.
    mean_a = gauge.load_as / gauge.load_weight_s
    drawing_a = gauge.load_squared_a2s / gauge.load_as
    first = gauge.ahead_voltage_v <= NO_VOLTAGE_V
    room = max(ahead.soc - limits.min_soc, 0.0)
    taken = 0.0 if first else min(size, room)
    charge_as = taken / soc_per_as(parameters, ahead)
    duration_s = charge_as / mean_a

    pass_charge(parameters, ahead, charge_as)
    ahead.branch1_a = blend(
        ahead.branch1_a, 0.5 * (mean_a + drawing_a), relaxation(duration_s, gauge.ahead_tau1_s)
    )
    ahead.branch2_a = blend(ahead.branch2_a, mean_a, relaxation(duration_s, gauge.ahead_tau2_s))
    look_up(parameters.tables, ahead, circuit)
    gauge.ahead_tau1_s = circuit.tau1_s
    gauge.ahead_tau2_s = circuit.tau2_s
    respond(circuit, ahead, drawing_a, state.response)
    slow_v = branch2_drop(circuit, ahead.branch2_a)
    heat_w = blend(ahead.branch2_a * slow_v, state.response.heat_w, mean_a / drawing_a)
    advance_thermal(parameters.thermal, ahead, heat_w, state.ambient_c, duration_s)

    mean_taken = taken * state.model.inverse_soh / ahead.inverse_soh
    error_v = state.filter.error_v * math.exp(-(gauge.ahead_drawn + mean_taken) / ERROR_REACH)
    voltage_v = state.response.voltage_v + error_v
    share = 1.0
    if voltage_v < limits.min_voltage_v and not first:
        share = (gauge.ahead_voltage_v - limits.min_voltage_v) / (gauge.ahead_voltage_v - voltage_v)
    # The energy is the mean cell's, whose resistance may be lower.
    excess_v = state.response.drop_v * (1.0 - state.model.resistance_scale / ahead.resistance_scale)
    loss_v = ocv_at(parameters.tables, ahead.soc, ahead.lost_lithium) - voltage_v - excess_v
    gauge.ahead_cutoff_soc -= share * mean_taken
    gauge.ahead_drawn += share * mean_taken
    gauge.ahead_loss_v += share * mean_taken * loss_v
    gauge.ahead_voltage_v = max(voltage_v, limits.min_voltage_v)

    # A cold cell under its cut-off at the start is not empty: it gets one slice in which to warm.
    if first or (voltage_v >= limits.min_voltage_v and room > size):
        return False
    gauge.target_cutoff_soc = gauge.ahead_cutoff_soc
    gauge.target_energy_v = energy_at(parameters.tables, gauge.ahead_cutoff_soc, ahead.lost_lithium)
    gauge.target_loss_v = gauge.ahead_loss_v / gauge.ahead_drawn if gauge.ahead_drawn > 0.0 else loss_v
    return True


def follow_targets(gauge: Gauge, duration_s: float) -> None:
    """Move the reported values toward the last projection's."""
    share = duration_s / (FOLLOW_S + duration_s)
    gauge.cutoff_soc = blend(gauge.cutoff_soc, gauge.target_cutoff_soc, share)
    gauge.loss_v = blend(gauge.loss_v, gauge.target_loss_v, share)
    gauge.cutoff_energy_v = blend(gauge.cutoff_energy_v, gauge.target_energy_v, share)


def guess_cutoff(parameters: Parameters, state: State) -> None:
    """The cut-off for a first step, which has no time for a projection: by the present series resistance."""
    gauge = state.gauge
    gauge.loss_v = series_drop(state.circuit, gauge.load_squared_a2s / gauge.load_as)
    ocv_v = parameters.limits.min_voltage_v + GUESS_GAIN * gauge.loss_v
    gauge.cutoff_soc = max(new_soc_at(parameters.tables, ocv_v), parameters.limits.min_soc)
    gauge.cutoff_energy_v = gauge.cutoff_soc * parameters.limits.min_voltage_v
    gauge.target_cutoff_soc = gauge.cutoff_soc
    gauge.target_loss_v = gauge.loss_v
    gauge.target_energy_v = gauge.cutoff_energy_v
    gauge.ahead_voltage_v = GUESSED_V


def project_at_once(parameters: Parameters, state: State) -> None:
    """A whole coarse projection, for when there is no earlier one to follow."""
    begin_projection(state)
    project_slice(parameters, state, 0.0)
    for index in range(FIRST_SLICES):
        room = max(state.gauge.ahead.soc - parameters.limits.min_soc, 0.0)
        if project_slice(parameters, state, min(1.5 * room / (FIRST_SLICES - index), 2.0)):
            break
    follow_targets(state.gauge, AT_ONCE_S)
    begin_projection(state)


def project_further(parameters: Parameters, state: State) -> None:
    """One more slice of the running projection."""
    if state.gauge.ahead_voltage_v <= GUESSED_V:
        project_at_once(parameters, state)
        return
    size = clamp(SLICE_SHARE * state.gauge.ahead.soc, MIN_SLICE, MAX_SLICE)
    if project_slice(parameters, state, size):
        begin_projection(state)
