"""The lowest and the highest cell of a pack, each followed by a small filter on its gap to the mean cell."""

from estimator.core.circuit import respond
from estimator.core.kalman import add_variance, couple, innovation_variance, reset_state, update
from estimator.core.model import copy_model
from estimator.core.parameters import Parameters
from estimator.core.state import (
    EXTREME_INVERSE_SOH,
    EXTREME_RESISTANCE,
    EXTREME_SOC,
    EXTREME_STATES,
    Extreme,
    State,
)
from estimator.core.tables import clamp, look_up_near, ocv_at, ocv_slope, soc_at

SOC_SPREAD = 0.05  # Prior standard deviations of a cell against the mean
RESISTANCE_SPREAD = 0.2
CAPACITY_SPREAD = 0.05
SOC_DRIFT = 1e-4  # Variances added for each capacity passed: the extreme may become another cell
RESISTANCE_DRIFT = 1e-2
CAPACITY_DRIFT = 1e-4
NOISE_V = 0.01
NOISE_FRACTION = 0.1
SOC_REACH = 0.02  # Either side, over which the OCV's slope is taken
CONTRARY_DROP_V = 0.01
CONTRARY_SOC = 0.02  # How far the lowest cell may seem to lie above the mean, or the highest below it
LOST_V = 0.02  # An error of this much, plus this share of the overpotential, means that the SOC is wrong
LOST_FRACTION = 0.5
LOST_GAIN = 0.01
ERROR_KEPT = 0.97  # Of the unexplained voltage, over a correction that brings no usable reading


def start_extreme(extreme: Extreme) -> None:
    """Take the cell to be the mean one, until its voltage is seen."""
    reset_state(extreme.covariance, EXTREME_STATES, EXTREME_SOC, SOC_SPREAD)
    reset_state(extreme.covariance, EXTREME_STATES, EXTREME_RESISTANCE, RESISTANCE_SPREAD)
    reset_state(extreme.covariance, EXTREME_STATES, EXTREME_INVERSE_SOH, CAPACITY_SPREAD)


def note_extreme(extreme: Extreme, side: float, difference_v: float, drop_v: float) -> None:
    """Keep a cell's voltage less the mean cell's. `side` is -1 for the lowest cell, else 1."""
    # The limits cannot wait for the next correction to hear of a cell that has moved.
    loaded_v = max(-side * drop_v, 0.0) - max(-side * extreme.drop_v, 0.0)
    extreme.error_v += (
        difference_v - extreme.difference_v - side * extreme.mean[EXTREME_RESISTANCE] * loaded_v
    )
    extreme.difference_v = difference_v
    extreme.drop_v = drop_v
    extreme.fresh = True


def predict_difference(parameters: Parameters, state: State, extreme: Extreme) -> float:
    """The cell's voltage less the mean cell's, by a circuit at its own SOC. Fills in the Jacobian."""
    trial = state.trial
    excess = extreme.mean[EXTREME_RESISTANCE]
    load_a = state.sensors.current.value - state.filter.offset_a
    respond(state.circuit, state.model, load_a, state.response)
    mean_v = state.response.voltage_v
    # The load may have changed since the reading.
    changed_v = extreme.drop_v - state.response.drop_v
    copy_model(state.model, trial)
    trial.soc += extreme.mean[EXTREME_SOC]
    trial.resistance_scale *= 1.0 + excess
    look_up_near(parameters.tables, trial, state.model, state.circuit, state.spare)
    respond(state.spare, trial, load_a, state.response)

    jacobian = state.filter.correction.jacobian
    jacobian[EXTREME_SOC] = ocv_slope(parameters.tables, trial.soc, trial.lost_lithium, SOC_REACH)
    jacobian[EXTREME_RESISTANCE] = -state.response.drop_v / (1.0 + excess) - changed_v
    jacobian[EXTREME_INVERSE_SOH] = 0.0
    difference_v: float = state.response.voltage_v - mean_v - excess * changed_v
    return difference_v


def correct_extreme(parameters: Parameters, state: State, extreme: Extreme) -> None:
    """Use the last reading."""
    tables = parameters.tables
    mean = extreme.mean
    jacobian = state.filter.correction.jacobian
    extreme.error_v = extreme.difference_v - predict_difference(parameters, state, extreme)
    # A cell far off the model has met the knee of its curve, which the slope on a plateau would miss.
    if abs(extreme.error_v) > LOST_V + LOST_FRACTION * abs(extreme.drop_v):
        lost = state.model.lost_lithium
        off = soc_at(tables, ocv_at(tables, state.trial.soc, lost) + extreme.error_v, lost) - state.trial.soc
        add_variance(extreme.covariance, EXTREME_SOC, LOST_GAIN * off * off, abs(off))
    quick_v = NOISE_FRACTION * (abs(extreme.drop_v) + abs(extreme.difference_v))
    noise = NOISE_V * NOISE_V + quick_v * quick_v
    cross = state.filter.correction.cross
    variance = innovation_variance(extreme.covariance, EXTREME_STATES, jacobian, cross, noise)
    update(mean, extreme.covariance, EXTREME_STATES, cross, extreme.error_v, variance, EXTREME_STATES, 0.0)


def follow_extreme(parameters: Parameters, state: State, extreme: Extreme, side: float, drawn: float) -> None:
    """Advance by the SOC that the mean cell gave, and correct. `side` is -1 for the lowest cell, else 1."""
    mean = extreme.mean
    couple(mean, extreme.covariance, EXTREME_STATES, EXTREME_SOC, EXTREME_INVERSE_SOH, -drawn)
    add_variance(extreme.covariance, EXTREME_SOC, SOC_DRIFT * abs(drawn), SOC_SPREAD)
    add_variance(extreme.covariance, EXTREME_RESISTANCE, RESISTANCE_DRIFT * abs(drawn), RESISTANCE_SPREAD)
    add_variance(extreme.covariance, EXTREME_INVERSE_SOH, CAPACITY_DRIFT * abs(drawn), CAPACITY_SPREAD)
    extreme.error_v *= ERROR_KEPT
    # Under charge the lowest voltage belongs to the best cell, not to the one that limits discharge.
    if extreme.fresh and side * extreme.drop_v < CONTRARY_DROP_V:
        correct_extreme(parameters, state, extreme)
    mean[EXTREME_SOC] = side * clamp(side * mean[EXTREME_SOC], -CONTRARY_SOC, 0.5)
    mean[EXTREME_RESISTANCE] = clamp(mean[EXTREME_RESISTANCE], -0.5, 5.0)
    mean[EXTREME_INVERSE_SOH] = clamp(mean[EXTREME_INVERSE_SOH], -0.5, 1.0)
    extreme.fresh = False
