"""From the hypotheses to the estimate and its sigmas.

Each hypothesis runs with a wide prior on the current offset. Narrowing a prior afterwards is the same as
measuring that the state is nominal, so the case of a sound sensor follows from it, with its probability.
A sound sensor then costs no accuracy, and a faulty one is still found.
"""

import math

from estimator.core.circuit import add_soc, soc_per_as
from estimator.core.correct import (
    GATE_SIGMAS,
    MAX_LOST_LITHIUM,
    RESISTANCE_BY_LITHIUM,
    believed,
    misfit_gain,
    resistance_sigma,
)
from estimator.core.kalman import add_variance, packed, reset_state, variance_of
from estimator.core.parameters import SECONDS_PER_HOUR, Parameters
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
SERVICE_CYCLES = 0.5
SERVICE_S = 60000.0
SERVICE_LOG_ODDS = 3.7  # and the odds that it is still as fitted fall by this
MISFIT_SPAN = 0.3  # SOC passed, or time, over which the voltage's error is averaged
MISFIT_SPAN_S = 20000.0
POOR_FIT_RATIO = 2.5  # The flag is set above this error ratio,
GOOD_FIT_RATIO = 1.8  # and cleared below this
LONGEST_MISMATCH_S = 20.0  # The most that one sparse reading counts for
LOST_AFTER_S = 45.25  # A mismatch this long is not a sensor's glitch: the SOC is wrong
LOST_WEAR = 10.0  # The ageing, in capacities passed, that is then allowed for as well

SERVICE_SOC_SIGMA = 0.008
MIN_SOC_SIGMA = 0.004  # Full is not defined more sharply than this
EMPTY_SOC_SIGMA = 0.012  # Nor empty than this: one cell's slow tests differ by two or three points
KNEE_SOC = 0.2  # Below this the voltage measures the SOC from empty
MIN_CAPACITY_SIGMA = 0.01  # Nor the capacity, which lies between the two
MIN_INVERSE_SOH = 0.5
MAX_INVERSE_SOH = 4.0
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


def weigh_sensor(parameters: Parameters, filter: Filter, hypothesis: Hypothesis, chance: float) -> float:
    """Set a hypothesis's pull toward a sound sensor, and return its weight over both cases."""
    tuning = parameters.tuning
    unit_a = tuning.fault_offset_sigma_a
    information = sound_information(parameters)
    mean = (filter.offset_a + hypothesis.mean[OFFSET]) / unit_a
    spread = 1.0 + information * variance_of(hypothesis.covariance, OFFSET) / (unit_a * unit_a)
    pull = information * mean / spread
    # The evidence for a narrowing is how much likelier the data have made it (Savage-Dickey).
    evidence = math.sqrt((1.0 + information) / spread) * math.exp(
        -0.5 * FAULT_TEMPERING * min(mean * pull, MOST_FAULT_EVIDENCE)
    )
    sound = (1.0 - chance) * evidence
    total = sound + chance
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
    return soc_at(tables, ocv_at(tables, soc, lost) + state.filter.smooth_residual_v, lost) - soc


def log_odds_of_ageing(parameters: Parameters, state: State) -> float:
    """What speaks against the cell being as fitted, beside its OCV: use, a high resistance and a poor fit."""
    filter = state.filter
    lost = state.model.lost_lithium + filter.as_fitted.mean[LOST_LITHIUM]
    grown = state.model.resistance_scale - 1.0 - RESISTANCE_BY_LITHIUM * lost
    sigma = resistance_sigma(parameters, state)
    log_odds = SERVICE_LOG_ODDS * filter.service**2
    log_odds += RESISTANCE_LOG_ODDS * clamp(grown / (RESISTANCE_SIGMAS * sigma), 0.0, 1.0) ** 2
    return log_odds + MISFIT_LOG_ODDS * clamp(filter.misfit / MISFIT_FROM - 1.0, 0.0, 1.0)


RESISTANCE_LOG_ODDS = 3.0
RESISTANCE_SIGMAS = 4.0
MISFIT_LOG_ODDS = 2.0
MISFIT_FROM = 1.5


def mix_hypotheses(parameters: Parameters, state: State) -> None:
    """Set the estimate to the mixture's mean, and `state.learned` to it and its sigmas."""
    filter = state.filter
    model = state.model
    weights = filter.weights
    shares = filter.shares
    # A model that is wrong in other ways too looks like a faulty sensor, so then one is less readily believed.
    chance = parameters.tuning.fault_chance / math.pow(misfit_gain(parameters, state), FAULT_POWER)
    second = chance * math.exp(SECOND_FAULT_LOG_ODDS)
    weights[0] = weigh_sensor(parameters, filter, filter.as_fitted, chance)
    weights[1] = weigh_sensor(parameters, filter, filter.different, second)
    weights[2] = weigh_sensor(parameters, filter, filter.worn, second)
    weights[3] = weigh_sensor(parameters, filter, filter.full, chance) if filter.full_parent > 0 else 0.0
    suspicion = math.exp(log_odds_of_ageing(parameters, state))
    unworn = max(filter.as_fitted.log_weight, filter.different.log_weight)
    weights[2] *= suspicion * math.exp(max(unworn + filter.knee_log_weight - filter.worn.log_weight, 0.0))
    weights[3] *= suspicion if filter.full_parent == WORN else 1.0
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
    least = blend(MIN_SOC_SIGMA, SERVICE_SOC_SIGMA, filter.service)
    least = blend(EMPTY_SOC_SIGMA, least, clamp(model.soc / KNEE_SOC, 0.0, 1.0)) * misfit_gain(
        parameters, state
    )
    variance = mixed_sigma(parameters, filter, weights, SOC) ** 2 + least * least
    if filter.mismatch_s > 0.0:
        variance += (misplaced_soc(parameters, state) * min(filter.mismatch_s / LOST_AFTER_S, 1.0)) ** 2
    learned.soc = model.soc
    learned.soc_sigma = math.sqrt(variance)
    learned.capacity_ah = parameters.capacity_ah / model.inverse_soh
    relative = mixed_sigma(parameters, filter, weights, INVERSE_SOH) / model.inverse_soh
    learned.capacity_sigma_ah = learned.capacity_ah * math.sqrt(
        relative**2 + (MIN_CAPACITY_SIGMA * misfit_gain(parameters, state)) ** 2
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


def renew(filter: Filter, hypothesis: Hypothesis) -> bool:
    """Begin a hypothesis that has been ruled out again from the likeliest. True if it had been."""
    if hypothesis.log_weight >= LEAST_LOG_WEIGHT:
        return False
    if filter.as_fitted.log_weight >= 0.0:
        copy_hypothesis(filter.as_fitted, hypothesis)
    elif filter.different.log_weight >= 0.0:
        copy_hypothesis(filter.different, hypothesis)
    elif filter.worn.log_weight >= 0.0:
        copy_hypothesis(filter.worn, hypothesis)
    else:
        copy_hypothesis(filter.full, hypothesis)
    hypothesis.log_weight = LEAST_LOG_WEIGHT + RENEW_MARGIN
    return True


RENEW_MARGIN = 2.0
SECOND_FAULT_LOG_ODDS = -4.0
FAULT_POWER = 4.0
FAULT_TEMPERING = 0.7
MOST_FAULT_EVIDENCE = 100.0
KNEE_TOP = -4.5
ACTIVE_C_RATE = 0.04
RENEWED_SIZE_SIGMA = 0.1
RENEWED_WEAR = 500.0


def add_log_weights(state: State, share: float, trust: float) -> None:
    """Credit each hypothesis with a share of its evidence; the worn one's, only as far as it is trusted."""
    filter = state.filter
    as_fitted = filter.as_fitted
    different = filter.different
    worn = filter.worn
    unworn = as_fitted.evidence if as_fitted.log_weight >= different.log_weight else different.evidence
    as_fitted.log_weight += share * as_fitted.evidence
    different.log_weight += share * different.evidence
    worn.log_weight += share * worn.evidence
    # A guessed anode's steps may be wrong, so only a knee that fails to come can rule out lost lithium.
    filter.knee_log_weight += share * trust * (worn.evidence - unworn)
    filter.knee_log_weight = clamp(filter.knee_log_weight, 2.0 * LEAST_LOG_WEIGHT, KNEE_TOP)
    best = max(max(as_fitted.log_weight, different.log_weight), worn.log_weight)
    if filter.full_parent > 0:
        filter.full.log_weight += share * filter.full.evidence
        best = max(best, filter.full.log_weight)
        filter.full.log_weight -= best
        if filter.full.log_weight < LEAST_LOG_WEIGHT:
            filter.full_parent = 0
    as_fitted.log_weight -= best
    different.log_weight -= best
    worn.log_weight -= best
    renew(filter, as_fitted)
    renewed = renew(filter, different)
    if renewed:
        add_variance(different.covariance, INVERSE_SOH, RENEWED_SIZE_SIGMA**2, RENEWED_SIZE_SIGMA)
    if filter.knee_log_weight > LEAST_LOG_WEIGHT:
        worn.log_weight = max(worn.log_weight, LEAST_LOG_WEIGHT)
    renewed = renew(filter, worn)
    if renewed:
        doubt_ageing(state, worn, RENEWED_WEAR)


def doubt_soc(hypothesis: Hypothesis, sigma: float) -> None:
    """Begin again on the SOC alone, so that its error is not booked as anything that was learned."""
    reset_state(hypothesis.covariance, STATES, SOC, sigma)
    reset_state(hypothesis.covariance, STATES, TABLE_ERROR, 1.0)
    reset_state(hypothesis.covariance, STATES, LOAD_ERROR, 1.0)
    hypothesis.mean[TABLE_ERROR] = 0.0
    hypothesis.mean[LOAD_ERROR] = 0.0


def find_lost_soc(parameters: Parameters, state: State) -> None:
    """Move the SOC to where the voltage says, with a doubt as large as the move."""
    filter = state.filter
    moved = misplaced_soc(parameters, state)
    sigma = min(abs(moved) + state.learned.soc_sigma, UNKNOWN_SOC_SIGMA)
    add_soc(state, moved)
    doubt_soc(filter.as_fitted, sigma)
    doubt_soc(filter.different, sigma)
    doubt_soc(filter.worn, sigma)
    doubt_soc(filter.full, sigma)
    filter.mismatch_s = 0.0
    filter.residual_v = 0.0
    filter.smooth_residual_v = 0.0
    # Once may be a wrong state, but again and again is a wrong cell file.
    note_misfit(parameters, state, LOST_FADING, GATE_SIGMAS**2)


LOST_FADING = 0.05


def note_misfit(parameters: Parameters, state: State, fading: float, squared_error: float) -> None:
    """Average in an error, in units of the one expected, and set whether the cell file is taken to fit."""
    filter = state.filter
    filter.misfit = min(
        blend(filter.misfit, misfit_gain(parameters, state) ** 2 * squared_error, fading), 1e4
    )
    threshold = GOOD_FIT_RATIO if state.poor_fit else POOR_FIT_RATIO
    state.poor_fit = filter.misfit > threshold * threshold


def weigh_evidence(parameters: Parameters, state: State) -> None:
    """After a correction: the hypotheses' weights, how well the file fits, and whether the SOC is lost."""
    filter = state.filter
    correction = filter.correction
    sums = correction.sums
    passed = travel(parameters, state)
    charged = max(-sums.charge_as, 0.0) * soc_per_as(parameters, state.model)
    served = charged / SERVICE_CYCLES + (sums.duration_s - sums.blind_s) / SERVICE_S
    filter.service = min(filter.service + served, 1.0)
    share = 0.0
    if sums.voltages > 0.0:
        since_s = max(sums.duration_s, state.sensors.voltage_gap_s)
        if correction.least_surprise < GATE_SIGMAS:
            stretch = since_s / max(sums.duration_s, parameters.dt_s)
            fading = min(stretch * (passed / MISFIT_SPAN + sums.duration_s / MISFIT_SPAN_S), 0.05)
            note_misfit(parameters, state, fading, correction.misfit / correction.weight)
            filter.mismatch_s = max(filter.mismatch_s - since_s, 0.0)
            share = TEMPERING * max(correction.novelty, correction.trust)
            share *= min(
                passed * SECONDS_PER_HOUR / (ACTIVE_C_RATE * max(sums.duration_s, parameters.dt_s)), 1.0
            )
        else:
            filter.mismatch_s += min(since_s, LONGEST_MISMATCH_S)
    add_log_weights(state, share, 1.0 if parameters.tuning.anode_measured else correction.trust)
    if filter.mismatch_s > LOST_AFTER_S:
        find_lost_soc(parameters, state)
