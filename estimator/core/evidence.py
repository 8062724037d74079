"""What each correction says of the hypotheses' weights, of the cell file's fit, and of a SOC that is lost."""

from estimator.core.circuit import add_soc, soc_per_as
from estimator.core.correct import GATE_SIGMAS
from estimator.core.kalman import add_variance, reset_state
from estimator.core.linearise import first_bend
from estimator.core.model_error import misfit_gain
from estimator.core.parameters import SECONDS_PER_HOUR, Parameters
from estimator.core.predict import UNKNOWN_SOC_SIGMA, doubt_ageing, travel
from estimator.core.state import (
    INVERSE_SOH,
    LOAD_ERROR,
    SOC,
    SOC_BANDS,
    STATES,
    TABLE_ERROR,
    Filter,
    Hypothesis,
    State,
)
from estimator.core.sweeps import copy_hypothesis
from estimator.core.tables import blend, clamp, has_plateau, ocv_at, soc_at

TEMPERING = 0.56  # Errors have heavier tails than a Gaussian, so evidence counts for less
ACTIVE_C_RATE = 0.04  # and for less still under a smaller load than this
DIFFERENT_LOG_ODDS = -4.5  # Prior of a cell of another size,
WORN_LOG_ODDS = -4.9  # and of one that has lost much lithium
LEAST_LOG_WEIGHT = -14.0  # A hypothesis below this is ruled out. It begins again from the likeliest,
RENEWED_LOG_WEIGHT = -12.0
RENEWED_SIZE_SIGMA = 0.1  # and from there allows for another size,
RENEWED_WEAR = 1600.0  # or for the ageing of this many capacities passed
GUESSED_ANODE_TRUST = 0.12  # Away from the knee

# A cell that has been charged by this much, or watched for this long, is taken to be in service.
SERVICE_CHARGE = 0.5
SERVICE_S = 60000.0

MISFIT_SPAN = 0.3  # The voltage's error is averaged over this much SOC passed,
MISFIT_SPAN_S = 20000.0  # or this long
POOR_FIT_RATIO = 2.3  # The flag is set above this innovation ratio,
GOOD_FIT_RATIO = 1.7  # and cleared below this
LONGEST_MISMATCH_S = 20.0  # The most that one sparse reading counts for
LOST_AFTER_S = 45.25  # A mismatch this long is not a sensor's glitch: the SOC is wrong
LOST_RATIO = 6.0  # So it is when the error has crept up to this ratio


def misplaced_soc(parameters: Parameters, state: State) -> float:
    """How far the SOC would have to move to explain the last voltage."""
    tables = parameters.tables
    lost = state.model.lost_lithium
    soc = clamp(state.filter.correction.surface_soc, 0.0, 1.0)
    return soc_at(tables, ocv_at(tables, soc, lost) + state.filter.residual_v, lost) - soc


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
    filter.correction.bend_v = first_bend(sigma)
    filter.mismatch_s = 0.0
    filter.residual_v = 0.0
    filter.misfit = min(filter.misfit, 0.4 * LOST_RATIO**2)


def renew(filter: Filter, hypothesis: Hypothesis) -> None:
    """Begin a hypothesis that has been ruled out again from the likeliest."""
    if filter.as_fitted.log_weight >= 0.0:
        copy_hypothesis(filter.as_fitted, hypothesis)
    elif filter.different.log_weight >= 0.0:
        copy_hypothesis(filter.different, hypothesis)
    elif filter.worn.log_weight >= 0.0:
        copy_hypothesis(filter.worn, hypothesis)
    else:
        copy_hypothesis(filter.full, hypothesis)
    hypothesis.log_weight = RENEWED_LOG_WEIGHT


def anode_trust(parameters: Parameters, knee: float) -> float:
    """How far a voltage may rule out lost lithium. A guessed anode's steps may be wrong, but not its knee."""
    if parameters.tuning.anode_measured:
        return 1.0
    return max(knee, 0.0 if has_plateau(parameters.tables) else GUESSED_ANODE_TRUST)


def add_log_weights(filter: Filter, share: float, trust: float) -> None:
    """Credit each hypothesis with a share of its evidence, and count the weights from the likeliest."""
    as_fitted = filter.as_fitted
    different = filter.different
    worn = filter.worn
    unworn = as_fitted.evidence if as_fitted.log_weight >= different.log_weight else different.evidence
    by_knees = filter.knee_log_weight + share * trust * (worn.evidence - unworn)
    filter.knee_log_weight = clamp(by_knees, 2.0 * LEAST_LOG_WEIGHT, WORN_LOG_ODDS)
    as_fitted.log_weight += share * as_fitted.evidence
    different.log_weight += share * different.evidence
    worn.log_weight += share * worn.evidence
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


def renew_hypotheses(state: State) -> None:
    """Replace those that have been ruled out, so that the bank can follow a cell that changes again."""
    filter = state.filter
    if filter.as_fitted.log_weight < LEAST_LOG_WEIGHT:
        renew(filter, filter.as_fitted)
    if filter.different.log_weight < LEAST_LOG_WEIGHT:
        renew(filter, filter.different)
        add_variance(filter.different.covariance, INVERSE_SOH, RENEWED_SIZE_SIGMA**2, RENEWED_SIZE_SIGMA)
    if filter.knee_log_weight > LEAST_LOG_WEIGHT:
        filter.worn.log_weight = max(filter.worn.log_weight, LEAST_LOG_WEIGHT)
    elif filter.worn.log_weight < LEAST_LOG_WEIGHT:
        renew(filter, filter.worn)
        doubt_ageing(state, filter.worn, RENEWED_WEAR)


def reopen(state: State, share: float) -> None:
    """Allow again that the cell has aged, by a share of the most, however well that was once ruled out."""
    filter = state.filter
    add_variance(filter.different.covariance, INVERSE_SOH, share * RENEWED_SIZE_SIGMA**2, RENEWED_SIZE_SIGMA)
    doubt_ageing(state, filter.worn, share * RENEWED_WEAR)
    filter.different.log_weight = max(filter.different.log_weight, DIFFERENT_LOG_ODDS)
    filter.worn.log_weight = max(filter.worn.log_weight, WORN_LOG_ODDS)
    for band in range(SOC_BANDS):
        filter.visits[band] *= 1.0 - share


def note_misfit(parameters: Parameters, state: State, since_s: float) -> None:
    """Average in the voltage's error over the expected one, and set whether the cell file is taken to fit."""
    filter = state.filter
    correction = filter.correction
    duration_s = max(correction.sums.duration_s, parameters.dt_s)
    fading = since_s * (travel(parameters, state) / (duration_s * MISFIT_SPAN) + 1.0 / MISFIT_SPAN_S)
    squared = misfit_gain(parameters, state) ** 2 * correction.misfit / correction.weight
    filter.misfit = blend(filter.misfit, squared, min(fading, 0.05))
    threshold = GOOD_FIT_RATIO if state.poor_fit else POOR_FIT_RATIO
    state.poor_fit = filter.misfit > threshold * threshold


def weigh_evidence(parameters: Parameters, state: State) -> None:
    """After a correction: the hypotheses' weights, how well the file fits, and whether the SOC is lost."""
    filter = state.filter
    correction = filter.correction
    sums = correction.sums
    charged = max(-sums.charge_as, 0.0) * soc_per_as(parameters, state.model)
    served = charged / SERVICE_CHARGE + (sums.duration_s - sums.blind_s) / SERVICE_S
    filter.service = min(filter.service + served, 1.0)
    if sums.voltages <= 0.0:
        return
    since_s = max(sums.duration_s, state.sensors.voltage_gap_s)
    note_misfit(parameters, state, since_s)
    if correction.least_surprise < GATE_SIGMAS:
        filter.mismatch_s = max(filter.mismatch_s - since_s, 0.0)
        # Only counted charge can show a capacity; a voltage that drifts at rest has other causes.
        c_rate = travel(parameters, state) * SECONDS_PER_HOUR / max(sums.duration_s, parameters.dt_s)
        share = TEMPERING * max(correction.novelty, correction.knee) * min(c_rate / ACTIVE_C_RATE, 1.0)
        add_log_weights(filter, share, anode_trust(parameters, correction.knee))
        renew_hypotheses(state)
    else:
        filter.mismatch_s += min(since_s, LONGEST_MISMATCH_S)
    if filter.mismatch_s > LOST_AFTER_S or filter.misfit > LOST_RATIO**2:
        find_lost_soc(parameters, state)
