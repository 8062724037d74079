"""How a hypothesis's errors grow between two corrections: P = F P F' + Q."""

import math

from estimator.core.circuit import soc_per_as
from estimator.core.kalman import add_variance, couple, decay, packed, scale_state, variance_of
from estimator.core.parameters import Parameters
from estimator.core.state import (
    BRANCH2,
    HYSTERESIS,
    INVERSE_SOH,
    LOAD_ERROR,
    LOST_LITHIUM,
    OFFSET,
    RESISTANCE,
    SOC,
    STATES,
    TABLE_ERROR,
    Hypothesis,
    State,
)
from estimator.core.tables import clamp

SPAN_V = 0.012
LONGEST_SPAN = 4.0
COLD_SIGMA = 0.008
COLD_SPAN_S = 3000.0
UNKNOWN_SOC_SIGMA = 0.29  # Of a SOC that may be anywhere from 0 to 1
COUNT_VARIANCE = 4e-6  # SOC variance from counting one whole capacity
HYSTERESIS_SIGMA = 0.15  # Error of the hysteresis state
HYSTERESIS_GAP = 0.5  # How far a wrong hysteresis state typically has to go to the same end
OFFSET_SPAN_S = 1e8  # A sensor's offset is forgotten over a month,
RESISTANCE_SPAN_S = 24000.0  # and the resistance over this long under load
TABLE_ERROR_SPAN = 0.07  # SOC over which the tables' error changes;
RELAXING_S = 10000.0  # even at rest it does, over hours
LOAD_ERROR_SPAN_S = 130.0  # The error that follows the load fades in minutes
LITHIUM_VARIANCE = 1e-5  # Of the lithium lost in passing one capacity: 5 points in a hundred cycles
MATERIAL_VARIANCE = 1e-6  # The same for capacity lost evenly
AGEING_S = 3e5  # Standing this long ages a cell as passing its capacity does
MAX_AGEING_SIGMA = 0.12


def travel(parameters: Parameters, state: State) -> float:
    """SOC passed either way since the last correction."""
    return state.filter.correction.sums.throughput_as * soc_per_as(parameters, state.model)


def prepare_decay(parameters: Parameters, state: State) -> None:
    """The diagonal of F, which all hypotheses share."""
    sums = state.filter.correction.sums
    correction = state.filter.correction
    drawn = sums.charge_as * soc_per_as(parameters, state.model)
    correction.branch2_kept = math.exp(-sums.duration_s / state.circuit.tau2_s)
    # The hysteresis forgets its error only by being driven against an end.
    pressed = max(-state.model.hysteresis * drawn, 0.0)
    correction.hysteresis_kept = math.exp(-parameters.hysteresis_rate * pressed / HYSTERESIS_GAP)
    span = TABLE_ERROR_SPAN * clamp(correction.table_sigma_v / SPAN_V, 1.0, LONGEST_SPAN)
    # The tables' error belongs to a SOC, so waiting does not average it away.
    correction.table_kept = math.exp(-abs(drawn) / span - sums.duration_s / RELAXING_S)
    correction.load_kept = math.exp(-sums.duration_s / LOAD_ERROR_SPAN_S)


def doubt_ageing(state: State, hypothesis: Hypothesis, wear: float) -> None:
    """Allow for the ageing of `wear` capacities passed. Lithium that is lost is capacity lost too."""
    covariance = hypothesis.covariance
    room = max(MAX_AGEING_SIGMA * MAX_AGEING_SIGMA - variance_of(covariance, LOST_LITHIUM), 0.0)
    lithium = min(LITHIUM_VARIANCE * wear, room)
    growth = state.model.inverse_soh / (1.0 - state.model.lost_lithium)
    covariance[packed(LOST_LITHIUM, LOST_LITHIUM)] += lithium
    covariance[packed(LOST_LITHIUM, INVERSE_SOH)] += lithium * growth
    covariance[packed(INVERSE_SOH, INVERSE_SOH)] += lithium * growth * growth
    add_variance(covariance, INVERSE_SOH, MATERIAL_VARIANCE * wear, MAX_AGEING_SIGMA)


def predict(parameters: Parameters, state: State, hypothesis: Hypothesis) -> None:
    """Carry one hypothesis across the sums of the correction under way."""
    tuning = parameters.tuning
    sums = state.filter.correction.sums
    correction = state.filter.correction
    mean = hypothesis.mean
    covariance = hypothesis.covariance
    per_as = soc_per_as(parameters, state.model)
    decay(mean, covariance, STATES, BRANCH2, correction.branch2_kept, 0.0)
    decay(mean, covariance, STATES, HYSTERESIS, correction.hysteresis_kept, HYSTERESIS_SIGMA)
    decay(mean, covariance, STATES, TABLE_ERROR, correction.table_kept, 1.0)
    decay(mean, covariance, STATES, LOAD_ERROR, correction.load_kept, 1.0)

    # z' = z - (I - offset) dt inverse_soh / Q, while there is a current to count
    counted_s = max(sums.duration_s - sums.blind_s, 0.0)
    couple(mean, covariance, STATES, SOC, OFFSET, counted_s * per_as)
    couple(mean, covariance, STATES, SOC, INVERSE_SOH, -sums.charge_as * per_as / state.model.inverse_soh)
    settled = 1.0 - correction.branch2_kept
    couple(
        mean,
        covariance,
        STATES,
        BRANCH2,
        OFFSET,
        -settled * counted_s / max(sums.duration_s, parameters.dt_s),
    )

    passed = travel(parameters, state)
    add_variance(covariance, SOC, COUNT_VARIANCE * passed + sums.missed_a2s2 * per_as * per_as, 1.0)
    if sums.missed_a2s2 > 0.0:
        # Charge that passes unseen also polarises the slow branch.
        missed_a2 = sums.missed_a2s2 * (settled / max(sums.duration_s, parameters.dt_s)) ** 2
        add_variance(covariance, BRANCH2, missed_a2, parameters.typical_load_a)
    offset_sigma_a = tuning.fault_offset_sigma_a
    add_variance(covariance, OFFSET, offset_sigma_a**2 * sums.duration_s / OFFSET_SPAN_S, offset_sigma_a)
    scale_sigma = tuning.resistance_sigma * state.model.resistance_scale
    if not state.temperature_known:
        limits = parameters.limits
        cold = (
            COLD_SIGMA
            * (limits.max_fitted_temperature_c - limits.min_fitted_temperature_c)
            * state.model.resistance_scale
        )
        add_variance(covariance, RESISTANCE, cold**2 * sums.duration_s / COLD_SPAN_S, cold)
    loaded_s = sums.throughput_as / parameters.typical_load_a
    add_variance(covariance, RESISTANCE, scale_sigma**2 * loaded_s / RESISTANCE_SPAN_S, scale_sigma)
    doubt_ageing(state, hypothesis, passed + sums.duration_s / AGEING_S)

    # The SOC is bounded, so its variance is too, however long nothing is measured.
    variance = variance_of(covariance, SOC)
    if variance > UNKNOWN_SOC_SIGMA * UNKNOWN_SOC_SIGMA:
        shrink = UNKNOWN_SOC_SIGMA / math.sqrt(variance)
        scale_state(covariance, STATES, SOC, shrink)
        mean[SOC] *= shrink
