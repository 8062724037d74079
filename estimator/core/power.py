"""The most power that can be held for ten seconds, either way, within the cell's limits."""

from estimator.core.circuit import relaxation, resistor_drop, resistor_slope, rest_voltage, soc_per_as
from estimator.core.filter import voltage_error
from estimator.core.parameters import Parameters
from estimator.core.state import EXTREME_RESISTANCE, EXTREME_SOC, Circuit, Extreme, State
from estimator.core.tables import blend, clamp, ocv_at

HORIZON_S = 10.0
DERATE_K = 5.0  # The limit falls to zero over this much temperature
MIN_MARGIN = 0.05  # Resistances are taken this much larger, or by the model's error if that is more
SETTLED = 0.01  # Newton's method stops at this relative change
NEWTON_STEPS = 4


def held_drop(circuit: Circuit, load_a: float, branch1_a: float, branch2_a: float) -> float:
    """Overpotential with the given currents in the three resistors."""
    drop_v = resistor_drop(circuit.r0_ohm, circuit.knee0_a, circuit.charge_factor, load_a)
    drop_v += resistor_drop(circuit.r1_ohm, circuit.knee1_a, circuit.charge_factor, branch1_a)
    return drop_v + resistor_drop(circuit.r2_ohm, circuit.knee2_a, circuit.charge_factor, branch2_a)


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


def limit_power(parameters: Parameters, state: State, extreme: Extreme, direction: float) -> float:
    """Power limit of the mean cell in one direction, set by the extreme cell on that side."""
    gauge = state.gauge
    model = state.model
    circuit = state.circuit
    gain1 = relaxation(HORIZON_S, circuit.tau1_s)
    gain2 = relaxation(HORIZON_S, circuit.tau2_s)
    rest_v = rest_voltage(circuit, model) + voltage_error(state.filter)
    sag_ohm = circuit.ocv_slope_v * HORIZON_S * soc_per_as(parameters, model)
    limit_v = parameters.limits.min_voltage_v if direction > 0.0 else parameters.limits.max_voltage_v
    headroom_v = rest_v - limit_v
    if direction * extreme.mean[EXTREME_SOC] < 0.0:
        tables = parameters.tables
        headroom_v += ocv_at(tables, model.soc + extreme.mean[EXTREME_SOC]) - ocv_at(tables, model.soc)
    scale = 1.0 + max(extreme.mean[EXTREME_RESISTANCE], 0.0)
    scale *= 1.0 + max(MIN_MARGIN, 2.0 * circuit.error_fraction)
    largest_a = allowed_current(parameters, state, extreme, direction)

    # Newton's method on the voltage after ten seconds, from the last answer.
    size_a = min(gauge.discharge_limit_a if direction > 0.0 else gauge.charge_limit_a, largest_a)
    drop_v = 0.0
    for _ in range(NEWTON_STEPS):
        load_a = direction * size_a
        branch1_a = blend(model.branch1_a, load_a, gain1)
        branch2_a = blend(model.branch2_a, load_a, gain2)
        drop_v = held_drop(circuit, load_a, branch1_a, branch2_a)
        slope_ohm = resistor_slope(circuit.r0_ohm, circuit.knee0_a, circuit.charge_factor, load_a)
        slope_ohm += gain1 * resistor_slope(circuit.r1_ohm, circuit.knee1_a, circuit.charge_factor, branch1_a)
        slope_ohm += gain2 * resistor_slope(circuit.r2_ohm, circuit.knee2_a, circuit.charge_factor, branch2_a)
        spare_v = direction * (headroom_v - scale * drop_v - sag_ohm * load_a)
        change_a = clamp(spare_v / (scale * slope_ohm + sag_ohm), -size_a, largest_a - size_a)
        size_a += change_a
        drop_v += direction * slope_ohm * change_a
        if abs(change_a) <= SETTLED * size_a:
            break

    # The voltage is taken at its lowest, so that a steady power never needs more than that current.
    if direction > 0.0:
        gauge.discharge_limit_a = size_a
        return size_a * max(rest_v - drop_v - sag_ohm * size_a, limit_v)
    gauge.charge_limit_a = size_a
    return size_a * clamp(
        rest_v - held_drop(circuit, -size_a, model.branch1_a, model.branch2_a), 0.0, limit_v
    )


def limit_powers(parameters: Parameters, state: State) -> None:
    """Update both power limits."""
    state.gauge.discharge_power_w = limit_power(parameters, state, state.lowest, 1.0)
    state.gauge.charge_power_w = limit_power(parameters, state, state.highest, -1.0)
