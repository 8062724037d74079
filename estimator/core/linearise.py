"""H: the slope of the voltage over each state, about one hypothesis."""

import math

from estimator.core.circuit import branch1_slope, branch2_slope, series_slope
from estimator.core.kalman import packed, variance_of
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
    TABLE_ERROR,
    Hypothesis,
    State,
)
from estimator.core.tables import (
    MIN_RISE_V,
    OVERRANGE,
    blend,
    clamp,
    has_plateau,
    ocv_at,
)

# The OCV's slope is taken across the SOC's uncertainty.
REACH_SIGMAS = 3.0
MIN_REACH = 0.004
MAX_REACH = 0.3
LITHIUM_REACH = 0.04
PLATEAU_SLOPE_V = 0.1
BEND_SIGMAS = 2.0  # What a straight line misses within this many sigmas counts as noise,
MAX_BEND_V = 0.05  # up to this for each
KNEE_SLOPE_V = 1.0  # An anode steeper than this is at its knee
ANODE_SHARE = 0.5  # Where the anode has more of the slope than this, the OCV itself shows its curve,
ANODE_SHARE_SPAN = 0.3  # and fully with this much more
FLAT_UNTIL_SOC = 0.92  # Where a flat cathode begins to rise
SENSED_GAIN = 2.0  # An overpotential counts up to this many times that of the current as sensed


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
    # A load that only the estimated offset makes says nothing of the resistance.
    drop_v = correction.sums.drop_v / correction.sums.voltages
    sensed_v = drop_v + state.filter.offset_a * (jacobian[OFFSET] - jacobian[BRANCH2])
    largest_v = SENSED_GAIN * abs(sensed_v)
    jacobian[RESISTANCE] = -clamp(drop_v, -largest_v, largest_v) / model.resistance_scale
    jacobian[INVERSE_SOH] = 0.0
    jacobian[TABLE_ERROR] = correction.table_sigma_v
    jacobian[LOAD_ERROR] = correction.load_sigma_v
