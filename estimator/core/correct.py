"""How a voltage corrects a hypothesis, and how well each one explained it."""

import math

from estimator.core.circuit import relaxation
from estimator.core.kalman import innovation_variance, outlier_weight, packed, update, variance_of
from estimator.core.linearise import (
    FLAT_UNTIL_SOC,
    believed,
    linearise_circuit,
    linearise_lithium,
    linearise_soc,
)
from estimator.core.model_error import STEEP_V, size_errors
from estimator.core.parameters import Parameters
from estimator.core.predict import RELAXING_S, TABLE_ERROR_SPAN, travel
from estimator.core.state import (
    INVERSE_SOH,
    LOAD_ERROR,
    LOST_LITHIUM,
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
SHIFT_REACH = 0.02  # Fixed, so that a slope does not jump at the columns of the tables
OVERFULL = 0.02  # No hypothesis is fuller than full by more

ABOVE_V = 0.06  # A cell this far above a plateau,
ABOVE_DROPS = 2.0  # and by this many overpotentials more, is nearly full whoever made it
NEARLY_FULL_SOC = 0.995
NEARLY_FULL_SIGMA = 0.012

# The tables' error repeats with every cycle, so passing the same SOC again says nothing new about ageing.
FIRST_VISITS = 1.6
LEARNING_GAIN = 4.0  # A hypothesis needs this many times as many to settle
VISIT_MEMORY = 60.0  # Capacities passed, over which a cell ages enough to be worth another look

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


def is_above_plateau(parameters: Parameters, state: State) -> bool:
    """Whether the voltage is too high for any SOC on a flat OCV, even were the resistance far greater."""
    filter = state.filter
    if not has_plateau(parameters.tables):
        return False
    sums = filter.correction.sums
    drop_v = max(abs(sums.drop_v) / sums.voltages, filter.recent_drop_v)
    plateau_v = ocv_at(parameters.tables, FLAT_UNTIL_SOC, 0.0)
    return filter.correction.equilibrium_v + filter.residual_v > plateau_v + ABOVE_V + ABOVE_DROPS * drop_v


def correct_to_full(state: State, hypothesis: Hypothesis) -> None:
    """Take the cell to be nearly full. No straight line through a plateau and its end can show that."""
    correction = state.filter.correction
    prior = variance_of(hypothesis.covariance, SOC)
    if prior <= NEARLY_FULL_SIGMA * NEARLY_FULL_SIGMA:
        return
    for index in range(STATES):
        correction.cross[index] = hypothesis.covariance[packed(index, SOC)]
    # The S that leaves just that sigma, so that the same news does not count twice
    variance = prior * prior / (prior - NEARLY_FULL_SIGMA * NEARLY_FULL_SIGMA)
    innovation = NEARLY_FULL_SOC - state.model.soc - hypothesis.mean[SOC]
    update(
        hypothesis.mean, hypothesis.covariance, STATES, correction.cross, innovation, variance, STATES, 0.0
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
        # Where the OCV is steep, every visit counts.
        learning = min(LEARNING_GAIN * math.sqrt(correction.novelty), 1.0)
        held = 1.0 - clamp(jacobian[SOC] / STEEP_V - 1.0, learning, 1.0)
        update(mean, covariance, STATES, correction.cross, innovation_v, variance, INVERSE_SOH, held)
        if surprise < GATE_SIGMAS and state.display.cycles < SWING_UNTIL_CYCLES:
            correct_resistance(parameters, state, hypothesis)
        if is_above_plateau(parameters, state):
            correct_to_full(state, hypothesis)
    soc = state.model.soc + believed(hypothesis, SOC)
    mean[SOC] += clamp(soc, -OVERRANGE, 1.0 + OVERFULL) - soc
