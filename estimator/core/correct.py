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
    Hypothesis,
    State,
)
from estimator.core.tables import OVERRANGE, blend, clamp, ocv_at, shift_at, surface_soc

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
FITTING_MISFIT = 1.0  # The mean square error, over the expected one, up to which the file is believed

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

GATE_SIGMAS = 4.0  # A hypothesis leaves out a voltage that it misses by this much
GATE_QUICK_GAIN = 2.0  # The quick error has heavy tails


def extrapolation_error_gain(parameters: Parameters, state: State) -> float:
    """How many times larger the model's error is at a temperature that was not fitted, or is not known."""
    limits = parameters.limits
    core_c = state.model.core_c
    off_k = abs(core_c - clamp(core_c, limits.min_fitted_temperature_c, limits.max_fitted_temperature_c))
    if not state.temperature_known:
        off_k += UNKNOWN_TEMPERATURE_SHARE * (
            limits.max_fitted_temperature_c - limits.min_fitted_temperature_c
        )
    return 1.0 + UNCALIBRATED_PER_K * off_k


def misfit_gain(state: State) -> float:
    """How many times larger than the cell file says the model's errors have lately been; at least 1."""
    return math.sqrt(max(state.filter.misfit / FITTING_MISFIT, 1.0))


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


def prepare_correction(parameters: Parameters, state: State) -> None:
    """The sizes of the errors, and the parts of the Jacobian, that all hypotheses share."""
    filter = state.filter
    correction = filter.correction
    sums = correction.sums
    circuit = state.circuit
    model = state.model
    drop_v = sums.drop_v / sums.voltages
    since_s = max(sums.duration_s, state.sensors.voltage.period_s)
    filter.recent_drop_v += relaxation(since_s, RECENT_S) * (abs(drop_v) - filter.recent_drop_v)
    filter.residual_v = sums.residual_v / sums.voltages
    note_visit(parameters, state)

    surface = surface_soc(circuit, model)
    correction.surface_soc = surface
    correction.equilibrium_v = ocv_at(parameters.tables, surface, model.lost_lithium)
    correction.equilibrium_v += shift_at(parameters.tables, model, surface)
    gain = extrapolation_error_gain(parameters, state)
    correction.table_sigma_v = TABLE_ERROR_GAIN * gain * circuit.error_v
    correction.quick_sigma_v = gain * circuit.error_fraction * filter.recent_drop_v
    correction.least_surprise = 2.0 * GATE_SIGMAS
    correction.misfit = 0.0
    correction.weight = 0.0


def believed(hypothesis: Hypothesis, index: int) -> float:
    """One state of a hypothesis, less the estimate, allowing for the chance of a sound current sensor."""
    value: float = (
        hypothesis.mean[index] - hypothesis.pull_per_a * hypothesis.covariance[packed(index, OFFSET)]
    )
    return value


def linearise_ocv(
    parameters: Parameters, state: State, hypothesis: Hypothesis, soc: float, lost: float
) -> float:
    """Set the Jacobian over SOC and lost lithium. Returns what a straight line misses, in V.

    A steep patch near a vague estimate proves nothing, so the slope is taken across the SOC's uncertainty.
    """
    tables = parameters.tables
    jacobian = state.filter.correction.jacobian
    covariance = hypothesis.covariance
    # The sigma if the sensor is sound: a faulty one would blur the curve for all.
    by_offset = covariance[packed(SOC, OFFSET)] ** 2 / max(variance_of(covariance, OFFSET), 1e-30)
    sigma = math.sqrt(max(variance_of(covariance, SOC) - OFFSET_BLUR * by_offset, 0.0) + MIN_REACH**2)
    reach = min(REACH_SIGMAS * sigma, MAX_REACH)
    down = min(reach, soc + OVERRANGE)
    up = min(reach, 1.0 + OVERRANGE - soc)
    here_v = ocv_at(tables, soc, lost)
    below_v = (here_v - ocv_at(tables, soc - down, lost)) / down
    above_v = (ocv_at(tables, soc + up, lost) - here_v) / up
    # The flatter side counts, until a standing error shows that the truth lies on the other.
    error = believed(hypothesis, TABLE_ERROR)
    flatter_v = min(below_v, above_v)
    toward_v = min(below_v if error < 0.0 else above_v, 4.0 * flatter_v + PLATEAU_SLOPE_V)
    slope_v = blend(flatter_v, toward_v, min(0.5 * abs(error), 1.0))
    shift_v = shift_at(tables, state.model, soc + SHIFT_REACH)
    shift_v -= shift_at(tables, state.model, soc - SHIFT_REACH)
    jacobian[SOC] = max(slope_v + shift_v / (2.0 * SHIFT_REACH), 0.5 * slope_v)
    jacobian[LOST_LITHIUM] = (ocv_at(tables, soc, lost + LITHIUM_REACH) - here_v) / LITHIUM_REACH
    return REACH_SIGMAS * min(abs(above_v - below_v) * sigma, MAX_BEND_V)


OFFSET_BLUR = 0.0


def linearise_circuit(state: State, drop_v: float) -> None:
    """Set the Jacobian over the circuit's states, once that over the SOC is there."""
    circuit = state.circuit
    model = state.model
    jacobian = state.filter.correction.jacobian
    jacobian[BRANCH2] = -branch2_slope(circuit, model.branch2_a, jacobian[SOC])
    jacobian[HYSTERESIS] = circuit.hysteresis_v
    # The fast branch is not a state: it is taken to have settled on the offset.
    fast_ohm = branch1_slope(circuit, model.branch1_a, jacobian[SOC])
    jacobian[OFFSET] = series_slope(circuit, state.filter.sampled_a) + fast_ohm
    jacobian[RESISTANCE] = -drop_v / model.resistance_scale
    jacobian[INVERSE_SOH] = 0.0


def size_errors(parameters: Parameters, state: State, lost: float) -> None:
    """Set the Jacobian over the two voltage errors, which is their standard deviation."""
    tuning = parameters.tuning
    correction = state.filter.correction
    jacobian = correction.jacobian
    gain = misfit_gain(state)
    table_v = correction.table_sigma_v
    load_v = LOAD_ERROR_GAIN * correction.quick_sigma_v
    # Where the OCV is steep, the smallest error along the SOC axis is a large one in volts.
    steep_v = MISPLACED_SOC * jacobian[SOC]
    # An aged curve is only as good as the split of the new one between the electrodes.
    aged_v = tuning.anode_sigma * lost * jacobian[LOST_LITHIUM]
    jacobian[TABLE_ERROR] = gain * math.sqrt(table_v**2 + steep_v**2 + aged_v**2 + tuning.voltage_sigma_v**2)
    jacobian[LOAD_ERROR] = gain * math.sqrt(load_v**2 + 0.5 * steep_v**2 + (PASSING_SHARE * table_v) ** 2)


def correct(parameters: Parameters, state: State, hypothesis: Hypothesis) -> None:
    """Correct one hypothesis by the mean voltage since the last correction."""
    filter = state.filter
    correction = filter.correction
    jacobian = correction.jacobian
    mean = hypothesis.mean
    covariance = hypothesis.covariance
    drop_v = correction.sums.drop_v / correction.sums.voltages
    soc_ahead = believed(hypothesis, SOC)
    lost_ahead = believed(hypothesis, LOST_LITHIUM)
    soc = correction.surface_soc + soc_ahead
    lost = clamp(state.model.lost_lithium + lost_ahead, -OVERRANGE, 0.6)
    bend_v = linearise_ocv(parameters, state, hypothesis, clamp(soc, 0.0, 1.0), lost)
    linearise_circuit(state, drop_v)
    size_errors(parameters, state, lost)

    # y = V - h(x), with the OCV taken on this hypothesis's own curve
    equilibrium_v = ocv_at(parameters.tables, soc, lost) + shift_at(parameters.tables, state.model, soc)
    innovation_v = filter.residual_v + correction.equilibrium_v - equilibrium_v
    innovation_v += jacobian[SOC] * soc_ahead + jacobian[LOST_LITHIUM] * lost_ahead
    for index in range(STATES):
        innovation_v -= jacobian[index] * mean[index]

    # Readings a second apart share their quick error; a sparse one has it to itself, and counts for more.
    size_v = max(abs(drop_v), filter.recent_drop_v)
    quick_v = misfit_gain(state) * state.circuit.error_fraction * size_v
    since_s = clamp(max(correction.sums.duration_s, state.sensors.voltage.period_s), 1.0, INDEPENDENT_S)
    # What the load did between sparse readings is unknown, and the fast branch remembers it.
    unseen_v2 = filter.unseen_a2 * branch1_slope(state.circuit, state.model.branch1_a, jacobian[SOC]) ** 2
    noise = parameters.tuning.voltage_sigma_v**2 + ((NOISE_GAIN * quick_v) ** 2 + bend_v**2) / since_s
    variance = innovation_variance(covariance, STATES, jacobian, correction.cross, noise + unseen_v2)

    # The circuit's own error, against all that could explain it short of a wrong state.
    error_v = (
        innovation_v + jacobian[TABLE_ERROR] * mean[TABLE_ERROR] + jacobian[LOAD_ERROR] * mean[LOAD_ERROR]
    )
    expected = (
        jacobian[TABLE_ERROR] ** 2 + jacobian[LOAD_ERROR] ** 2 + unseen_v2 + variance - noise - unseen_v2
    )
    surprise = abs(error_v) / math.sqrt(expected + bend_v**2 + (GATE_QUICK_GAIN * quick_v) ** 2)
    correction.least_surprise = min(correction.least_surprise, surprise)
    weight = math.exp(hypothesis.log_weight)
    correction.misfit += weight * min(error_v**2 / (expected + QUICK_SHARE * quick_v**2), GATE_SIGMAS**2)
    correction.weight += weight

    huber = outlier_weight(innovation_v, variance)
    hypothesis.evidence = -0.5 * (huber * (2.0 - huber) * innovation_v**2 / variance + math.log(variance))
    if surprise < GATE_SIGMAS:
        steep = clamp(jacobian[SOC] / STEEP_V - 1.0, 0.0, 1.0)
        held = 1.0 - max(correction.novelty, steep)
        update(mean, covariance, STATES, correction.cross, innovation_v, variance, INVERSE_SOH, held)


QUICK_SHARE = 0.5
