"""From the filter's mean to the estimate, by weighing whether the sensor is sound and the cell is new.

The filter runs with wide priors on the current offset and the capacity. Narrowing a prior afterwards is
the same as measuring that the state is nominal, so all four combinations of narrow and wide follow from
the one filter, each with its probability. A sound sensor then costs no accuracy, and a faulty one is
still found. After a start under load, each is weighed again as if the cell had been full.
"""

import math

from estimator.core.circuit import add_soc
from estimator.core.filter import variance_of
from estimator.core.full_start import FULL_SIGMA, start_excess, start_variance
from estimator.core.parameters import Parameters
from estimator.core.state import (
    BRANCH2,
    DEPLETION,
    HYSTERESIS,
    LOAD_ERROR,
    OFFSET,
    RESISTANCE,
    SOC,
    STATES,
    TABLE_ERROR,
    State,
)
from estimator.core.tables import OVERRANGE, blend, clamp

MIN_SOC_SIGMA = 0.004  # Full is not defined more sharply than this
EMPTY_SOC_SIGMA = 0.012  # Nor empty than this: one cell's slow tests differ by two or three points
KNEE_SOC = 0.2  # Below this the voltage measures the SOC from empty
TEMPERING = 0.7  # Errors have heavier tails than a Gaussian, so evidence counts for less
GAUSSIAN_PEAK = 0.3989  # 1 / sqrt(2 pi)
MIN_DEPLETION = 0.6
MAX_DEPLETION = 3.0
MIN_RESISTANCE_SCALE = 0.2
MAX_RESISTANCE_SCALE = 10.0
MAX_SIGMAS = 10.0  # Bound on the offset and the voltage errors, in their standard deviations


def narrowing(narrow_sigma: float, wide_sigma: float) -> float:
    """Information that turns a wide prior into a narrow one, in units of the wide one's."""
    return max((wide_sigma / narrow_sigma) ** 2 - 1.0, 0.0)


def take(state: State, index: int, change: float, value: float, low: float, high: float) -> float:
    """Move one estimate by `change` within bounds, and the gap to the filter's mean the other way."""
    state.filter.gap[index] -= change
    return clamp(value + change, low, high)


def move_estimate(parameters: Parameters, state: State) -> None:
    """Apply the changes in `filter.scratch` to the estimate."""
    filter = state.filter
    model = state.model
    change = filter.scratch
    filter.gap[SOC] -= change[SOC]
    add_soc(state, clamp(change[SOC], -OVERRANGE - model.soc, 1.0 + OVERRANGE - model.soc))
    largest_a = MAX_SIGMAS * parameters.limits.max_discharge_a
    model.branch2_a = take(state, BRANCH2, change[BRANCH2], model.branch2_a, -largest_a, largest_a)
    model.hysteresis = take(state, HYSTERESIS, change[HYSTERESIS], model.hysteresis, -1.0, 1.0)
    largest_a = MAX_SIGMAS * parameters.tuning.fault_offset_sigma_a
    filter.offset_a = take(state, OFFSET, change[OFFSET], filter.offset_a, -largest_a, largest_a)
    model.depletion = take(state, DEPLETION, change[DEPLETION], model.depletion, MIN_DEPLETION, MAX_DEPLETION)
    model.resistance_scale = take(
        state,
        RESISTANCE,
        change[RESISTANCE],
        model.resistance_scale,
        MIN_RESISTANCE_SCALE,
        MAX_RESISTANCE_SCALE,
    )
    filter.table_error = take(
        state, TABLE_ERROR, change[TABLE_ERROR], filter.table_error, -MAX_SIGMAS, MAX_SIGMAS
    )
    filter.load_error = take(
        state, LOAD_ERROR, change[LOAD_ERROR], filter.load_error, -MAX_SIGMAS, MAX_SIGMAS
    )


def weigh(parameters: Parameters, state: State) -> None:
    """Set the estimate and its sigma to the mean over the four combinations."""
    filter = state.filter
    tuning = parameters.tuning
    covariance = filter.covariance
    # The offset (b) and the depletion (c), in units of their wide priors, so that float32 holds.
    unit_b = tuning.fault_offset_sigma_a
    unit_c = tuning.aged_capacity_sigma
    mean_b = (filter.offset_a + filter.gap[OFFSET]) / unit_b
    mean_c = (state.model.depletion - 1.0 + filter.gap[DEPLETION]) / unit_c
    p_bb = variance_of(filter, OFFSET) / (unit_b * unit_b)
    p_cc = variance_of(filter, DEPLETION) / (unit_c * unit_c)
    p_bc = covariance[OFFSET * STATES + DEPLETION] / (unit_b * unit_c)
    p_zb = covariance[SOC * STATES + OFFSET] / unit_b
    p_zc = covariance[SOC * STATES + DEPLETION] / unit_c
    spread = max(p_bb * p_cc - p_bc * p_bc, 0.0)
    # The starting SOC (a), less 1.
    mean_a = start_excess(parameters, state)
    p_aa = start_variance(parameters, state)
    p_za = filter.row[SOC]
    p_ab = filter.row[OFFSET] / unit_b
    p_ac = filter.row[DEPLETION] / unit_c

    total = 0.0
    pull_a = 0.0
    pull_b = 0.0
    pull_c = 0.0
    second_moment = 0.0
    for sound in range(2):
        info_b = narrowing(tuning.offset_sigma_a, unit_b) if sound == 1 else 0.0
        chance_b = 1.0 - tuning.fault_chance if sound == 1 else tuning.fault_chance
        for new in range(2):
            info_c = narrowing(tuning.capacity_sigma, unit_c) if new == 1 else 0.0
            chance_c = 1.0 - tuning.aged_chance if new == 1 else tuning.aged_chance
            # G = (P + 1/info)^-1, written so that no information is no trouble
            determinant = 1.0 + info_b * p_bb + info_c * p_cc + info_b * info_c * spread
            g_bb = info_b * (1.0 + info_c * p_cc) / determinant
            g_cc = info_c * (1.0 + info_b * p_bb) / determinant
            g_bc = -info_b * info_c * p_bc / determinant
            u_b = g_bb * mean_b + g_bc * mean_c
            u_c = g_bc * mean_b + g_cc * mean_c
            # The evidence for a narrowing is how much likelier the data have made it (Savage-Dickey).
            misfit = clamp(mean_b * u_b + mean_c * u_c, 0.0, 100.0)
            evidence = math.sqrt((1.0 + info_b) * (1.0 + info_c) / determinant) * math.exp(
                -0.5 * TEMPERING * misfit
            )
            weight = chance_b * chance_c * evidence
            shift = p_zb * u_b + p_zc * u_c
            explained = p_zb * (g_bb * p_zb + 2.0 * g_bc * p_zc) + g_cc * p_zc * p_zc
            if filter.full_odds > 0.0:
                # The start's mean, variance and covariance with the SOC, in this combination
                k_b = g_bb * p_ab + g_bc * p_ac
                k_c = g_bc * p_ab + g_cc * p_ac
                excess = mean_a - p_ab * u_b - p_ac * u_c
                q_aa = max(p_aa - p_ab * k_b - p_ac * k_c, 0.0) + FULL_SIGMA * FULL_SIGMA
                q_za = p_za - p_zb * k_b - p_zc * k_c
                u_a = excess / q_aa
                # No cell starts fuller than full: a combination that needs it to is doubted, and held to it.
                over = filter.full_odds * max(u_a, 0.0)
                weight *= math.exp(-0.5 * min(over * excess, 50.0))
                density = GAUSSIAN_PEAK * math.exp(-0.5 * min(min(u_a, 0.0) * excess, 50.0)) / math.sqrt(q_aa)
                full = weight * filter.full_odds * density
                total += full
                pull_a += full * u_a + weight * over
                pull_b += full * (u_b - k_b * u_a)
                pull_c += full * (u_c - k_c * u_a)
                full_shift = shift + q_za * u_a
                second_moment += full * (full_shift * full_shift - explained - q_za * q_za / q_aa)
                u_b -= k_b * over
                u_c -= k_c * over
                shift += q_za * over
            total += weight
            pull_b += weight * u_b
            pull_c += weight * u_c
            second_moment += weight * (shift * shift - explained)

    pull_a /= total
    pull_b /= total
    pull_c /= total
    shift = p_za * pull_a + p_zb * pull_b + p_zc * pull_c
    variance = variance_of(filter, SOC) + second_moment / total - shift * shift
    least = blend(EMPTY_SOC_SIGMA, MIN_SOC_SIGMA, clamp(state.model.soc / KNEE_SOC, 0.0, 1.0))
    filter.soc_sigma = math.sqrt(max(variance, 0.0) + least * least)
    for index in range(STATES):
        pulled = filter.row[index] * pull_a + covariance[index * STATES + OFFSET] * pull_b / unit_b
        pulled += covariance[index * STATES + DEPLETION] * pull_c / unit_c
        filter.scratch[index] = filter.gap[index] - pulled
    move_estimate(parameters, state)
