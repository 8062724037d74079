"""From the hypotheses to the estimate and its sigmas.

Each hypothesis runs with a wide prior on the current offset. Narrowing a prior afterwards is the same as
measuring that the state is nominal, so the case of a sound sensor follows from it, with its probability.
A sound sensor then costs no accuracy, and a faulty one is still found.
"""

import math

from estimator.core.circuit import add_soc
from estimator.core.evidence import LOST_AFTER_S, misplaced_soc
from estimator.core.kalman import packed, variance_of
from estimator.core.linearise import believed
from estimator.core.model_error import misfit_gain, resistance_sigma
from estimator.core.parameters import Parameters
from estimator.core.state import (
    AS_FITTED,
    BRANCH2,
    HYPOTHESES,
    HYSTERESIS,
    INVERSE_SOH,
    LOAD_ERROR,
    LOST_LITHIUM,
    OFFSET,
    RESISTANCE,
    SOC,
    TABLE_ERROR,
    WORN,
    Filter,
    Hypothesis,
    State,
)
from estimator.core.tables import MAX_LOST_LITHIUM, OVERRANGE, blend, clamp, has_plateau

# What raises the odds of a worn cell, beside its OCV.
SERVICE_LOG_ODDS = 3.7  # Being in service
RESISTANCE_LOG_ODDS = 4.2  # A resistance that has grown,
RESISTANCE_SIGMAS = 2.4  # by this many sigmas
EVEN_FADE_SHARE = 0.72  # The part of both that also speaks for a cell that is evenly smaller,
LARGER_BY = 0.05  # and for none that is this much larger

MERE_SUSPICION = 0.015  # So that a new cell is counted by exactly its file

SECOND_FAULT_CHANCE = 0.018  # A cell unlike its file and a faulty sensor seldom come together
SENSOR_TEMPERING = 0.92
MOST_FAULT_EVIDENCE = 80.0  # In squared sigmas
PLATEAU_FAULT_EVIDENCE = 7.0  # On a flat OCV a few millivolts of wrong curve look just like an offset

# The least sigmas.
FULL_SOC_SIGMA = 0.004  # Full is not defined more sharply than this,
SERVICE_SOC_SIGMA = 0.0095  # nor is a voltage sensor in service true to better
EMPTY_SOC_SIGMA = 0.012  # One cell's slow tests differ by two or three points at empty
END_SOC = 0.2  # This near an end, the voltage measures the SOC from that end
MIN_CAPACITY_SIGMA = 0.01

MIN_INVERSE_SOH = 0.5
MAX_INVERSE_SOH = 4.0
MIN_RESISTANCE_SCALE = 0.1
MAX_RESISTANCE_SCALE = 10.0
MAX_SIGMAS = 10.0  # Bound on the offset, in its standard deviations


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
    most = PLATEAU_FAULT_EVIDENCE if has_plateau(parameters.tables) else MOST_FAULT_EVIDENCE
    evidence = math.sqrt((1.0 + information) / spread) * math.exp(
        -0.5 * SENSOR_TEMPERING * min(mean * pull, most)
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


def mixed_sigma(parameters: Parameters, filter: Filter, index: int) -> float:
    """The root mean square distance of the mixture from the estimate, in one state."""
    weights = filter.weights
    total = weights[0] * mean_square(parameters, filter.as_fitted, index)
    total += weights[1] * mean_square(parameters, filter.different, index)
    total += weights[2] * mean_square(parameters, filter.worn, index)
    if filter.full_parent > 0:
        total += weights[3] * mean_square(parameters, filter.full, index)
    return math.sqrt(total)


def mixed_mean(filter: Filter, index: int) -> float:
    """The mixture's mean in one state, less the estimate. A mere suspicion widens the sigma, and no more."""
    as_fitted = filter.weights[0]
    different = max(filter.weights[1] - MERE_SUSPICION, 0.0)
    worn = max(filter.weights[2] - MERE_SUSPICION, 0.0)
    full = filter.weights[3]
    mean = as_fitted * believed(filter.as_fitted, index) + different * believed(filter.different, index)
    mean += worn * believed(filter.worn, index) + full * believed(filter.full, index)
    return float(mean / (as_fitted + different + worn + full))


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


def log_odds_of_wear(parameters: Parameters, state: State) -> float:
    """What speaks for an aged cell, beside its OCV."""
    filter = state.filter
    lost = state.model.lost_lithium + filter.as_fitted.mean[LOST_LITHIUM]
    grown = (state.model.resistance_scale - 1.0 - lost) / resistance_sigma(parameters, state)
    log_odds = SERVICE_LOG_ODDS * filter.service**2
    log_odds += RESISTANCE_LOG_ODDS * clamp(grown / RESISTANCE_SIGMAS, 0.0, 1.0) ** 2
    return log_odds


def set_weights(parameters: Parameters, state: State, gain: float) -> None:
    """The hypotheses' probabilities, given the `misfit_gain`."""
    filter = state.filter
    weights = filter.weights
    # A wrong model looks like a faulty sensor, so with one the other is less readily believed.
    chance = parameters.tuning.fault_chance / (gain * gain) ** 2
    second = SECOND_FAULT_CHANCE * chance
    weights[0] = weigh_sensor(parameters, filter, filter.as_fitted, chance)
    weights[1] = weigh_sensor(parameters, filter, filter.different, second)
    weights[2] = weigh_sensor(parameters, filter, filter.worn, second)
    # The worn one keeps at least the weight that the knees have left it.
    weights[2] = max(weights[2], max(weights[0], weights[1]) * math.exp(filter.knee_log_weight))
    log_odds = log_odds_of_wear(parameters, state)
    wear = math.exp(log_odds)
    smaller = filter.different.mean[INVERSE_SOH] - filter.as_fitted.mean[INVERSE_SOH]
    weights[1] *= math.exp(EVEN_FADE_SHARE * clamp(1.0 + smaller / LARGER_BY, 0.0, 1.0) * log_odds)
    weights[2] *= wear
    weights[3] = 0.0
    if filter.full_parent > 0:
        own = chance if filter.full_parent == AS_FITTED else second
        weights[3] = weigh_sensor(parameters, filter, filter.full, own)
        weights[3] *= wear if filter.full_parent == WORN else 1.0
    total = weights[0] + weights[1] + weights[2] + weights[3]
    for index in range(HYPOTHESES):
        weights[index] /= total


def mixed_soc_sigma(parameters: Parameters, state: State, gain: float) -> float:
    """The mixture's sigma, with what no voltage can show and what the last ones contradict."""
    filter = state.filter
    soc = state.model.soc
    least = blend(FULL_SOC_SIGMA, SERVICE_SOC_SIGMA, filter.service)
    least = gain * blend(EMPTY_SOC_SIGMA, least, clamp(soc / END_SOC, 0.0, 1.0))
    scale = parameters.tuning.soc_sigma * clamp((1.0 - soc) / END_SOC, 0.25, 1.0)
    variance = mixed_sigma(parameters, filter, SOC) ** 2 + least * least + scale * scale
    if filter.mismatch_s > 0.0:
        variance += (misplaced_soc(parameters, state) * min(filter.mismatch_s / LOST_AFTER_S, 1.0)) ** 2
    return math.sqrt(variance)


def mix_hypotheses(parameters: Parameters, state: State) -> None:
    """Set the estimate to the mixture's mean, and `state.learned` to it and its sigmas."""
    filter = state.filter
    model = state.model
    gain = misfit_gain(parameters, state)
    set_weights(parameters, state, gain)
    move_estimate(parameters, state)
    filter.error_v = filter.correction.table_sigma_v * mixed_mean(filter, TABLE_ERROR)
    filter.error_v += filter.correction.load_sigma_v * mixed_mean(filter, LOAD_ERROR)

    learned = state.learned
    learned.soc = model.soc
    learned.soc_sigma = mixed_soc_sigma(parameters, state, gain)
    learned.capacity_ah = parameters.capacity_ah / model.inverse_soh
    relative = mixed_sigma(parameters, filter, INVERSE_SOH) / model.inverse_soh
    learned.capacity_sigma_ah = learned.capacity_ah * math.sqrt(
        relative**2 + (MIN_CAPACITY_SIGMA * gain) ** 2
    )
    learned.file_capacity_ah = parameters.capacity_ah
    learned.lost_lithium = model.lost_lithium
    learned.lost_lithium_sigma = mixed_sigma(parameters, filter, LOST_LITHIUM)
    learned.resistance_ohm = parameters.reference_ohm * model.resistance_scale
    learned.resistance_sigma_ohm = parameters.reference_ohm * mixed_sigma(parameters, filter, RESISTANCE)
    learned.offset_a = filter.offset_a
    learned.offset_sigma_a = mixed_sigma(parameters, filter, OFFSET)
    learned.equivalent_cycles = state.display.cycles
