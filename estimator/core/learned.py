"""What the filter believes of a cell before any voltage: by its file, a known health, or a learned record."""

import math

from estimator.core.evidence import DIFFERENT_LOG_ODDS, LEAST_LOG_WEIGHT, WORN_LOG_ODDS
from estimator.core.kalman import couple, reset_state
from estimator.core.mixture import (
    MAX_INVERSE_SOH,
    MAX_RESISTANCE_SCALE,
    MAX_SIGMAS,
    MIN_CAPACITY_SIGMA,
    MIN_INVERSE_SOH,
    MIN_RESISTANCE_SCALE,
    mix_hypotheses,
)
from estimator.core.parameters import Parameters
from estimator.core.ports import Learned
from estimator.core.predict import UNKNOWN_SOC_SIGMA
from estimator.core.state import (
    INVERSE_SOH,
    LOST_LITHIUM,
    OFFSET,
    RESISTANCE,
    SOC,
    SOC_BANDS,
    STATES,
    Hypothesis,
    State,
)
from estimator.core.tables import MAX_LOST_LITHIUM, OVERRANGE, clamp

# The two ways in which a cell may differ from what is believed of it. Lithium is a share of the capacity.
DIFFERENT_LITHIUM = 0.01
DIFFERENT_LITHIUM_SIGMA = 0.03
DIFFERENT_SIZE_SIGMA = 0.11
WORN_LITHIUM = 0.15
WORN_LITHIUM_SIGMA = 0.05
WORN_SIZE_SIGMA = 0.035
AGED_RESISTANCE_SIGMA = 0.34
NEW_LITHIUM_SHARE = 0.4  # Of the doubt in a new cell's capacity, the part that lies in where its knee is
LEARNED_LOG_ODDS = -4.0  # A cell that has been measured is less likely to differ
KNOWN_SOH_SIGMA = 0.02  # Of a state of health that the user gives
LITHIUM_SHARE = 0.75  # Of the capacity that such a cell has lost, the part that is lithium,
LITHIUM_SHARE_SIGMA = 0.3  # give or take this


def set_prior(
    state: State,
    hypothesis: Hypothesis,
    lithium: float,
    lithium_sigma: float,
    size_sigma: float,
    resistance_sigma: float,
) -> None:
    """Set a hypothesis's slow states: `lithium` more lost than the estimate, and relative sigmas."""
    model = state.model
    mean = hypothesis.mean
    covariance = hypothesis.covariance
    lost = min(model.lost_lithium + lithium, MAX_LOST_LITHIUM)
    inverse_soh = model.inverse_soh * (1.0 - model.lost_lithium) / (1.0 - lost)
    reset_state(covariance, STATES, LOST_LITHIUM, lithium_sigma)
    reset_state(covariance, STATES, INVERSE_SOH, size_sigma * inverse_soh)
    reset_state(covariance, STATES, RESISTANCE, resistance_sigma * model.resistance_scale)
    couple(mean, covariance, STATES, INVERSE_SOH, LOST_LITHIUM, inverse_soh / (1.0 - lost))
    mean[LOST_LITHIUM] = lost - model.lost_lithium
    mean[INVERSE_SOH] = inverse_soh - model.inverse_soh
    mean[RESISTANCE] = lithium * model.resistance_scale


def start_hypothesis(
    hypothesis: Hypothesis, soc_sigma: float, offset_sigma_a: float, log_odds: float
) -> None:
    """Set a hypothesis's other states to the estimate's."""
    for index in range(STATES):
        hypothesis.mean[index] = 0.0
        reset_state(hypothesis.covariance, STATES, index, 1.0)
    reset_state(hypothesis.covariance, STATES, SOC, soc_sigma)
    reset_state(hypothesis.covariance, STATES, OFFSET, offset_sigma_a)
    hypothesis.log_weight = max(log_odds, LEAST_LOG_WEIGHT)


def start_filter(
    parameters: Parameters, state: State, soc_sigma: float, offset_sigma_a: float, log_odds: float
) -> None:
    """The priors of a cell that is believed to be as `state.model` has it; `log_odds` doubts the others."""
    filter = state.filter
    tuning = parameters.tuning
    start_hypothesis(filter.as_fitted, soc_sigma, offset_sigma_a, 0.0)
    start_hypothesis(filter.different, soc_sigma, offset_sigma_a, DIFFERENT_LOG_ODDS + log_odds)
    start_hypothesis(filter.worn, soc_sigma, offset_sigma_a, WORN_LOG_ODDS + log_odds)
    filter.full_parent = 0
    filter.knee_log_weight = filter.worn.log_weight
    size = tuning.capacity_sigma
    resistance = math.sqrt(tuning.resistance_sigma**2 + AGED_RESISTANCE_SIGMA**2)
    set_prior(state, filter.as_fitted, 0.0, NEW_LITHIUM_SHARE * size, size, tuning.resistance_sigma)
    different = max(size, DIFFERENT_SIZE_SIGMA)
    set_prior(state, filter.different, DIFFERENT_LITHIUM, DIFFERENT_LITHIUM_SIGMA, different, resistance)
    set_prior(state, filter.worn, WORN_LITHIUM, WORN_LITHIUM_SIGMA, max(size, WORN_SIZE_SIGMA), resistance)


def known(value: float, otherwise: float, low: float, high: float) -> float:
    """A record's value within its bounds, or `otherwise` if it has none."""
    return clamp(value if math.isfinite(value) else otherwise, low, high)


def adopt_learned(parameters: Parameters, state: State, learned: Learned) -> None:
    """Make a record the filter's prior. What it lacks is taken from the cell file."""
    model = state.model
    filter = state.filter
    tuning = parameters.tuning
    new_ah = parameters.capacity_ah
    capacity_ah = known(learned.capacity_ah, new_ah, new_ah / MAX_INVERSE_SOH, new_ah / MIN_INVERSE_SOH)
    soh = capacity_ah / new_ah
    sigma = known(learned.capacity_sigma_ah / capacity_ah, KNOWN_SOH_SIGMA, 0.0, 0.5)
    # A file refitted on the aged cell has part of the loss in it already.
    refit = known(learned.file_capacity_ah / new_ah, 1.0, 1.0, MAX_INVERSE_SOH)
    kept = known(1.0 - learned.lost_lithium, 1.0 - LITHIUM_SHARE * max(1.0 - soh, 0.0), 0.0, 1.0 + OVERRANGE)
    model.inverse_soh = 1.0 / soh
    model.lost_lithium = min(1.0 - min(kept * refit, max(kept, 1.0)), MAX_LOST_LITHIUM)
    lithium_sigma = known(learned.lost_lithium_sigma, LITHIUM_SHARE_SIGMA * abs(1.0 - soh), 1e-3, 0.3)
    grown = 1.0 + model.lost_lithium
    scale = learned.resistance_ohm / parameters.reference_ohm
    model.resistance_scale = known(scale, grown, MIN_RESISTANCE_SCALE, MAX_RESISTANCE_SCALE)
    scale = learned.resistance_sigma_ohm / (parameters.reference_ohm * model.resistance_scale)
    resistance_sigma = known(scale, max(AGED_RESISTANCE_SIGMA, tuning.resistance_sigma), 1e-3, 1.0)
    wide_a = tuning.fault_offset_sigma_a
    filter.offset_a = known(learned.offset_a, 0.0, -MAX_SIGMAS * wide_a, MAX_SIGMAS * wide_a)
    # An offset that was only found to be sound must stay open to the case that it is not.
    found_a = known(learned.offset_sigma_a, wide_a, tuning.offset_sigma_a, wide_a)
    offset_sigma_a = found_a if abs(filter.offset_a) > 3.0 * found_a else wide_a
    state.display.cycles = known(learned.equivalent_cycles, 0.0, 0.0, 1e6)
    for band in range(SOC_BANDS):
        filter.visits[band] = min(state.display.cycles, float(SOC_BANDS))
    if math.isfinite(learned.soc):
        model.soc = clamp(learned.soc, 0.0, 1.0)
        state.soc_known = True
        state.guessing = False
        state.learned.soc_sigma = known(learned.soc_sigma, UNKNOWN_SOC_SIGMA, 1e-3, UNKNOWN_SOC_SIGMA)

    soc_sigma = known(state.learned.soc_sigma, UNKNOWN_SOC_SIGMA, 1e-3, UNKNOWN_SOC_SIGMA)
    start_filter(parameters, state, soc_sigma, offset_sigma_a, LEARNED_LOG_ODDS)
    # The capacity's doubt is the lithium's as far as that reaches.
    prior = filter.as_fitted
    sigma = math.sqrt(max(sigma * sigma - MIN_CAPACITY_SIGMA**2, 1e-6))
    shared = min(sigma, lithium_sigma / (1.0 - model.lost_lithium))
    shared *= shared * (1.0 - model.lost_lithium) / lithium_sigma
    own = math.sqrt(max(sigma * sigma - shared * shared, 1e-6))
    reset_state(prior.covariance, STATES, LOST_LITHIUM, lithium_sigma)
    reset_state(prior.covariance, STATES, INVERSE_SOH, own * model.inverse_soh)
    reset_state(prior.covariance, STATES, RESISTANCE, resistance_sigma * model.resistance_scale)
    couple(
        prior.mean,
        prior.covariance,
        STATES,
        INVERSE_SOH,
        LOST_LITHIUM,
        shared * model.inverse_soh / lithium_sigma,
    )
    offset_a = filter.offset_a
    mix_hypotheses(parameters, state)
    # The record's offset has had the chance of a sound sensor applied to it already.
    filter.offset_a = offset_a
    state.learned.offset_a = offset_a
    state.display.soh = soh
