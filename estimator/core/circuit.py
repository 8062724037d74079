"""The 2RC circuit with hysteresis."""

import math

from estimator.core.parameters import SECONDS_PER_HOUR, ZERO_CELSIUS_K, Parameters
from estimator.core.state import Circuit, Model, Response, State
from estimator.core.tables import blend, clamp

LINEAR_BELOW = 0.02  # Current over knee, below which a short series is exact to a part in 1e11


def relaxation(duration_s: float, tau_s: float) -> float:
    """Share of the way to its target that a first-order lag moves: 1 - exp(-t/tau)."""
    return -math.expm1(-duration_s / tau_s)


def resistor_drop(r_ohm: float, knee_a: float, charge_factor: float, current_a: float) -> float:
    """Butler-Volmer drop across one resistor: R i0 asinh(i/i0), which is R i well below the knee i0."""
    ratio = abs(current_a) / knee_a
    squared = ratio * ratio
    if ratio < LINEAR_BELOW:
        bent = ratio * (1.0 - squared * (1.0 / 6.0 - 0.075 * squared))
    else:
        bent = math.log(ratio + math.sqrt(1.0 + squared))
    drop_v = r_ohm * knee_a * bent
    return drop_v if current_a >= 0.0 else -charge_factor * drop_v


def resistor_slope(r_ohm: float, knee_a: float, charge_factor: float, current_a: float) -> float:
    """Derivative of `resistor_drop` over the current."""
    ratio = current_a / knee_a
    slope_ohm = r_ohm / math.sqrt(1.0 + ratio * ratio)
    return slope_ohm if current_a >= 0.0 else charge_factor * slope_ohm


def series_drop(circuit: Circuit, load_a: float) -> float:
    """Drop across the series resistor, of which the ohmic share stays linear."""
    linear_v = circuit.r0_ohm * load_a * (1.0 if load_a >= 0.0 else circuit.charge_factor)
    bent_v = resistor_drop(circuit.r0_ohm, circuit.knee0_a, circuit.charge_factor, load_a)
    return blend(bent_v, linear_v, circuit.ohmic_share)


def series_slope(circuit: Circuit, load_a: float) -> float:
    """Derivative of `series_drop` over the load."""
    linear_ohm = circuit.r0_ohm * (1.0 if load_a >= 0.0 else circuit.charge_factor)
    bent_ohm = resistor_slope(circuit.r0_ohm, circuit.knee0_a, circuit.charge_factor, load_a)
    return blend(bent_ohm, linear_ohm, circuit.ohmic_share)


def branch1_drop(circuit: Circuit, current_a: float) -> float:
    """Drop across the fast branch: its resistor's, and the OCV's fall toward the drained surface."""
    lag_v = circuit.lag_slope_v * circuit.lag1_per_a * current_a
    return resistor_drop(circuit.r1_ohm, circuit.knee1_a, circuit.charge_factor, current_a) + lag_v


def branch2_drop(circuit: Circuit, current_a: float) -> float:
    """The same for the slow branch."""
    lag_v = circuit.lag_slope_v * circuit.lag2_per_a * current_a
    return resistor_drop(circuit.r2_ohm, circuit.knee2_a, circuit.charge_factor, current_a) + lag_v


def branch1_slope(circuit: Circuit, current_a: float, soc_slope_v: float) -> float:
    """Voltage lost for each further ampere in the fast branch, given the voltage's slope over SOC."""
    lag_ohm = soc_slope_v * circuit.lag1_per_a
    return resistor_slope(circuit.r1_ohm, circuit.knee1_a, circuit.charge_factor, current_a) + lag_ohm


def branch2_slope(circuit: Circuit, current_a: float, soc_slope_v: float) -> float:
    """The same for the slow branch."""
    lag_ohm = soc_slope_v * circuit.lag2_per_a
    return resistor_slope(circuit.r2_ohm, circuit.knee2_a, circuit.charge_factor, current_a) + lag_ohm


def rest_voltage(circuit: Circuit, model: Model) -> float:
    """OCV(z) + M h, following the OCV's slope from where the circuit was looked up."""
    ocv_v = circuit.ocv_v + circuit.ocv_slope_v * (model.soc - circuit.soc)
    return ocv_v + circuit.hysteresis_v * model.hysteresis


def respond(circuit: Circuit, model: Model, load_a: float, response: Response) -> None:
    """Terminal voltage and heat under a load."""
    drop0_v = series_drop(circuit, load_a)
    drop1_v = branch1_drop(circuit, model.branch1_a)
    drop2_v = branch2_drop(circuit, model.branch2_a)
    response.drop_v = drop0_v + drop1_v + drop2_v
    response.voltage_v = rest_voltage(circuit, model) - response.drop_v
    # Each resistor heats with its own current: q = I dV0 + i1 dV1 + i2 dV2 - I T dOCV/dT
    reversible_w = load_a * (model.core_c + ZERO_CELSIUS_K) * circuit.entropy_v_per_k
    response.heat_w = load_a * drop0_v + model.branch1_a * drop1_v + model.branch2_a * drop2_v - reversible_w


def soc_per_as(parameters: Parameters, model: Model) -> float:
    """SOC that one ampere-second takes from this cell."""
    return model.inverse_soh / (SECONDS_PER_HOUR * parameters.capacity_ah)


def add_soc(state: State, change: float) -> None:
    """Kahan's compensated sum: in float32 a step's charge is only a few units of rounding."""
    owed = change + state.soc_carry
    total = state.model.soc + owed
    state.soc_carry = owed - (total - state.model.soc)
    state.model.soc = total


def move_hysteresis(parameters: Parameters, model: Model, drawn: float) -> None:
    """h' = clamp(h + gamma dz): drawing a braking pulse's charge again undoes it, as it does in a cell."""
    model.hysteresis = clamp(model.hysteresis - parameters.hysteresis_rate * drawn, -1.0, 1.0)


def pass_charge(parameters: Parameters, model: Model, charge_as: float) -> None:
    """Draw charge, which moves the SOC and the hysteresis."""
    drawn = charge_as * soc_per_as(parameters, model)
    model.soc -= drawn
    move_hysteresis(parameters, model, drawn)


def relax_branches(model: Model, load_a: float, gain1: float, gain2: float) -> None:
    """Move both branches toward the load, each by its `relaxation`; exact for a constant load."""
    # i' = i + (1 - exp(-dt/tau)) (I - i)
    model.branch1_a += gain1 * (load_a - model.branch1_a)
    model.branch2_a += gain2 * (load_a - model.branch2_a)


def advance_circuit(
    parameters: Parameters, circuit: Circuit, model: Model, load_a: float, duration_s: float
) -> None:
    """Hold a load for any length of time."""
    pass_charge(parameters, model, load_a * duration_s)
    gain1 = relaxation(duration_s, circuit.tau1_s)
    relax_branches(model, load_a, gain1, relaxation(duration_s, circuit.tau2_s))
