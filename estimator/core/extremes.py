"""The lowest and the highest cell of a pack, each followed by a small filter on its gap to the mean cell."""

from estimator.core.kalman import couple, reset_state, update
from estimator.core.parameters import Parameters
from estimator.core.state import (
    EXTREME_DEPLETION,
    EXTREME_RESISTANCE,
    EXTREME_SOC,
    EXTREME_STATES,
    Extreme,
    State,
)
from estimator.core.tables import clamp, ocv_at, ocv_slope

SOC_SPREAD = 0.05  # Prior standard deviations of a cell against the mean
RESISTANCE_SPREAD = 0.2
DEPLETION_SPREAD = 0.05
SOC_DRIFT = 1e-4  # Variances added for each capacity passed: the extreme may become another cell
RESISTANCE_DRIFT = 1e-2
DEPLETION_DRIFT = 1e-4
NOISE_V = 0.01
NOISE_FRACTION = 0.1
CONTRARY_DROP_V = 0.01


def start_extreme(extreme: Extreme) -> None:
    """Take the cell to be the mean one, until its voltage is seen."""
    for index in range(EXTREME_STATES):
        extreme.mean[index] = 0.0
    reset_state(extreme.covariance, EXTREME_STATES, EXTREME_SOC, SOC_SPREAD)
    reset_state(extreme.covariance, EXTREME_STATES, EXTREME_RESISTANCE, RESISTANCE_SPREAD)
    reset_state(extreme.covariance, EXTREME_STATES, EXTREME_DEPLETION, DEPLETION_SPREAD)
    extreme.difference_v = 0.0
    extreme.drop_v = 0.0
    extreme.fresh = False


def note_extreme(extreme: Extreme, difference_v: float, drop_v: float) -> None:
    """Keep a cell's voltage less the mean cell's for the next correction."""
    extreme.difference_v = difference_v
    extreme.drop_v = drop_v
    extreme.fresh = True


def drift(extreme: Extreme, index: int, variance: float, spread: float) -> None:
    """Add process noise to one state, up to its prior."""
    if extreme.covariance[index * EXTREME_STATES + index] < spread * spread:
        extreme.covariance[index * EXTREME_STATES + index] += variance


def follow_extreme(parameters: Parameters, state: State, extreme: Extreme, side: float, drawn: float) -> None:
    """Advance by the SOC that the mean cell gave, and correct. `side` is -1 for the lowest cell, else 1."""
    mean = extreme.mean
    couple(mean, extreme.covariance, EXTREME_STATES, EXTREME_SOC, EXTREME_DEPLETION, -drawn)
    drift(extreme, EXTREME_SOC, SOC_DRIFT * abs(drawn), SOC_SPREAD)
    drift(extreme, EXTREME_RESISTANCE, RESISTANCE_DRIFT * abs(drawn), RESISTANCE_SPREAD)
    drift(extreme, EXTREME_DEPLETION, DEPLETION_DRIFT * abs(drawn), DEPLETION_SPREAD)
    # Under charge the lowest voltage belongs to the best cell, not to the one that limits discharge.
    if extreme.fresh and side * extreme.drop_v < CONTRARY_DROP_V:
        soc = state.model.soc + mean[EXTREME_SOC]
        slope_v = ocv_slope(parameters.tables, soc, 0.02)
        gap_v = ocv_at(parameters.tables, soc) - ocv_at(parameters.tables, state.model.soc)
        jacobian = state.filter.row
        jacobian[EXTREME_SOC] = slope_v
        jacobian[EXTREME_RESISTANCE] = -extreme.drop_v
        jacobian[EXTREME_DEPLETION] = 0.0
        residual_v = extreme.difference_v - gap_v + slope_v * mean[EXTREME_SOC]
        noise = NOISE_V * NOISE_V + (NOISE_FRACTION * extreme.drop_v) ** 2
        update(mean, extreme.covariance, EXTREME_STATES, jacobian, state.filter.scratch, residual_v, noise)
    mean[EXTREME_SOC] = clamp(mean[EXTREME_SOC], -0.5, 0.5)
    mean[EXTREME_RESISTANCE] = clamp(mean[EXTREME_RESISTANCE], -0.5, 5.0)
    mean[EXTREME_DEPLETION] = clamp(mean[EXTREME_DEPLETION], -0.5, 1.0)
    extreme.fresh = False
