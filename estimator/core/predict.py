"""How a hypothesis's errors grow between two corrections: P = F P F' + Q."""

import math

from estimator.core.circuit import soc_per_as
from estimator.core.kalman import add_variance, couple, decay, packed, scale_state, variance_of
from estimator.core.model_error import RESISTANCE_PER_K, unknown_temperature_k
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

UNKNOWN_SOC_SIGMA = 0.29  # Of a SOC that may be anywhere from 0 to 1
COUNT_VARIANCE = 4e-6  # SOC variance from counting one whole capacity
HYSTERESIS_SIGMA = 0.13  # Error of the hysteresis state
HYSTERESIS_GAP = 0.5  # How far a wrong hysteresis state typically has to go to the same end
OFFSET_SPAN_S = 1e8  # A sensor's offset is forgotten over years,
RESISTANCE_SPAN_S = 25000.0  # the resistance over this long under load,
TEMPERATURE_SPAN_S = 3000.0  # and what an unknown temperature does to it over this long
TABLE_ERROR_SPAN = 0.074  # SOC over which the tables' error changes;
SMOOTH_ERROR_V = 0.013  # one larger than this is as much smoother,
SMOOTHEST = 4.0  # up to this many times
RELAXING_S = 15000.0  # Even at rest it changes, over hours
LOAD_ERROR_SPAN_S = 120.0  # The error that follows the load fades in minutes
LITHIUM_VARIANCE = 5e-06  # Of the lithium lost in passing one capacity: 3 points in a hundred cycles
MATERIAL_VARIANCE = 1e-6  # The same for capacity lost evenly
AGEING_S = 3e5  # Standing this long ages a cell as passing its capacity does
FADED_PACE = 30.0  # A cell that has faded is likely to go on, and follows the model less closely
MAX_AGEING_SIGMA = 0.12


def travel(parameters: Parameters, state: State) -> float:
    """SOC passed either way since the last correction."""
    return state.filter.correction.sums.throughput_as * soc_per_as(parameters, state.model)


def decay_errors(parameters: Parameters, state: State, hypothesis: Hypothesis, branch2_kept: float) -> None:
    """The diagonal of F, and the noise that holds the fading states at their size."""
    correction = state.filter.correction
    duration_s = correction.sums.duration_s
    mean = hypothesis.mean
    covariance = hypothesis.covariance
    drawn = correction.sums.charge_as * soc_per_as(parameters, state.model)
    decay(mean, covariance, STATES, BRANCH2, branch2_kept, 0.0)
    # The hysteresis forgets its error only by being driven against an end.
    pressed = parameters.hysteresis_rate * max(-state.model.hysteresis * drawn, 0.0)
    decay(mean, covariance, STATES, HYSTERESIS, math.exp(-pressed / HYSTERESIS_GAP), HYSTERESIS_SIGMA)
    # The tables' error belongs to a SOC, so waiting does not average it away.
    span = TABLE_ERROR_SPAN * clamp(correction.table_sigma_v / SMOOTH_ERROR_V, 1.0, SMOOTHEST)
    decay(mean, covariance, STATES, TABLE_ERROR, math.exp(-abs(drawn) / span - duration_s / RELAXING_S), 1.0)
    decay(mean, covariance, STATES, LOAD_ERROR, math.exp(-duration_s / LOAD_ERROR_SPAN_S), 1.0)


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


def doubt_temperature(parameters: Parameters, state: State, hypothesis: Hypothesis, share: float) -> None:
    """Allow for a share of what an unknown temperature does to the resistance."""
    sigma = RESISTANCE_PER_K * unknown_temperature_k(parameters, state) * state.model.resistance_scale
    add_variance(hypothesis.covariance, RESISTANCE, share * sigma * sigma, sigma)


def predict(parameters: Parameters, state: State, hypothesis: Hypothesis) -> None:
    """Carry one hypothesis across the sums of the correction under way."""
    tuning = parameters.tuning
    sums = state.filter.correction.sums
    mean = hypothesis.mean
    covariance = hypothesis.covariance
    per_as = soc_per_as(parameters, state.model)
    branch2_kept = math.exp(-sums.duration_s / state.circuit.tau2_s)
    decay_errors(parameters, state, hypothesis, branch2_kept)

    # z' = z - (I - offset) dt inverse_soh / Q, while there is a current to count
    counted_s = max(sums.duration_s - sums.blind_s, 0.0)
    couple(mean, covariance, STATES, SOC, OFFSET, counted_s * per_as)
    couple(mean, covariance, STATES, SOC, INVERSE_SOH, -sums.charge_as * per_as / state.model.inverse_soh)
    settled = 1.0 - branch2_kept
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
    doubt_temperature(parameters, state, hypothesis, sums.duration_s / TEMPERATURE_SPAN_S)
    loaded_s = sums.throughput_as / parameters.typical_load_a
    add_variance(covariance, RESISTANCE, scale_sigma**2 * loaded_s / RESISTANCE_SPAN_S, scale_sigma)
    pace = 1.0 + FADED_PACE * max(state.model.inverse_soh - 1.0, 0.0)
    doubt_ageing(state, hypothesis, pace * (passed + sums.duration_s / AGEING_S))

    # The SOC is bounded, so its variance is too, however long nothing is measured.
    variance = variance_of(covariance, SOC)
    if variance > UNKNOWN_SOC_SIGMA * UNKNOWN_SOC_SIGMA:
        shrink = UNKNOWN_SOC_SIGMA / math.sqrt(variance)
        scale_state(covariance, STATES, SOC, shrink)
        mean[SOC] *= shrink
