"""The extended Kalman filter on the cell: how its errors grow, and how a voltage corrects them."""

import math

from estimator.core.circuit import branch1_slope, branch2_slope, relaxation, series_slope, soc_per_as
from estimator.core.full_start import count_since_start
from estimator.core.kalman import couple, decay, update
from estimator.core.parameters import Parameters
from estimator.core.state import (
    BRANCH2,
    DEPLETION,
    HYSTERESIS,
    LOAD_ERROR,
    OFFSET,
    RESISTANCE,
    SOC,
    STATES,
    TABLE_ERROR,
    Filter,
    State,
)
from estimator.core.tables import OVERRANGE, blend, clamp, ocv_at, shift_at, surface_soc

UNKNOWN_SOC_SIGMA = 0.29  # Of a SOC that may be anywhere from 0 to 1
COUNT_VARIANCE = 4e-6  # SOC variance from counting one whole capacity
FADE_VARIANCE = 1e-6  # Variance of the capacity's change over the same
OFFSET_SPAN_S = 2.6e6  # A sensor's offset is forgotten over a month
RELAXING_S = 10000.0  # Even at rest the tables' error changes, over hours
INDEPENDENT_S = 20.0
RECENT_S = 140.0  # Memory of the recent overpotential
REACH_SIGMAS = 3.0  # The OCV's slope is taken this far either side of the SOC,
MIN_REACH = 0.004  # within these bounds
MAX_REACH = 0.3
SHIFT_REACH = 0.02  # Fixed, so that the slope does not jump at the columns of the tables
PLATEAU_SLOPE_V = 0.1
MAX_BEND_V = 0.05
MISPLACED_SOC = 0.0055  # Error of the OCV curve along its SOC axis
PASSING_SHARE = 0.25  # Of the tables' error, the part that comes and goes with the load
UNCALIBRATED_PER_K = 0.1  # Growth of the model's error outside the fitted temperatures
HYSTERESIS_GAP = 0.5  # How far a wrong hysteresis state typically has to go to the same end
MISMATCH_SIGMAS = 4.0
LONGEST_MISMATCH_S = 4.0  # The most that one sparse reading counts for


def variance_of(filter: Filter, index: int) -> float:
    """Variance of one state."""
    variance: float = filter.covariance[index * STATES + index]
    return variance


def add_noise(filter: Filter, index: int, variance: float, ceiling: float) -> None:
    """Add process noise to one state, but not past the variance of knowing nothing."""
    room = max(ceiling - variance_of(filter, index), 0.0)
    filter.covariance[index * STATES + index] += min(variance, room)


def renew(filter: Filter, index: int, kept: float, sigma: float) -> None:
    """The process noise that holds a decaying state at a steady standard deviation."""
    filter.covariance[index * STATES + index] += (1.0 - kept * kept) * sigma * sigma


def limit_soc_variance(filter: Filter) -> None:
    """The SOC is bounded, so its variance is too, however long nothing is measured."""
    variance = variance_of(filter, SOC)
    if variance > UNKNOWN_SOC_SIGMA * UNKNOWN_SOC_SIGMA:
        shrink = UNKNOWN_SOC_SIGMA / math.sqrt(variance)
        for other in range(STATES):
            filter.covariance[SOC * STATES + other] *= shrink
            filter.covariance[other * STATES + SOC] *= shrink
        filter.gap[SOC] *= shrink


def predict(parameters: Parameters, state: State, duration_s: float) -> None:
    """Carry the errors across the window whose sums are in the state: P = F P F' + Q."""
    filter = state.filter
    tuning = parameters.tuning
    window = state.window
    per_as = soc_per_as(parameters, state.model)
    travel = window.throughput_as * per_as
    kept = filter.row
    for index in range(STATES):
        kept[index] = 1.0
    kept[BRANCH2] = math.exp(-duration_s / state.circuit.tau2_s)
    # The hysteresis forgets its error only by being driven against an end.
    pressed = max(-state.model.hysteresis * window.charge_as * per_as, 0.0)
    kept[HYSTERESIS] = math.exp(-parameters.hysteresis_rate * pressed / HYSTERESIS_GAP)
    # The tables' error belongs to a SOC, so waiting does not average it away.
    kept[TABLE_ERROR] = math.exp(
        -abs(window.charge_as) * per_as / tuning.table_error_span - duration_s / RELAXING_S
    )
    kept[LOAD_ERROR] = math.exp(-duration_s / tuning.load_error_span_s)
    decay(filter.gap, filter.covariance, STATES, kept)
    filter.table_error *= kept[TABLE_ERROR]
    filter.load_error *= kept[LOAD_ERROR]

    # z' = z - (I - offset) dt depletion / Q, while there is a current to count
    counted_s = duration_s - window.blind_s
    couple(filter.gap, filter.covariance, STATES, SOC, OFFSET, counted_s * per_as)
    couple(
        filter.gap, filter.covariance, STATES, BRANCH2, OFFSET, -relaxation(counted_s, state.circuit.tau2_s)
    )
    drawn = window.charge_as * per_as / state.model.depletion
    couple(filter.gap, filter.covariance, STATES, SOC, DEPLETION, -drawn)
    count_since_start(state, duration_s)

    renew(filter, HYSTERESIS, kept[HYSTERESIS], tuning.hysteresis_sigma)
    renew(filter, TABLE_ERROR, kept[TABLE_ERROR], 1.0)
    renew(filter, LOAD_ERROR, kept[LOAD_ERROR], 1.0)
    add_noise(filter, SOC, COUNT_VARIANCE * travel, 1.0)
    add_noise(filter, DEPLETION, FADE_VARIANCE * travel, tuning.aged_capacity_sigma**2)
    offset_variance = tuning.fault_offset_sigma_a**2
    add_noise(filter, OFFSET, offset_variance * duration_s / OFFSET_SPAN_S, offset_variance)
    scale_variance = (tuning.resistance_sigma * state.model.resistance_scale) ** 2
    loaded_s = window.throughput_as / parameters.typical_load_a
    add_noise(filter, RESISTANCE, scale_variance * loaded_s / tuning.resistance_span_s, scale_variance)
    limit_soc_variance(filter)


def coast(parameters: Parameters, state: State, blind_s: float) -> None:
    """Allow for a typical load that may have flowed while the current was unknown."""
    filter = state.filter
    if blind_s <= 0.0:
        filter.blind_s = 0.0
        return
    # An unseen load is steady, so the SOC's sigma grows with time, not with its root.
    rate = parameters.typical_load_a * soc_per_as(parameters, state.model)
    growth = rate * rate * blind_s * (2.0 * filter.blind_s + blind_s)
    add_noise(filter, SOC, growth, UNKNOWN_SOC_SIGMA * UNKNOWN_SOC_SIGMA)
    load_variance = parameters.typical_load_a**2
    add_noise(filter, BRANCH2, 2.0 * load_variance * relaxation(blind_s, state.circuit.tau2_s), load_variance)
    filter.blind_s += blind_s


def distrust(parameters: Parameters, temperature_c: float) -> float:
    """How many times larger the model's error is taken to be outside the fitted temperatures."""
    limits = parameters.limits
    inside_c = clamp(temperature_c, limits.min_fitted_temperature_c, limits.max_fitted_temperature_c)
    return 1.0 + UNCALIBRATED_PER_K * abs(temperature_c - inside_c)


def take_slope(parameters: Parameters, state: State) -> None:
    """The OCV's slope across the SOC's uncertainty: a steep patch near a vague estimate proves nothing."""
    filter = state.filter
    tables = parameters.tables
    soc = clamp(surface_soc(state.circuit, state.model), 0.0, 1.0)
    reach = clamp(REACH_SIGMAS * filter.soc_sigma, MIN_REACH, MAX_REACH)
    down = min(reach, soc + OVERRANGE)
    up = min(reach, 1.0 + OVERRANGE - soc)
    here_v = ocv_at(tables, soc)
    below_v = (here_v - ocv_at(tables, soc - down)) / down
    above_v = (ocv_at(tables, soc + up) - here_v) / up
    # The flatter side counts, until a standing error shows that the truth lies on the other.
    flatter_v = min(below_v, above_v)
    toward_v = min(below_v if filter.table_error < 0.0 else above_v, 4.0 * flatter_v + PLATEAU_SLOPE_V)
    slope_v = blend(flatter_v, toward_v, min(0.5 * abs(filter.table_error), 1.0))
    # A slope that jumped at the tables' columns would make the filter chaotic, so this one is a mean too.
    shift_v = shift_at(tables, state.model, soc + SHIFT_REACH) - shift_at(
        tables, state.model, soc - SHIFT_REACH
    )
    filter.slope_v = max(slope_v + shift_v / (2.0 * SHIFT_REACH), 0.5 * slope_v)
    filter.bend_v = REACH_SIGMAS * min(abs(above_v - below_v) * filter.soc_sigma, MAX_BEND_V)


def size_errors(parameters: Parameters, state: State) -> None:
    """Set the sizes of the two voltage errors for the present SOC, temperature and load."""
    filter = state.filter
    tuning = parameters.tuning
    take_slope(parameters, state)
    doubt = distrust(parameters, state.model.core_c)
    table_v = tuning.table_error_gain * doubt * state.circuit.error_v
    load_v = tuning.load_error_gain * doubt * state.circuit.error_fraction * filter.recent_drop_v
    # Where the OCV is steep, the smallest error along the SOC axis is a large one in volts.
    steep_v = MISPLACED_SOC * filter.slope_v
    filter.table_sigma_v = math.sqrt(table_v**2 + steep_v**2 + tuning.voltage_sigma_v**2)
    filter.load_sigma_v = math.sqrt(load_v**2 + 0.5 * steep_v**2 + (PASSING_SHARE * table_v) ** 2)


def voltage_error(filter: Filter) -> float:
    """The filter's estimate of what the circuit's voltage lacks."""
    return filter.table_sigma_v * filter.table_error + filter.load_sigma_v * filter.load_error


def linearise(state: State, drop_v: float) -> None:
    """Put the voltage's Jacobian over the states in `filter.row`."""
    filter = state.filter
    circuit = state.circuit
    model = state.model
    jacobian = filter.row
    jacobian[SOC] = filter.slope_v
    jacobian[BRANCH2] = -branch2_slope(circuit, model.branch2_a, jacobian[SOC])
    jacobian[HYSTERESIS] = circuit.hysteresis_v
    # The fast branch is not a state: it is taken to have settled on the offset.
    fast_ohm = branch1_slope(circuit, model.branch1_a, filter.slope_v)
    jacobian[OFFSET] = series_slope(circuit, state.sensors.current.value - filter.offset_a) + fast_ohm
    jacobian[DEPLETION] = 0.0
    jacobian[RESISTANCE] = -drop_v / model.resistance_scale
    jacobian[TABLE_ERROR] = filter.table_sigma_v
    jacobian[LOAD_ERROR] = filter.load_sigma_v


def noise_variance(parameters: Parameters, state: State, drop_v: float, since_s: float) -> float:
    """Variance of one window's mean voltage about the model: the sensor's, and the model's quick error."""
    tuning = parameters.tuning
    size_v = max(abs(drop_v), state.filter.recent_drop_v)
    quick_v = tuning.noise_gain * state.circuit.error_fraction * size_v
    # Readings a second apart share their quick error; a sparse one has it to itself, and counts for more.
    apart_s = clamp(since_s, 1.0, INDEPENDENT_S)
    return tuning.voltage_sigma_v**2 + (quick_v**2 + state.filter.bend_v**2) / apart_s


def far_off(state: State, error_v: float, drop_v: float) -> bool:
    """Whether the circuit misses the voltage by more than any error short of a wrong SOC could explain."""
    filter = state.filter
    variance = filter.table_sigma_v**2 + filter.load_sigma_v**2 + (filter.slope_v * filter.soc_sigma) ** 2
    variance += filter.bend_v**2 + state.circuit.hysteresis_v**2 * variance_of(filter, HYSTERESIS)
    return abs(error_v) > MISMATCH_SIGMAS * math.sqrt(variance) + max(abs(drop_v), 0.5 * filter.recent_drop_v)


def correct(parameters: Parameters, state: State, residual_v: float, drop_v: float, since_s: float) -> None:
    """Correct the filter's mean by a window's mean voltage, `since_s` after the last one."""
    filter = state.filter
    filter.recent_drop_v += relaxation(since_s, RECENT_S) * (abs(drop_v) - filter.recent_drop_v)
    linearise(state, drop_v)
    noise = noise_variance(parameters, state, drop_v, since_s)
    update(filter.gap, filter.covariance, STATES, filter.row, filter.scratch, residual_v, noise)
    if far_off(state, residual_v + voltage_error(filter), drop_v):
        filter.mismatch_s += min(since_s, LONGEST_MISMATCH_S)
    else:
        filter.mismatch_s = max(filter.mismatch_s - since_s, 0.0)
