"""Finding the SOC from one voltage, at rest or under load, and deciding whether a guess can stand."""

import math

from estimator.core.circuit import branch1_drop, branch1_slope, branch2_slope, respond
from estimator.core.evidence import LEAST_LOG_WEIGHT
from estimator.core.kalman import add_variance, couple, reset_state
from estimator.core.linearise import first_bend
from estimator.core.model import END_ZONE, copy_model, likely_hysteresis
from estimator.core.model_error import TABLE_ERROR_GAIN, extrapolation_error_gain, misfit_gain
from estimator.core.parameters import SECONDS_PER_HOUR, Parameters
from estimator.core.predict import UNKNOWN_SOC_SIGMA, doubt_temperature
from estimator.core.state import (
    AS_FITTED,
    BRANCH2,
    DIFFERENT,
    HYSTERESIS,
    LOAD_ERROR,
    LOST_LITHIUM,
    SOC,
    STATES,
    TABLE_ERROR,
    WORN,
    Filter,
    Hypothesis,
    Model,
    State,
)
from estimator.core.sweeps import copy_hypothesis
from estimator.core.tables import (
    FOR_VOLTAGE,
    WHOLE,
    blend,
    clamp,
    look_up,
    look_up_part,
    new_soc_at,
    ocv_at,
    ocv_slope,
    soc_at,
)

BISECTIONS = 4
REST_C_RATE = 0.07  # Below this the cell is taken to rest, allowing for a sensor's offset
RESTED_HISTORY = 0.3  # A cell without load may only be pausing
FAST_SHARE = 0.7  # Of the load, likely to be flowing in the fast branch's resistor
HISTORY_SIGMA = 0.5  # Doubt in the slow branch's current, in typical loads
LINGERING_S = 1000.0  # The time constant at which a resting cell is in as much doubt
END_HYSTERESIS_SIGMA = 0.18  # Near full or empty. Between, the state may be -1 or 1, which is a sigma of 1
MIN_FOUND_SIGMA = 0.003
FULL_SOC = 0.98
GUESS_SIGMA = 0.05  # Of a starting SOC that the first voltage does not contradict
UNTESTED_GUESS_SIGMA = 0.15
GUESS_REACH = 0.1  # SOC either side of a guess,
SLOPING_V = 0.2  # over which an OCV flatter than this is a plateau
OVERRULE_SIGMAS = 3.0
UNEXPLAINED_SIGMAS = 2.0
FULL_SIGMA = 0.005  # A drive that "starts full" may have been under way for some seconds
FULL_SIGMA_V = 0.02  # Of the voltage of a full cell under load, with this share of its overpotential
FULL_DROP_SHARE = 0.07


def loading(parameters: Parameters, load_a: float) -> float:
    """0 for a current that may be only the sensor's offset, and 1 for one that is surely a load."""
    return clamp(abs(load_a) / (REST_C_RATE * parameters.capacity_ah) - 1.0, 0.0, 1.0)


def unseen_history(parameters: Parameters, soc: float, load_a: float) -> float:
    """How much of a typical load may have flowed just before the start, from 0 to 1."""
    # A cell cannot be polarised by a discharge that it has not had.
    return blend(RESTED_HISTORY, 1.0, loading(parameters, load_a)) * clamp((1.0 - soc) / END_ZONE, 0.05, 1.0)


def hysteresis_sigma(soc: float) -> float:
    """Doubt in the hysteresis of a cell first seen at `soc`."""
    return max(1.0 - abs(likely_hysteresis(soc)), END_HYSTERESIS_SIGMA)


def assume_history(parameters: Parameters, model: Model, soc: float, load_a: float) -> None:
    """The likeliest branch currents and hysteresis of a cell first seen at `soc` under a load."""
    typical_a = parameters.typical_load_a
    # A charging current says nothing of the past: it may be a moment of braking in a long discharge.
    discharged = clamp(load_a / typical_a, 0.0, 1.0) * unseen_history(parameters, soc, load_a)
    model.soc = soc
    # The fast branch needs so little charge that it is polarised even at full.
    model.branch1_a = FAST_SHARE * loading(parameters, load_a) * load_a
    model.branch2_a = discharged * typical_a
    model.hysteresis = clamp(likely_hysteresis(soc) - discharged, -1.0, 1.0)


def implied_ocv(parameters: Parameters, state: State, load_a: float, voltage_v: float) -> float:
    """The point on the OCV curve that explains a voltage. Leaves that cell in `trial` and `spare`."""
    trial = state.trial
    copy_model(state.model, trial)
    low = 0.0
    high = 1.0
    ocv_v = 0.0
    for index in range(BISECTIONS + 1):
        # The last try follows the OCV curve from the one before, which is finer than halving.
        soc = 0.5 * (low + high)
        if index == BISECTIONS:
            soc = clamp(new_soc_at(parameters.tables, ocv_v), low, high)
        assume_history(parameters, trial, soc, load_a)
        # `odds_of_full` has looked the temperature up.
        look_up_part(parameters.tables, trial, state.spare, WHOLE if index == BISECTIONS else FOR_VOLTAGE)
        respond(state.spare, trial, load_a, state.response)
        if index >= BISECTIONS - 1:
            lost = trial.lost_lithium if index == BISECTIONS else 0.0
            ocv_v = ocv_at(parameters.tables, soc, lost) + voltage_v - state.response.voltage_v
        if state.response.voltage_v < voltage_v:
            low = soc
        else:
            high = soc
    return ocv_v


def implied_sigma(parameters: Parameters, state: State, load_a: float) -> float:
    """Standard deviation of `implied_ocv`, from all that is unknown at a start."""
    circuit = state.spare
    tuning = parameters.tuning
    trial = state.trial
    unseen_a = unseen_history(parameters, trial.soc, load_a) * parameters.typical_load_a
    branches_ohm = branch1_slope(circuit, unseen_a, circuit.lag_slope_v)
    branches_ohm += branch2_slope(circuit, unseen_a, circuit.lag_slope_v)
    gain = TABLE_ERROR_GAIN * extrapolation_error_gain(parameters, state) * misfit_gain(parameters, state)
    variance = tuning.voltage_sigma_v**2 + (gain * circuit.error_v) ** 2
    variance += (hysteresis_sigma(trial.soc) * circuit.hysteresis_v) ** 2 + (branches_ohm * unseen_a) ** 2
    return math.sqrt(variance + (tuning.resistance_sigma * state.response.drop_v) ** 2)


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
    sigma_v = FULL_SIGMA_V + FULL_DROP_SHARE * abs(state.response.drop_v)
    sigmas = max(state.response.voltage_v - voltage_v, 0.0) / sigma_v
    return math.exp(-0.5 * min(sigmas * sigmas, 100.0))


def end_full_case(filter: Filter, parent: Hypothesis) -> None:
    """Keep the likelier of a full start and its parent."""
    if filter.full.log_weight > parent.log_weight:
        copy_hypothesis(filter.full, parent)
    filter.full_parent = 0


def add_full_case(state: State, parent: Hypothesis, number: int, odds: float) -> None:
    """Under load, and above all in the cold, one voltage cannot tell a full cell from one ten points down."""
    full = state.filter.full
    copy_hypothesis(parent, full)
    full.log_weight += math.log(odds)
    full.mean[SOC] = 1.0 - state.model.soc
    full.mean[BRANCH2] = -state.model.branch2_a
    full.mean[HYSTERESIS] = 1.0 - state.model.hysteresis
    reset_state(full.covariance, STATES, SOC, FULL_SIGMA)
    state.filter.full_parent = number


def restart_hypothesis(
    hypothesis: Hypothesis, soc_sigma: float, branch2_sigma_a: float, hysteresis: float, soc_by_lithium: float
) -> None:
    """Forget a hypothesis's quick states."""
    covariance = hypothesis.covariance
    reset_state(covariance, STATES, SOC, soc_sigma)
    reset_state(covariance, STATES, BRANCH2, branch2_sigma_a)
    reset_state(covariance, STATES, HYSTERESIS, hysteresis)
    reset_state(covariance, STATES, TABLE_ERROR, 1.0)
    reset_state(covariance, STATES, LOAD_ERROR, 1.0)
    hypothesis.mean[SOC] = 0.0
    hypothesis.mean[BRANCH2] = 0.0
    hypothesis.mean[HYSTERESIS] = 0.0
    hypothesis.mean[TABLE_ERROR] = 0.0
    hypothesis.mean[LOAD_ERROR] = 0.0
    couple(hypothesis.mean, covariance, STATES, SOC, LOST_LITHIUM, soc_by_lithium)


def forget_history(
    parameters: Parameters, state: State, soc: float, soc_sigma: float, load_a: float, full_odds: float
) -> None:
    """Begin again at `soc`, keeping what has been learned of the sensor, the capacity and the resistance."""
    filter = state.filter
    tables = parameters.tables
    if filter.full_parent == AS_FITTED:
        end_full_case(filter, filter.as_fitted)
    elif filter.full_parent == DIFFERENT:
        end_full_case(filter, filter.different)
    elif filter.full_parent == WORN:
        end_full_case(filter, filter.worn)
    assume_history(parameters, state.model, soc, load_a)
    typical_a = parameters.typical_load_a
    history = unseen_history(parameters, soc, load_a)
    # A very slow branch, as in the cold, may be polarised still after a long pause.
    tau2_s = state.spare.tau2_s
    lingering = tau2_s / (tau2_s + LINGERING_S) * unseen_history(parameters, soc, typical_a)
    branch2_a = max(HISTORY_SIGMA * history, lingering) * typical_a
    # At the same voltage, a cell that has lost more lithium holds less of its capacity.
    lost = state.model.lost_lithium
    aged_v = (ocv_at(tables, soc, lost + GUESS_REACH) - ocv_at(tables, soc, lost)) / GUESS_REACH
    slope_v = ocv_slope(tables, soc, lost, 0.5 * GUESS_REACH)
    by_lithium = -aged_v * slope_v / (slope_v * slope_v + SLOPING_V * SLOPING_V)
    restart_hypothesis(filter.as_fitted, soc_sigma, branch2_a, hysteresis_sigma(soc), by_lithium)
    restart_hypothesis(filter.different, soc_sigma, branch2_a, hysteresis_sigma(soc), by_lithium)
    restart_hypothesis(filter.worn, soc_sigma, branch2_a, hysteresis_sigma(soc), by_lithium)
    if full_odds > math.exp(0.5 * LEAST_LOG_WEIGHT):
        if filter.as_fitted.log_weight >= max(filter.different.log_weight, filter.worn.log_weight):
            add_full_case(state, filter.as_fitted, AS_FITTED, full_odds)
        elif filter.different.log_weight >= filter.worn.log_weight:
            add_full_case(state, filter.different, DIFFERENT, full_odds)
        else:
            add_full_case(state, filter.worn, WORN, full_odds)
    filter.correction.bend_v = first_bend(soc_sigma)
    filter.error_v = 0.0
    filter.residual_v = 0.0
    state.learned.soc_sigma = soc_sigma
    # The fast branch is not a state, so its unknown start counts as recent load.
    unseen_a = history * max(abs(load_a), typical_a)
    filter.recent_drop_v = branch1_drop(state.spare, unseen_a) / max(state.spare.error_fraction, 0.05)


def doubt_history(hypothesis: Hypothesis, moved: float, unseen_a: float) -> None:
    """Allow for use while nobody was counting, which must not be put down to the capacity."""
    add_variance(hypothesis.covariance, SOC, moved * moved, UNKNOWN_SOC_SIGMA)
    add_variance(hypothesis.covariance, BRANCH2, unseen_a * unseen_a, unseen_a)


def anchor(parameters: Parameters, state: State, load_a: float, voltage_v: float) -> bool:
    """Check the SOC against the first voltage after a start or a key-off. True if it had to be found anew."""
    filter = state.filter
    tables = parameters.tables
    lost = state.model.lost_lithium
    under_load = loading(parameters, load_a)
    full_odds = under_load * odds_of_full(parameters, state, load_a, voltage_v)
    ocv_v = implied_ocv(parameters, state, load_a, voltage_v)
    sigma_v = implied_sigma(parameters, state, load_a)
    likeliest = soc_at(tables, ocv_v, lost)
    # Around that, the new cell's curve is near enough, once it is shifted to meet this one's.
    new_v = ocv_v + ocv_at(tables, likeliest, 0.0) - ocv_at(tables, likeliest, lost)
    low = new_soc_at(tables, new_v - UNEXPLAINED_SIGMAS * sigma_v)
    high = new_soc_at(tables, new_v + UNEXPLAINED_SIGMAS * sigma_v)
    # Wider than the voltage alone allows, because the filter is about to use that voltage.
    found_sigma = clamp(high - low, MIN_FOUND_SIGMA, UNKNOWN_SOC_SIGMA)
    if likeliest > FULL_SOC:
        # At rest this is a full cell. Under load it may be one far lower, whose load has only just come on.
        rested_sigma = clamp(0.25 * found_sigma, MIN_FOUND_SIGMA, 0.5 * (1.0 - FULL_SOC))
        found_sigma = blend(rested_sigma, UNKNOWN_SOC_SIGMA, under_load)
    # On a plateau the middle of the range is safer; at the top, cells are more often full than not.
    found = (low + high + 2.0 * likeliest) / 4.0
    if high >= 1.0 or likeliest > FULL_SOC:
        # A cell that is plainly not full is kept clear of the top, where no earlier load is allowed for.
        below_top = min(found, 1.0 - min(found_sigma, END_ZONE))
        found = blend(likeliest, below_top, under_load - full_odds)
    held = clamp(state.model.soc, 0.0, 1.0)
    off_sigmas = abs(ocv_at(tables, held, lost) - ocv_v) / sigma_v
    doubt = clamp(off_sigmas - 0.5, 0.0, 1.0)

    stands = state.soc_known and off_sigmas < OVERRULE_SIGMAS
    anew = state.guessing or not stands
    if not stands:
        forget_history(parameters, state, found, found_sigma, load_a, full_odds)
    elif state.guessing:
        # Under load the voltage could not test the guess. Off a plateau it soon can, and must be let.
        sloping = clamp(ocv_slope(tables, held, lost, GUESS_REACH) / SLOPING_V - 1.0, 0.0, 1.0)
        untested_sigma = max(GUESS_SIGMA, under_load * sloping * UNTESTED_GUESS_SIGMA)
        guess_sigma = blend(min(found_sigma, untested_sigma), found_sigma, doubt)
        odds = full_odds if held > FULL_SOC else doubt * full_odds
        forget_history(parameters, state, blend(held, found, doubt * doubt), guess_sigma, load_a, odds)
    else:
        # Under load the voltage is too vague to show use while off, and the use has plainly begun unseen.
        loaded = min(abs(load_a) / parameters.typical_load_a, 1.0)
        moved = max(doubt * abs(found - held), loaded * min(found_sigma, state.off_s / SECONDS_PER_HOUR))
        unseen_a = unseen_history(parameters, held, load_a) * parameters.typical_load_a
        doubt_history(filter.as_fitted, moved, unseen_a)
        doubt_history(filter.different, moved, unseen_a)
        doubt_history(filter.worn, moved, unseen_a)
        doubt_history(filter.full, moved, unseen_a)
        state.learned.soc_sigma = max(state.learned.soc_sigma, min(moved, UNKNOWN_SOC_SIGMA))
    if not state.temperature_known:
        doubt_temperature(parameters, state, filter.as_fitted, 1.0)
        doubt_temperature(parameters, state, filter.different, 1.0)
        doubt_temperature(parameters, state, filter.worn, 1.0)
        doubt_temperature(parameters, state, filter.full, 1.0)
    filter.mismatch_s = 0.0
    state.soc_known = True
    state.anchored = True
    state.guessing = False
    state.off_s = 0.0
    return anew
