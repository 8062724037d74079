"""The largest currents that can be held for 2, 10 and 60 s, either way, within the cell's limits."""

from estimator.core.circuit import (
    branch1_slope,
    branch2_slope,
    pass_charge,
    relax_branches,
    relaxation,
    respond,
    rest_voltage,
    series_slope,
    soc_per_as,
)
from estimator.core.model import copy_model
from estimator.core.parameters import Parameters
from estimator.core.state import (
    CONTINUOUS,
    EXTREME_RESISTANCE,
    EXTREME_SOC,
    HORIZONS,
    PEAK,
    TEN_SECONDS,
    Allowance,
    Extreme,
    State,
)
from estimator.core.tables import clamp, look_up_near

MIN_MARGIN = 0.05  # Resistances are taken this much larger, or by a few sigmas of their doubt if that is more
SOC_MARGIN = 0.15  # The SOC is taken nearer the limit by this share of that doubt,
SURE_SIGMA = 0.02  # or by its own sigma beyond this,
ROOM_SHARE = 0.5  # but only this share of the way, so that a charge still gets there
STALE_S = 1.0  # A limit may have been in use this long before it is solved again
SETTLED = 0.03  # Newton's method stops at this relative change
NEWTON_STEPS = 3
GUESS_SHARE = 0.5  # Of the limits by a linear circuit, the part that is offered until they are solved


def horizon_s(horizon: int) -> float:
    """The time for which a limit holds."""
    if horizon == PEAK:
        return 2.0
    return 10.0 if horizon == TEN_SECONDS else 60.0


def allowed_current(
    parameters: Parameters, state: State, extreme: Extreme, direction: float, held_s: float
) -> float:
    """Largest current by the current and SOC limits. `direction` is 1 for discharge, else -1."""
    limits = parameters.limits
    soc = state.model.soc - direction * max(-direction * extreme.mean[EXTREME_SOC], 0.0)
    room = soc - limits.min_soc if direction > 0.0 else limits.max_soc - soc
    largest_a = limits.max_discharge_a if direction > 0.0 else limits.max_charge_a
    return clamp(room / (held_s * soc_per_as(parameters, state.model)), 0.0, largest_a)


def hold(
    parameters: Parameters,
    state: State,
    extreme: Extreme,
    direction: float,
    size_a: float,
    held_s: float,
    gain1: float,
    gain2: float,
) -> float:
    """The extreme cell's voltage after holding a current. Leaves that cell in `trial` and `spare`."""
    trial = state.trial
    copy_model(state.model, trial)
    trial.soc -= direction * max(-direction * extreme.mean[EXTREME_SOC], 0.0)
    # A cell of high resistance is the lowest under discharge and the highest under charge.
    excess = max(state.lowest.mean[EXTREME_RESISTANCE], state.highest.mean[EXTREME_RESISTANCE])
    trial.resistance_scale *= 1.0 + max(excess, 0.0)
    unlearned = state.learned.resistance_sigma_ohm / state.learned.resistance_ohm
    trial.resistance_scale *= 1.0 + max(MIN_MARGIN, max(2.0 * state.circuit.error_fraction, 3.0 * unlearned))
    room = trial.soc if direction > 0.0 else 1.0 - trial.soc
    sigma = state.learned.soc_sigma
    # Until the resistance is known, the SOC has been read through a wrong one.
    misread = min(SOC_MARGIN * unlearned, sigma)
    trial.soc -= direction * max(misread, min(sigma - SURE_SIGMA, ROOM_SHARE * room))
    pass_charge(parameters, trial, direction * size_a * held_s)
    relax_branches(trial, direction * size_a, gain1, gain2)
    look_up_near(parameters.tables, trial, state.model, state.circuit, state.spare)
    respond(state.spare, trial, direction * size_a, state.response)
    # What was measured overrules the estimate, but only toward caution.
    unexplained_v = min(direction * extreme.error_v, 0.0)
    unexplained_v += min(direction * state.filter.error_v, direction * state.filter.residual_v)
    return state.response.voltage_v + direction * unexplained_v


def hold_slope(
    parameters: Parameters, state: State, load_a: float, held_s: float, gain1: float, gain2: float
) -> float:
    """How much lower `hold` would have ended for each further ampere."""
    circuit = state.spare
    soc_slope_v = circuit.ocv_slope_v
    slope_ohm = series_slope(circuit, load_a) + soc_slope_v * held_s * soc_per_as(parameters, state.trial)
    slope_ohm += gain1 * branch1_slope(circuit, state.trial.branch1_a, soc_slope_v)
    return slope_ohm + gain2 * branch2_slope(circuit, state.trial.branch2_a, soc_slope_v)


def limit_current(
    parameters: Parameters, state: State, extreme: Extreme, direction: float, guess_a: float, held_s: float
) -> float:
    """The largest current in one direction, by Newton's method. Leaves its end voltage in `response`."""
    limit_v = parameters.limits.min_voltage_v if direction > 0.0 else parameters.limits.max_voltage_v
    largest_a = allowed_current(parameters, state, extreme, direction, held_s)
    size_a = min(guess_a, largest_a)
    gain1 = relaxation(held_s, state.circuit.tau1_s)
    gain2 = relaxation(held_s, state.circuit.tau2_s)
    low_a = 0.0
    high_a = largest_a
    for _ in range(NEWTON_STEPS):
        voltage_v = hold(parameters, state, extreme, direction, size_a, held_s, gain1, gain2)
        slope_ohm = hold_slope(parameters, state, direction * size_a, held_s, gain1, gain2)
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


def solve_side(
    parameters: Parameters,
    state: State,
    allowance: Allowance,
    extreme: Extreme,
    direction: float,
    horizon: int,
) -> None:
    """Update one limit. The power is taken at the lowest voltage, so that it never needs more current."""
    limits = parameters.limits
    currents_a = allowance.current_a
    guess_a = currents_a[horizon] if currents_a[horizon] > 0.0 else currents_a[TEN_SECONDS]
    size_a = limit_current(parameters, state, extreme, direction, guess_a, horizon_s(horizon) + STALE_S)
    if horizon == TEN_SECONDS:
        if direction < 0.0:
            # Under charge the voltage is lowest at the first instant.
            respond(state.circuit, state.model, -size_a, state.response)
        allowance.voltage_v = clamp(state.response.voltage_v, limits.min_voltage_v, limits.max_voltage_v)
    # What can be held for longer can be held for less, and this is the newest answer.
    for other in range(HORIZONS):
        currents_a[other] = (
            max(currents_a[other], size_a) if other < horizon else min(currents_a[other], size_a)
        )
    currents_a[horizon] = size_a


def solve_limit(parameters: Parameters, state: State, discharging: bool, horizon: int) -> None:
    """Update the limit of one direction and horizon."""
    if discharging:
        solve_side(parameters, state, state.discharge, state.lowest, 1.0, horizon)
    else:
        solve_side(parameters, state, state.charge, state.highest, -1.0, horizon)


def guess_limit(
    parameters: Parameters, state: State, allowance: Allowance, direction: float, resistance_ohm: float
) -> None:
    """A cautious limit in one direction, without a look-up."""
    limits = parameters.limits
    extreme = state.lowest if direction > 0.0 else state.highest
    limit_v = limits.min_voltage_v if direction > 0.0 else limits.max_voltage_v
    rest_v = rest_voltage(state.circuit, state.model)
    cell = state.sensors.cell_min if direction > 0.0 else state.sensors.cell_max
    watch = cell if cell.seen else state.sensors.voltage
    spare_v = min(direction * (rest_v - limit_v), direction * (watch.value - limit_v))
    size_a = GUESS_SHARE * spare_v / resistance_ohm
    size_a = clamp(
        size_a, 0.0, allowed_current(parameters, state, extreme, direction, horizon_s(TEN_SECONDS))
    )
    allowance.current_a[PEAK] = size_a
    allowance.current_a[TEN_SECONDS] = size_a
    allowance.current_a[CONTINUOUS] = 0.0
    allowance.voltage_v = clamp(
        rest_v - max(direction, 0.0) * size_a * resistance_ohm, limits.min_voltage_v, limits.max_voltage_v
    )


def guess_limits(parameters: Parameters, state: State) -> None:
    """The limits for a first step, which has no time to solve them. Both branches count as settled."""
    circuit = state.circuit
    slope_v = max(circuit.ocv_slope_v, 0.0)
    resistance_ohm = circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm
    resistance_ohm += slope_v * (circuit.lag1_per_a + circuit.lag2_per_a)
    guess_limit(parameters, state, state.discharge, 1.0, resistance_ohm)
    guess_limit(parameters, state, state.charge, -1.0, resistance_ohm * max(circuit.charge_factor, 1.0))
