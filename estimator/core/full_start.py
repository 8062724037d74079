"""The case that a cell first seen under load was full.

Under load, and above all in the cold, one voltage cannot tell a full cell from one that is ten points down.
So the filter starts vague, and keeps the count since then. The SOC at the start follows from that count
and the states, and `belief` weighs the case that it was 1 beside the others.
"""

import math

from estimator.core.circuit import respond, soc_per_as
from estimator.core.model import copy_model
from estimator.core.parameters import Parameters
from estimator.core.state import DEPLETION, OFFSET, SOC, STATES, State
from estimator.core.tables import look_up

FULL_SIGMA = 0.005  # A drive that "starts full" may have been under way for some seconds
VOLTAGE_SIGMA_V = 0.02  # Of the voltage of a full cell under load, with this share of its overpotential
DROP_SHARE = 0.07
LASTS_S = 36000.0  # The count says less and less about the start: the case is dropped over this long,
LASTS_BLIND_S = 120.0  # or over this long without a current


def odds_of_full(parameters: Parameters, state: State, load_a: float, voltage_v: float) -> float:
    """Even odds, unless the voltage is lower than a full cell's soon after this load came on."""
    trial = state.trial
    copy_model(state.model, trial)
    trial.soc = 1.0
    trial.branch1_a = max(load_a, 0.0)
    trial.branch2_a = 0.0
    trial.hysteresis = 1.0
    look_up(parameters.tables, trial, state.spare)
    respond(state.spare, trial, load_a, state.response)
    sigma_v = VOLTAGE_SIGMA_V + DROP_SHARE * abs(state.response.drop_v)
    sigmas = max(state.response.voltage_v - voltage_v, 0.0) / sigma_v
    return math.exp(-0.5 * min(sigmas * sigmas, 100.0))


def count_since_start(state: State, duration_s: float) -> None:
    """Add a window to the count, while the case stands."""
    filter = state.filter
    window = state.window
    filter.full_odds = max(filter.full_odds - duration_s / LASTS_S - window.blind_s / LASTS_BLIND_S, 0.0)
    if filter.full_odds > 0.0:
        filter.counted_s += duration_s - window.blind_s
        filter.counted_as += window.charge_as + filter.offset_a * (duration_s - window.blind_s)


def start_by_offset(parameters: Parameters, state: State) -> float:
    """Derivative of the starting SOC over the offset."""
    return -state.filter.counted_s * soc_per_as(parameters, state.model)


def start_by_depletion(parameters: Parameters, state: State) -> float:
    """The same over the depletion."""
    filter = state.filter
    drawn_as = filter.counted_as - filter.offset_a * filter.counted_s
    return drawn_as * soc_per_as(parameters, state.model) / state.model.depletion


def start_excess(parameters: Parameters, state: State) -> float:
    """The starting SOC by the filter's mean, less 1."""
    gap = state.filter.gap
    drawn = start_by_depletion(parameters, state) * (state.model.depletion + gap[DEPLETION])
    excess: float = (
        state.model.soc - 1.0 + gap[SOC] + drawn + start_by_offset(parameters, state) * gap[OFFSET]
    )
    return excess


def start_variance(parameters: Parameters, state: State) -> float:
    """Variance of the starting SOC. Leaves its covariance with each state in `filter.row`."""
    filter = state.filter
    by_offset = start_by_offset(parameters, state)
    by_depletion = start_by_depletion(parameters, state)
    for index in range(STATES):
        filter.row[index] = (
            filter.covariance[index * STATES + SOC]
            + by_offset * filter.covariance[index * STATES + OFFSET]
            + by_depletion * filter.covariance[index * STATES + DEPLETION]
        )
    variance: float = filter.row[SOC] + by_offset * filter.row[OFFSET] + by_depletion * filter.row[DEPLETION]
    return variance
