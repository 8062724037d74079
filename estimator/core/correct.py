"""How a voltage corrects a hypothesis, and how well each one explained it."""

import math

from estimator.core.circuit import branch1_slope, branch2_slope, relaxation, series_slope
from estimator.core.kalman import innovation_variance, outlier_weight, packed, update, variance_of
from estimator.core.model_error import size_errors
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
    MAX_LOST_LITHIUM,
    MIN_RISE_V,
    OVERRANGE,
    blend,
    clamp,
    has_plateau,
    ocv_at,
    ocv_slope,
    shift_at,
    surface_soc,
)

RECENT_S = 140.0  # Memory of the recent overpotential
SWING_NOISE_GAIN = 8.0  # The error of a second's swing in the overpotential, in quick errors
SWING_UNTIL_CYCLES = 0.05  # A skew between the sensors biases it, so it serves only for a first estimate
LEAST_SWING = 0.05  # A swing under this share of the mean is lost in rounding
OVERFULL = 0.02  # No hypothesis is fuller than full by more

# The OCV's slope is taken across the SOC's uncertainty.
REACH_SIGMAS = 3.0
MIN_REACH = 0.004
MAX_REACH = 0.3
SHIFT_REACH = 0.02  # Fixed, so that the slope does not jump at the columns of the tables
LITHIUM_REACH = 0.04
PLATEAU_SLOPE_V = 0.1
BEND_SIGMAS = 2.0  # What a straight line misses within this many sigmas counts as noise,
MAX_BEND_V = 0.05  # up to this for each
KNEE_SLOPE_V = 1.0  # An anode steeper than this is at its knee
ANODE_SHARE = 0.5  # Where the anode has more of the slope than this, the OCV itself shows its curve,
ANODE_SHARE_SPAN = 0.3  # and fully with this much more
FLAT_UNTIL_SOC = 0.92  # Where a flat cathode begins to rise

# The tables' error repeats with every cycle, so passing the same SOC again says nothing new about ageing.
FIRST_VISITS = 1.6
LEARNING_GAIN = 4.0  # A hypothesis needs this many times as many to settle
VISIT_MEMORY = 60.0  # Capacities passed, over which a cell ages enough to be worth another look
STEEP_V = 1.5  # Where the OCV is steeper than this, its error hardly matters, and every visit counts

FITTED_ERROR = 0.55  # The errors are sized for their tails; a fitting file's are this much of that
GATE_SIGMAS = 4.0  # A voltage that every hypothesis misses by this much is a mismatch
QUICK_TAILS = 2.0  # The quick error has heavy tails,
ABRUPT_QUICK = 0.5  # but a step in the error stands out from it,
ABRUPT_FLOOR_V = 0.008  # and from this much else


def note_visit(parameters: Parameters, state: State) -> None:
    """Count the stay at this SOC, and set how new it is."""
    filter = state.filter
    passed = travel(parameters, state)
    stay = SOC_BANDS * (passed + TABLE_ERROR_SPAN * filter.correction.sums.duration_s / RELAXING_S)
    place = clamp(state.model.soc * SOC_BANDS - 0.5, 0.0, SOC_BANDS - 1.0)
    visits = 0.0
    for band in range(SOC_BANDS):
        near = max(1.0 - abs(place - band), 0.0)
        count = filter.visits[band] * max(1.0 - passed / VISIT_MEMORY, 0.0) + near * stay
        filter.visits[band] = min(count, VISIT_MEMORY)
        visits += near * filter.visits[band]
    filter.correction.novelty = (FIRST_VISITS / max(visits, FIRST_VISITS)) ** 2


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
    note_visit(parameters, state)

    surface = surface_soc(state.circuit, model)
    correction.surface_soc = surface
    correction.equilibrium_v = ocv_at(tables, surface, model.lost_lithium)
    shift_v = shift_at(tables, model, surface + SHIFT_REACH) - shift_at(tables, model, surface - SHIFT_REACH)
    correction.shift_slope_v = shift_v / (2.0 * SHIFT_REACH)
    size_errors(parameters, state, ocv_slope(tables, surface, model.lost_lithium, SHIFT_REACH), since_s)
    correction.bend_v = 0.0
    correction.knee = 0.0
    correction.least_surprise = 2.0 * GATE_SIGMAS
    correction.misfit = 0.0
    correction.weight = 0.0


def believed(hypothesis: Hypothesis, index: int) -> float:
    """One state of a hypothesis, less the estimate, allowing for the chance of a sound current sensor."""
    by_offset: float = hypothesis.covariance[packed(index, OFFSET)]
    mean: float = hypothesis.mean[index]
    return mean - hypothesis.pull_per_a * by_offset


def first_bend(soc_sigma: float) -> float:
    """What a straight OCV may miss in a first correction, which has no earlier one to tell it."""
    return BEND_SIGMAS * min(soc_sigma, MAX_BEND_V)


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
    slope_v = blend(flatter_v, toward_v, min(0.5 * abs(error), 1.0))
    correction.jacobian[SOC] = max(slope_v + correction.shift_slope_v, 0.5 * slope_v)
    return BEND_SIGMAS * min(abs(above_v - below_v) * sigma, MAX_BEND_V)


def linearise_lithium(parameters: Parameters, state: State, soc: float, lost: float, here_v: float) -> None:
    """Set the Jacobian over lost lithium, and note how near the knee this hypothesis is.

    The cathode alone cannot tell lost lithium from a lower SOC; only the anode's part makes it observable.
    A wrong anode would show a wrong loss, so a guessed one counts only where the OCV itself shows it.
    """
    correction = state.filter.correction
    slope_v = correction.jacobian[SOC]
    whole_v = slope_v / (1.0 - lost)
    if not has_plateau(parameters.tables):
        same_cathode = soc - LITHIUM_REACH * (1.0 - soc) / (1.0 - lost - LITHIUM_REACH)
        anode_v = (here_v - ocv_at(parameters.tables, same_cathode, lost + LITHIUM_REACH)) / LITHIUM_REACH
        anode_v = min(anode_v, slope_v)
        knee = clamp(anode_v / KNEE_SLOPE_V - 1.0, 0.0, 1.0)
        shown = clamp((anode_v / max(slope_v, MIN_RISE_V) - ANODE_SHARE) / ANODE_SHARE_SPAN, knee, 1.0)
        anode_v *= 1.0 if parameters.tuning.anode_measured else shown
    else:
        # A flat cathode, as LFP's, turns this round: the slope is all the anode's, but for the rise at full.
        knee = clamp((soc - FLAT_UNTIL_SOC) / LITHIUM_REACH, 0.0, 1.0)
        anode_v = (1.0 - knee) * whole_v
    correction.jacobian[LOST_LITHIUM] = whole_v * (1.0 - soc) - anode_v
    correction.knee = max(correction.knee, knee)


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
    filter: Filter, hypothesis: Hypothesis, innovation_v: float, variance: float, bend_v: float
) -> float:
    """Note how well a hypothesis explained the voltage. Returns its surprise, in standard deviations."""
    correction = filter.correction
    huber = outlier_weight(innovation_v, variance)
    squared = huber * (2.0 - huber) * innovation_v**2 / variance
    hypothesis.evidence = -0.5 * (squared + math.log(variance / correction.noise_v2))

    # The circuit's own error, against all that could explain it short of a wrong state.
    error_v = innovation_v + correction.table_sigma_v * hypothesis.mean[TABLE_ERROR]
    error_v += correction.load_sigma_v * hypothesis.mean[LOAD_ERROR]
    states_v2 = max(variance - correction.noise_v2, 0.0)
    slow_v2 = states_v2 + bend_v**2 + correction.table_sigma_v**2 + correction.load_sigma_v**2
    quick_v2 = correction.quick_sigma_v**2
    weight = math.exp(hypothesis.log_weight)
    correction.misfit += weight * min(error_v**2 / (FITTED_ERROR**2 * (slow_v2 + quick_v2)), GATE_SIGMAS**2)
    correction.weight += weight

    # Ageing shows gradually, so a step in the error is a fault of the state or of a sensor.
    abrupt = innovation_v**2 / (states_v2 + ABRUPT_QUICK**2 * quick_v2 + ABRUPT_FLOOR_V**2)
    surprise = math.sqrt(max(error_v**2 / (slow_v2 + QUICK_TAILS**2 * quick_v2), abrupt))
    # A mismatch ends only when the error has fallen well back.
    surprise *= 2.0 if filter.mismatch_s > 0.0 else 1.0
    correction.least_surprise = min(correction.least_surprise, surprise)
    return surprise


def correct_resistance(parameters: Parameters, state: State, hypothesis: Hypothesis) -> None:
    """Correct by how the residual followed the overpotential since the last correction."""
    correction = state.filter.correction
    sums = correction.sums
    mean_v = sums.drop_v / sums.voltages
    spread_v2 = sums.drop_v2 - mean_v * sums.drop_v
    if spread_v2 <= sums.voltages * (LEAST_SWING * mean_v) ** 2 + MIN_RISE_V**2:
        return
    # y = -cov(residual, drop) / std(drop) = std(drop) (x_R / R) + noise
    swing_v = math.sqrt(spread_v2 / sums.voltages)
    for index in range(STATES):
        correction.jacobian[index] = 0.0
    correction.jacobian[RESISTANCE] = swing_v / state.model.resistance_scale
    innovation_v = (mean_v * sums.residual_v - sums.product_v2) / (sums.voltages * swing_v)
    innovation_v -= correction.jacobian[RESISTANCE] * hypothesis.mean[RESISTANCE]
    noise_v2 = (SWING_NOISE_GAIN * correction.quick_sigma_v) ** 2 / max(sums.duration_s, 1.0)
    noise_v2 += parameters.tuning.voltage_sigma_v**2
    variance = innovation_variance(
        hypothesis.covariance, STATES, correction.jacobian, correction.cross, noise_v2
    )
    update(
        hypothesis.mean, hypothesis.covariance, STATES, correction.cross, innovation_v, variance, STATES, 0.0
    )


def correct(parameters: Parameters, state: State, hypothesis: Hypothesis) -> None:
    """Correct one hypothesis by the mean voltage since the last correction."""
    tables = parameters.tables
    filter = state.filter
    correction = filter.correction
    jacobian = correction.jacobian
    mean = hypothesis.mean
    covariance = hypothesis.covariance
    soc_ahead = believed(hypothesis, SOC)
    lost_ahead = believed(hypothesis, LOST_LITHIUM)
    surface = correction.surface_soc + soc_ahead
    inside = clamp(surface, 0.0, 1.0)
    lost = clamp(state.model.lost_lithium + lost_ahead, -OVERRANGE, MAX_LOST_LITHIUM)
    here_v = ocv_at(tables, inside, lost)
    bend_v = linearise_soc(parameters, state, hypothesis, inside, lost, here_v)
    correction.bend_v = max(correction.bend_v, bend_v)
    linearise_lithium(parameters, state, inside, lost, here_v)
    linearise_circuit(state)

    # y = V - h(x), with the OCV taken on this hypothesis's own curve
    if surface <= 0.0 or surface >= 1.0:
        here_v = ocv_at(tables, surface, lost)
    innovation_v = filter.residual_v + correction.equilibrium_v - here_v
    innovation_v += (jacobian[SOC] - correction.shift_slope_v) * soc_ahead
    innovation_v += jacobian[LOST_LITHIUM] * lost_ahead
    for index in range(STATES):
        innovation_v -= jacobian[index] * mean[index]
    variance = innovation_variance(covariance, STATES, jacobian, correction.cross, correction.noise_v2)
    surprise = judge(filter, hypothesis, innovation_v, variance, bend_v)
    if surprise < GATE_SIGMAS or filter.mismatch_s <= 0.0:
        learning = min(LEARNING_GAIN * math.sqrt(correction.novelty), 1.0)
        held = 1.0 - clamp(jacobian[SOC] / STEEP_V - 1.0, learning, 1.0)
        update(mean, covariance, STATES, correction.cross, innovation_v, variance, INVERSE_SOH, held)
        if surprise < GATE_SIGMAS and state.display.cycles < SWING_UNTIL_CYCLES:
            correct_resistance(parameters, state, hypothesis)
    soc = state.model.soc + believed(hypothesis, SOC)
    mean[SOC] += clamp(soc, -OVERRANGE, 1.0 + OVERFULL) - soc
