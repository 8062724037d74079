"""How a voltage corrects a hypothesis, and how well each one explained it."""

import math

from estimator.core.circuit import branch1_slope, branch2_slope, relaxation, series_slope
from estimator.core.kalman import innovation_variance, outlier_weight, packed, update, variance_of
from estimator.core.parameters import Parameters
from estimator.core.predict import RELAXING_S, TABLE_ERROR_SPAN, travel
from estimator.core.state import (
    BRANCH2,
    HYSTERESIS,
    INVERSE_SOH,
    LOAD_ERROR,
    LOST_LITHIUM,
    OFFSET,
    RESISTANCE,
    SOC,
    SOC_BANDS,
    STATES,
    TABLE_ERROR,
    Filter,
    Hypothesis,
    State,
)
from estimator.core.tables import (
    MIN_RISE_V,
    OVERRANGE,
    blend,
    clamp,
    ocv_at,
    ocv_slope,
    shift_at,
    surface_soc,
)

# The model's errors, against those that the cell file gives.
TABLE_ERROR_GAIN = 1.25  # The slow error is larger on data that the fit has not seen
PASSING_SHARE = 0.25  # This part of it comes and goes with the load
LOAD_ERROR_GAIN = 0.7  # The part of the quick error that lasts for minutes
NOISE_GAIN = 15.0  # The rest is far from white, so a second of it says little
INDEPENDENT_S = 20.0  # Readings this far apart no longer share it
RECENT_S = 140.0  # Memory of the recent overpotential
MISPLACED_SOC = 0.0055  # Error of the OCV curve along its SOC axis
UNCALIBRATED_PER_K = 0.1  # Growth of the errors outside the fitted temperatures
UNKNOWN_TEMPERATURE_SHARE = 0.2  # An unknown temperature is off by this much of the fitted range
FITTING_MISFIT = 2.5  # The mean square error, over the expected one, up to which the file is believed

# The OCV's slope is taken across the SOC's uncertainty.
REACH_SIGMAS = 3.0
MIN_REACH = 0.004
MAX_REACH = 0.3
SHIFT_REACH = 0.02  # Fixed, so that the slope does not jump at the columns of the tables
LITHIUM_REACH = 0.04
PLATEAU_SLOPE_V = 0.1
MAX_BEND_V = 0.05

# The tables' error repeats with every cycle, so passing the same SOC again says nothing new about ageing.
FIRST_VISITS = 2.0  # Once each way
VISIT_MEMORY = 60.0  # Capacities passed, over which a cell ages enough to be worth another look
STEEP_V = 1.5  # Where the OCV is steeper than this, its error hardly matters, and every visit counts

MAX_LOST_LITHIUM = 0.6
GATE_SIGMAS = 4.0  # A hypothesis leaves out a voltage that it misses by this much
GATE_QUICK_GAIN = 2.0  # The quick error has heavy tails


def unknown_temperature_k(parameters: Parameters, state: State) -> float:
    """Standard deviation of a temperature that was never given; 0 once one was."""
    limits = parameters.limits
    span_k = limits.max_fitted_temperature_c - limits.min_fitted_temperature_c
    return 0.0 if state.temperature_known else UNKNOWN_TEMPERATURE_SHARE * span_k


def extrapolation_error_gain(parameters: Parameters, state: State) -> float:
    """How many times larger the model's error is at a temperature that was not fitted, or is not known."""
    limits = parameters.limits
    core_c = state.model.core_c
    off_k = abs(core_c - clamp(core_c, limits.min_fitted_temperature_c, limits.max_fitted_temperature_c))
    return 1.0 + UNCALIBRATED_PER_K * (off_k + unknown_temperature_k(parameters, state))


def misfit_gain(parameters: Parameters, state: State) -> float:
    """How many times larger than the cell file says the model's errors are taken to be; at least 1.

    They are as large as they have lately been, and a cell with another resistance has another OCV too.
    """
    unexpected = abs(
        math.log(state.model.resistance_scale / (1.0 + RESISTANCE_BY_LITHIUM * state.model.lost_lithium))
    )
    other = max(unexpected - OTHER_FROM * resistance_sigma(parameters, state), 0.0)
    return math.sqrt(max(state.filter.misfit / FITTING_MISFIT, 1.0)) + OTHER_GAIN * other


def resistance_sigma(parameters: Parameters, state: State) -> float:
    """Relative doubt in the resistance of a cell that is as fitted, allowing for an unknown temperature."""
    return parameters.tuning.resistance_sigma + PER_K * unknown_temperature_k(parameters, state)


OTHER_FROM = 1.0
OTHER_GAIN = 3.0
PER_K = 0.03
RESISTANCE_BY_LITHIUM = 1.0  # Relative growth of the resistance for each unit of lithium lost


def note_visit(parameters: Parameters, state: State) -> None:
    """Count the stay at this SOC, and set how new it is."""
    filter = state.filter
    passed = travel(parameters, state)
    stay = SOC_BANDS * (passed + TABLE_ERROR_SPAN * filter.correction.sums.duration_s / RELAXING_S)
    place = state.model.soc * SOC_BANDS - 0.5
    visits = 0.0
    for band in range(SOC_BANDS):
        near = max(1.0 - abs(clamp(place, 0.0, SOC_BANDS - 1.0) - band), 0.0)
        count = filter.visits[band] * max(1.0 - passed / VISIT_MEMORY, 0.0) + near * stay
        filter.visits[band] = min(count, VISIT_MEMORY)
        visits += near * filter.visits[band]
    filter.correction.novelty = (FIRST_VISITS / max(visits, FIRST_VISITS)) ** 2


def size_errors(parameters: Parameters, state: State, slope_v: float, since_s: float) -> None:
    """The sizes of the model's errors. All hypotheses share them, or the boldest would win by that alone."""
    filter = state.filter
    correction = filter.correction
    circuit = state.circuit
    sensor_v = parameters.tuning.voltage_sigma_v
    unfitted = extrapolation_error_gain(parameters, state)
    gain = misfit_gain(parameters, state)
    table_v = TABLE_ERROR_GAIN * unfitted * circuit.error_v
    load_v = LOAD_ERROR_GAIN * unfitted * circuit.error_fraction * filter.recent_drop_v
    # Where the OCV is steep, the smallest error along the SOC axis is a large one in volts.
    steep_v = MISPLACED_SOC * slope_v
    aged_v = AGED_ERROR_V * state.model.lost_lithium
    correction.table_sigma_v = gain * math.sqrt(table_v**2 + steep_v**2 + aged_v**2 + sensor_v**2)
    correction.load_sigma_v = gain * math.sqrt(
        load_v**2 + LOAD_STEEP * steep_v**2 + (PASSING_SHARE * table_v) ** 2
    )
    drop_v = max(abs(correction.sums.drop_v) / correction.sums.voltages, filter.recent_drop_v)
    quick_v2 = (gain * circuit.error_fraction * drop_v) ** 2
    # What the load did between sparse readings is unknown, and the fast branch remembers it.
    unseen_v2 = UNSEEN_GAIN * filter.unseen_a2 * branch1_slope(circuit, state.model.branch1_a, slope_v) ** 2
    correction.quick_sigma_v = math.sqrt(quick_v2 + unseen_v2)
    # Readings a second apart share their quick error; a sparse one has it to itself, and counts for more.
    correction.noise_v2 = (
        sensor_v**2 + unseen_v2 + NOISE_GAIN**2 * quick_v2 / clamp(since_s, 1.0, INDEPENDENT_S)
    )


AGED_ERROR_V = 0.07
LOAD_STEEP = 0.5
UNSEEN_GAIN = 1.0
SMOOTH_S = 10.0
GUESSED_TRUST = 0.1
QUICK_SHARE = 0.5
ABRUPT_QUICK = 0.5
ABRUPT_GAIN = 1.0
FITTED_ERROR = 0.6
KNEE_V = 1.0
TOP_TRUST = 1.0


def steepness(slope_v: float) -> float:
    """0 on a slope like that of the OCV's middle, and 1 at its ends."""
    return clamp(slope_v / STEEP_V - 1.0, 0.0, 1.0)


def prepare_correction(parameters: Parameters, state: State) -> None:
    """The residual, the sizes of the errors and the parts of the Jacobian that all hypotheses share."""
    tables = parameters.tables
    filter = state.filter
    correction = filter.correction
    sums = correction.sums
    model = state.model
    since_s = max(sums.duration_s, state.sensors.voltage_gap_s)
    drop_v = abs(sums.drop_v) / sums.voltages
    filter.recent_drop_v += relaxation(since_s, RECENT_S) * (drop_v - filter.recent_drop_v)
    filter.residual_v = sums.residual_v / sums.voltages
    filter.smooth_residual_v += relaxation(since_s, SMOOTH_S) * (filter.residual_v - filter.smooth_residual_v)
    note_visit(parameters, state)

    surface = surface_soc(state.circuit, model)
    correction.surface_soc = surface
    correction.equilibrium_v = ocv_at(tables, surface, model.lost_lithium)
    shift_v = shift_at(tables, model, surface + SHIFT_REACH) - shift_at(tables, model, surface - SHIFT_REACH)
    correction.shift_slope_v = shift_v / (2.0 * SHIFT_REACH)
    slope_v = ocv_slope(tables, surface, model.lost_lithium, SHIFT_REACH)
    size_errors(parameters, state, slope_v, since_s)
    correction.trust = TOP_TRUST * steepness(slope_v)
    correction.least_surprise = 2.0 * GATE_SIGMAS
    correction.misfit = 0.0
    correction.weight = 0.0


def believed(hypothesis: Hypothesis, index: int) -> float:
    """One state of a hypothesis, less the estimate, allowing for the chance of a sound current sensor."""
    by_offset: float = hypothesis.covariance[packed(index, OFFSET)]
    mean: float = hypothesis.mean[index]
    return mean - hypothesis.pull_per_a * by_offset


def linearise_soc(
    parameters: Parameters, state: State, hypothesis: Hypothesis, soc: float, lost: float, here_v: float
) -> float:
    """Set the Jacobian over the SOC. Returns what a straight line misses, in V.

    A steep patch near a vague estimate proves nothing, so the slope is taken across the SOC's uncertainty.
    """
    tables = parameters.tables
    correction = state.filter.correction
    sigma = math.sqrt(variance_of(hypothesis.covariance, SOC) + MIN_REACH**2)
    reach = min(REACH_SIGMAS * sigma, MAX_REACH)
    down = min(reach, soc + OVERRANGE)
    up = min(reach, 1.0 + OVERRANGE - soc)
    below_v = (here_v - ocv_at(tables, soc - down, lost)) / down
    above_v = (ocv_at(tables, soc + up, lost) - here_v) / up
    # The flatter side counts, until a standing error shows that the truth lies on the other.
    error = believed(hypothesis, TABLE_ERROR)
    flatter_v = min(below_v, above_v)
    toward_v = min(below_v if error < 0.0 else above_v, 4.0 * flatter_v + PLATEAU_SLOPE_V)
    slope_v = blend(flatter_v, toward_v, min(TOWARD_GAIN * abs(error), 1.0))
    correction.jacobian[SOC] = max(slope_v + correction.shift_slope_v, 0.5 * slope_v)
    return BEND_GAIN * min(abs(above_v - below_v) * sigma, MAX_BEND_V)


TOWARD_GAIN = 0.5
BEND_GAIN = 3.0


def linearise_lithium(parameters: Parameters, state: State, soc: float, lost: float, here_v: float) -> float:
    """Set the Jacobian over lost lithium. Returns how near the knee is, from 0 to 1.

    The cathode alone cannot tell lost lithium from a lower SOC; only the anode's part makes it observable.
    """
    jacobian = state.filter.correction.jacobian
    same_cathode = soc - LITHIUM_REACH * (1.0 - soc) / (1.0 - lost - LITHIUM_REACH)
    anode_v = (here_v - ocv_at(parameters.tables, same_cathode, lost + LITHIUM_REACH)) / LITHIUM_REACH
    anode_v = min(anode_v, ANODE_CAP * jacobian[SOC])
    knee = clamp(anode_v / KNEE_V - 1.0, 0.0, 1.0)
    cathode_v = jacobian[SOC] * (1.0 - soc) / (1.0 - lost)
    # A guess is right where nearly all the slope is the anode's, as at the knee and all over LFP.
    alone = clamp((anode_v / max(jacobian[SOC], MIN_RISE_V) - ALONE_FROM) / ALONE_SPAN, GUESSED_TRUST, 1.0)
    jacobian[LOST_LITHIUM] = (
        cathode_v - (1.0 if parameters.tuning.anode_measured else max(alone, knee)) * anode_v
    )
    return knee


ANODE_CAP = 1.0
ALONE_FROM = 0.5
ALONE_SPAN = 0.3
STICKY = 0.5


def linearise_circuit(state: State) -> None:
    """Set the Jacobian over the circuit's states and the two errors, once that over the SOC is there."""
    circuit = state.circuit
    model = state.model
    correction = state.filter.correction
    jacobian = correction.jacobian
    jacobian[BRANCH2] = -branch2_slope(circuit, model.branch2_a, jacobian[SOC])
    jacobian[HYSTERESIS] = circuit.hysteresis_v
    # The fast branch is not a state: it is taken to have settled on the offset.
    fast_ohm = branch1_slope(circuit, model.branch1_a, jacobian[SOC])
    jacobian[OFFSET] = series_slope(circuit, state.filter.sampled_a) + fast_ohm
    jacobian[RESISTANCE] = -correction.sums.drop_v / (correction.sums.voltages * model.resistance_scale)
    jacobian[INVERSE_SOH] = 0.0
    jacobian[TABLE_ERROR] = correction.table_sigma_v
    jacobian[LOAD_ERROR] = correction.load_sigma_v


def judge(
    filter: Filter, hypothesis: Hypothesis, innovation_v: float, states_v2: float, bend_v: float
) -> float:
    """Note how well a hypothesis explained the voltage. Returns its surprise, in standard deviations."""
    correction = filter.correction
    # The circuit's own error, against all that could explain it short of a wrong state.
    error_v = innovation_v + correction.table_sigma_v * hypothesis.mean[TABLE_ERROR]
    error_v += correction.load_sigma_v * hypothesis.mean[LOAD_ERROR]
    slow_v2 = states_v2 + bend_v**2 + correction.table_sigma_v**2 + correction.load_sigma_v**2
    quick_v2 = correction.quick_sigma_v**2
    weight = math.exp(hypothesis.log_weight)
    squared = error_v**2 / (FITTED_ERROR**2 * (slow_v2 + QUICK_SHARE * quick_v2))
    correction.misfit += weight * min(squared, GATE_SIGMAS**2)
    correction.weight += weight

    # Ageing shows gradually, so a step in the error is a fault of the state or of a sensor.
    smooth_v = min(abs(innovation_v + filter.smooth_residual_v - filter.residual_v), abs(innovation_v))
    abrupt = ABRUPT_GAIN * smooth_v / math.sqrt(states_v2 + ABRUPT_QUICK**2 * quick_v2 + ABRUPT_FLOOR_V**2)
    surprise = max(abs(error_v) / math.sqrt(slow_v2 + GATE_QUICK_GAIN**2 * quick_v2), abrupt)
    surprise /= STICKY if filter.mismatch_s > 0.0 else 1.0
    correction.least_surprise = min(correction.least_surprise, surprise)
    return surprise


ABRUPT_FLOOR_V = 0.008


def correct(parameters: Parameters, state: State, hypothesis: Hypothesis) -> None:
    """Correct one hypothesis by the mean voltage since the last correction."""
    filter = state.filter
    correction = filter.correction
    jacobian = correction.jacobian
    mean = hypothesis.mean
    covariance = hypothesis.covariance
    soc_ahead = believed(hypothesis, SOC)
    lost_ahead = believed(hypothesis, LOST_LITHIUM)
    soc = clamp(correction.surface_soc + soc_ahead, 0.0, 1.0)
    lost = clamp(state.model.lost_lithium + lost_ahead, -OVERRANGE, MAX_LOST_LITHIUM)
    here_v = ocv_at(parameters.tables, soc, lost)
    bend_v = linearise_soc(parameters, state, hypothesis, soc, lost, here_v)
    knee = linearise_lithium(parameters, state, soc, lost, here_v)
    linearise_circuit(state)
    correction.trust = max(correction.trust, knee)

    # y = V - h(x), with the OCV taken on this hypothesis's own curve
    if soc <= 0.0 or soc >= 1.0:
        here_v = ocv_at(parameters.tables, correction.surface_soc + soc_ahead, lost)
    innovation_v = filter.residual_v + correction.equilibrium_v - here_v
    innovation_v += (jacobian[SOC] - correction.shift_slope_v) * soc_ahead + jacobian[
        LOST_LITHIUM
    ] * lost_ahead
    for index in range(STATES):
        innovation_v -= jacobian[index] * mean[index]
    since_s = max(correction.sums.duration_s, state.sensors.voltage_gap_s)
    noise_v2 = correction.noise_v2 + bend_v**2 / clamp(since_s, 1.0, INDEPENDENT_S)
    variance = innovation_variance(covariance, STATES, jacobian, correction.cross, noise_v2)
    # The log-likelihood, less the part that only says how much noise was allowed for
    huber = outlier_weight(innovation_v, variance)
    hypothesis.evidence = -0.5 * (
        huber * (2.0 - huber) * innovation_v**2 / variance + math.log(variance / noise_v2)
    )
    surprise = judge(filter, hypothesis, innovation_v, variance - noise_v2, bend_v)
    if surprise < GATE_SIGMAS or filter.mismatch_s <= 0.0:
        held = 1.0 - max(correction.novelty, steepness(jacobian[SOC]))
        update(mean, covariance, STATES, correction.cross, innovation_v, variance, INVERSE_SOH, held)
