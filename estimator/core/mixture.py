"""From the hypotheses to the estimate and its sigmas.

Each hypothesis runs with a wide prior on the current offset. Narrowing a prior afterwards is the same as
measuring that the state is nominal, so the case of a sound sensor follows from it, with its probability.
A sound sensor then costs no accuracy, and a faulty one is still found.
"""

import math

from estimator.core.circuit import add_soc
from estimator.core.correct import GATE_SIGMAS, STEEP_V, believed, misfit_gain
from estimator.core.kalman import add_variance, packed, reset_state, variance_of
from estimator.core.parameters import Parameters
from estimator.core.predict import UNKNOWN_SOC_SIGMA, doubt_ageing, travel
from estimator.core.state import (
    BRANCH2,
    COVARIANCES,
    HYPOTHESES,
    HYSTERESIS,
    INVERSE_SOH,
    LOAD_ERROR,
    LOST_LITHIUM,
    OFFSET,
    RESISTANCE,
    SOC,
    STATES,
    TABLE_ERROR,
    Filter,
    Hypothesis,
    State,
)
from estimator.core.tables import OVERRANGE, blend, clamp, ocv_at, soc_at
from estimator.schema import Vector

AS_FITTED = 1
DIFFERENT = 2
WORN = 3

TEMPERING = 0.7  # Errors have heavier tails than a Gaussian, so evidence counts for less
LEAST_LOG_WEIGHT = -14.0  # No hypothesis is ruled out beyond recall
SHARPNESS = 2.0  # The estimate leans to the likeliest hypothesis; the sigma takes in all
SERVICE_CYCLES = (
    1.0  # A cell that has passed this many capacities, or stood as long, may have left the laboratory,
)
SERVICE_S = 86400.0
SERVICE_LOG_ODDS = 1.5  # and the odds that it is still as fitted fall by this
MISFIT_SPAN = 0.3  # SOC passed, or time, over which the voltage's error is averaged
MISFIT_SPAN_S = 20000.0
POOR_FIT_RATIO = 2.0  # The flag is set above this error ratio,
GOOD_FIT_RATIO = 1.4  # and cleared below this
LONGEST_MISMATCH_S = 10.0  # The most that one sparse reading counts for
LOST_AFTER_S = 45.25  # A mismatch this long is not a sensor's glitch: the SOC is wrong
LOST_WEAR = 10.0  # The ageing, in capacities passed, that is then allowed for as well

MIN_SOC_SIGMA = 0.004  # Full is not defined more sharply than this
EMPTY_SOC_SIGMA = 0.012  # Nor empty than this: one cell's slow tests differ by two or three points
KNEE_SOC = 0.2  # Below this the voltage measures the SOC from empty
MIN_CAPACITY_SIGMA = 0.01  # Nor the capacity, which lies between the two
MIN_INVERSE_SOH = 0.5
MAX_INVERSE_SOH = 4.0
MAX_LOST_LITHIUM = 0.6
MIN_RESISTANCE_SCALE = 0.1
MAX_RESISTANCE_SCALE = 10.0
MAX_SIGMAS = 10.0  # Bound on the offset, in its standard deviations


def copy_hypothesis(source: Hypothesis, target: Hypothesis) -> None:
    """Make `target` the same hypothesis."""
    for index in range(STATES):
        target.mean[index] = source.mean[index]
    for index in range(COVARIANCES):
        target.covariance[index] = source.covariance[index]
    target.log_weight = source.log_weight
    target.evidence = source.evidence
    target.pull_per_a = source.pull_per_a
    target.narrowing = source.narrowing


def sound_information(parameters: Parameters) -> float:
    """The information that turns a faulty sensor's prior into a sound one's, in units of the former's."""
    return max((parameters.tuning.fault_offset_sigma_a / parameters.tuning.offset_sigma_a) ** 2 - 1.0, 0.0)


def weigh_sensor(parameters: Parameters, filter: Filter, hypothesis: Hypothesis) -> float:
    """Set a hypothesis's pull toward a sound sensor, and return its weight over both cases."""
    tuning = parameters.tuning
    unit_a = tuning.fault_offset_sigma_a
    information = sound_information(parameters)
    mean = (filter.offset_a + hypothesis.mean[OFFSET]) / unit_a
    spread = 1.0 + information * variance_of(hypothesis.covariance, OFFSET) / (unit_a * unit_a)
    pull = information * mean / spread
    # The evidence for a narrowing is how much likelier the data have made it (Savage-Dickey).
    evidence = math.sqrt((1.0 + information) / spread) * math.exp(-0.5 * TEMPERING * min(mean * pull, 100.0))
    sound = (1.0 - tuning.fault_chance) * evidence
    total = sound + tuning.fault_chance
    hypothesis.pull_per_a = sound / total * pull / unit_a
    # The sound case narrows the variances, and the distance between the cases widens them.
    hypothesis.narrowing = sound / total * (information / spread - (1.0 - sound / total) * pull * pull)
    return math.exp(hypothesis.log_weight) * total


def mean_square(parameters: Parameters, hypothesis: Hypothesis, index: int) -> float:
    """A hypothesis's mean square distance from the estimate in one state, after `weigh_sensor`."""
    by_offset = hypothesis.covariance[packed(index, OFFSET)] / parameters.tuning.fault_offset_sigma_a
    variance = variance_of(hypothesis.covariance, index) - hypothesis.narrowing * by_offset * by_offset
    return max(variance, 0.0) + believed(hypothesis, index) ** 2


def mixed_sigma(parameters: Parameters, filter: Filter, weights: Vector, index: int) -> float:
    """The root mean square distance of the mixture from the estimate, in one state."""
    total = weights[0] * mean_square(parameters, filter.as_fitted, index)
    total += weights[1] * mean_square(parameters, filter.different, index)
    total += weights[2] * mean_square(parameters, filter.worn, index)
    if filter.full_parent > 0:
        total += weights[3] * mean_square(parameters, filter.full, index)
    return math.sqrt(total)


def mixed_mean(filter: Filter, index: int) -> float:
    """The mixture's mean in one state, less the estimate."""
    shares = filter.shares
    mean = shares[0] * believed(filter.as_fitted, index) + shares[1] * believed(filter.different, index)
    mean += shares[2] * believed(filter.worn, index) + shares[3] * believed(filter.full, index)
    return float(mean)


def recentre(filter: Filter, index: int, value: float, low: float, high: float) -> float:
    """One state of the estimate, moved to the mixture's mean within bounds. The hypotheses count from it."""
    change = mixed_mean(filter, index)
    filter.as_fitted.mean[index] -= change
    filter.different.mean[index] -= change
    filter.worn.mean[index] -= change
    filter.full.mean[index] -= change if filter.full_parent > 0 else 0.0
    return clamp(value + change, low, high)


def move_estimate(parameters: Parameters, state: State) -> None:
    """Move the estimate to the mixture's mean, within what a cell can be."""
    filter = state.filter
    model = state.model
    moved = recentre(filter, SOC, 0.0, -OVERRANGE - model.soc, 1.0 + OVERRANGE - model.soc)
    add_soc(state, moved)
    largest_a = MAX_SIGMAS * parameters.limits.max_discharge_a
    model.branch2_a = recentre(filter, BRANCH2, model.branch2_a, -largest_a, largest_a)
    model.hysteresis = recentre(filter, HYSTERESIS, model.hysteresis, -1.0, 1.0)
    largest_a = MAX_SIGMAS * parameters.tuning.fault_offset_sigma_a
    filter.offset_a = recentre(filter, OFFSET, filter.offset_a, -largest_a, largest_a)
    scale = model.resistance_scale
    model.resistance_scale = recentre(filter, RESISTANCE, scale, MIN_RESISTANCE_SCALE, MAX_RESISTANCE_SCALE)
    model.inverse_soh = recentre(filter, INVERSE_SOH, model.inverse_soh, MIN_INVERSE_SOH, MAX_INVERSE_SOH)
    model.lost_lithium = recentre(filter, LOST_LITHIUM, model.lost_lithium, -OVERRANGE, MAX_LOST_LITHIUM)


def misplaced_soc(parameters: Parameters, state: State) -> float:
    """How far the SOC would have to move to explain the last voltage."""
    tables = parameters.tables
    lost = state.model.lost_lithium
    soc = clamp(state.filter.correction.surface_soc, 0.0, 1.0)
    return soc_at(tables, ocv_at(tables, soc, lost) + state.filter.residual_v, lost) - soc


def mix_hypotheses(parameters: Parameters, state: State) -> None:
    """Set the estimate to the mixture's mean, and `state.learned` to it and its sigmas."""
    filter = state.filter
    model = state.model
    weights = filter.weights
    shares = filter.shares
    weights[0] = weigh_sensor(parameters, filter, filter.as_fitted)
    weights[1] = weigh_sensor(parameters, filter, filter.different)
    weights[2] = weigh_sensor(parameters, filter, filter.worn)
    weights[3] = weigh_sensor(parameters, filter, filter.full) if filter.full_parent > 0 else 0.0
    total = weights[0] + weights[1] + weights[2] + weights[3]
    for index in range(HYPOTHESES):
        weights[index] /= total
    # The full start shares its parent's lean, as it differs from it in no slow state.
    total = 0.0
    for index in range(HYPOTHESES):
        family = weights[index]
        if index + 1 == filter.full_parent:
            family += weights[3]
        if index == 3 and filter.full_parent > 0:
            family += weights[min(filter.full_parent, WORN) - 1]
        shares[index] = weights[index] * math.pow(family, SHARPNESS - 1.0)
        total += shares[index]
    for index in range(HYPOTHESES):
        shares[index] /= total
    move_estimate(parameters, state)
    jacobian = filter.correction.jacobian
    filter.error_v = jacobian[TABLE_ERROR] * mixed_mean(filter, TABLE_ERROR)
    filter.error_v += jacobian[LOAD_ERROR] * mixed_mean(filter, LOAD_ERROR)

    learned = state.learned
    least = blend(EMPTY_SOC_SIGMA, MIN_SOC_SIGMA, clamp(model.soc / KNEE_SOC, 0.0, 1.0)) * misfit_gain(state)
    variance = mixed_sigma(parameters, filter, weights, SOC) ** 2 + least * least
    if filter.mismatch_s > 0.0:
        variance += (misplaced_soc(parameters, state) * min(filter.mismatch_s / LOST_AFTER_S, 1.0)) ** 2
    learned.soc = model.soc
    learned.soc_sigma = math.sqrt(variance)
    learned.capacity_ah = parameters.capacity_ah / model.inverse_soh
    relative = mixed_sigma(parameters, filter, weights, INVERSE_SOH) / model.inverse_soh
    learned.capacity_sigma_ah = learned.capacity_ah * math.sqrt(
        relative**2 + (MIN_CAPACITY_SIGMA * misfit_gain(state)) ** 2
    )
    learned.file_capacity_ah = parameters.capacity_ah
    learned.lost_lithium = model.lost_lithium
    learned.lost_lithium_sigma = mixed_sigma(parameters, filter, weights, LOST_LITHIUM)
    learned.resistance_ohm = parameters.reference_ohm * model.resistance_scale
    learned.resistance_sigma_ohm = parameters.reference_ohm * mixed_sigma(
        parameters, filter, weights, RESISTANCE
    )
    learned.offset_a = filter.offset_a
    learned.offset_sigma_a = mixed_sigma(parameters, filter, weights, OFFSET)
    learned.equivalent_cycles = state.display.cycles


def add_log_weights(filter: Filter, share: float, as_fitted: float) -> None:
    """Credit each hypothesis with a share of its evidence, and the as-fitted ones with a change of prior."""
    filter.as_fitted.log_weight += share * filter.as_fitted.evidence + as_fitted
    filter.different.log_weight += share * filter.different.evidence
    filter.worn.log_weight += share * filter.worn.evidence
    best = max(filter.as_fitted.log_weight, max(filter.different.log_weight, filter.worn.log_weight))
    if filter.full_parent > 0:
        filter.full.log_weight += share * filter.full.evidence
        filter.full.log_weight += as_fitted if filter.full_parent == AS_FITTED else 0.0
        best = max(best, filter.full.log_weight)
        filter.full.log_weight -= best
        if filter.full.log_weight < LEAST_LOG_WEIGHT:
            filter.full_parent = 0
    filter.as_fitted.log_weight = max(filter.as_fitted.log_weight - best, LEAST_LOG_WEIGHT)
    filter.different.log_weight = max(filter.different.log_weight - best, LEAST_LOG_WEIGHT)
    filter.worn.log_weight = max(filter.worn.log_weight - best, LEAST_LOG_WEIGHT)


def doubt_soc(state: State, hypothesis: Hypothesis, sigma: float) -> None:
    """Begin again on the SOC alone, so that its error is not booked as anything that was learned."""
    reset_state(hypothesis.covariance, STATES, SOC, sigma)
    add_variance(hypothesis.covariance, TABLE_ERROR, 1.0, 1.0)
    add_variance(hypothesis.covariance, LOAD_ERROR, 1.0, 1.0)
    hypothesis.mean[TABLE_ERROR] = 0.0
    hypothesis.mean[LOAD_ERROR] = 0.0
    doubt_ageing(state, hypothesis, LOST_WEAR)


def find_lost_soc(parameters: Parameters, state: State) -> None:
    """Move the SOC to where the voltage says, with a doubt as large as the move."""
    filter = state.filter
    moved = misplaced_soc(parameters, state)
    sigma = min(abs(moved) + state.learned.soc_sigma, UNKNOWN_SOC_SIGMA)
    add_soc(state, LOST_MOVE * moved)
    doubt_soc(state, filter.as_fitted, sigma)
    doubt_soc(state, filter.different, sigma)
    doubt_soc(state, filter.worn, sigma)
    if filter.full_parent > 0:
        doubt_soc(state, filter.full, sigma)
    filter.mismatch_s = 0.0


LOST_MOVE = 1.0


def weigh_evidence(parameters: Parameters, state: State) -> None:
    """After a correction: the hypotheses' weights, how well the file fits, and whether the SOC is lost."""
    filter = state.filter
    correction = filter.correction
    sums = correction.sums
    passed = travel(parameters, state)
    served = (1.0 - filter.service) * min(passed / SERVICE_CYCLES + sums.duration_s / SERVICE_S, 1.0)
    filter.service += served
    share = 0.0
    if sums.voltages > 0.0:
        since_s = max(sums.duration_s, state.sensors.voltage.period_s)
        fading = min(
            (passed / MISFIT_SPAN + sums.duration_s / MISFIT_SPAN_S)
            * since_s
            / max(sums.duration_s, parameters.dt_s),
            0.05,
        )
        filter.misfit += fading * (
            misfit_gain(state) ** 2 * correction.misfit / correction.weight - filter.misfit
        )
        filter.misfit = min(filter.misfit, 1e4)
        threshold = GOOD_FIT_RATIO if state.poor_fit else POOR_FIT_RATIO
        state.poor_fit = filter.misfit > threshold * threshold
        if correction.least_surprise < GATE_SIGMAS:
            filter.mismatch_s = max(filter.mismatch_s - since_s, 0.0)
            # The last hypothesis to be corrected is the most worn, which meets the knee first.
            steep = clamp(correction.jacobian[SOC] / STEEP_V - 1.0, 0.0, 1.0)
            share = TEMPERING * max(correction.novelty, steep)
        else:
            filter.mismatch_s += min(since_s, LONGEST_MISMATCH_S)
    add_log_weights(filter, share, -SERVICE_LOG_ODDS * served)
    if filter.mismatch_s > LOST_AFTER_S:
        find_lost_soc(parameters, state)
