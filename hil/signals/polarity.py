"""Which way a log counts its current, judged by how the voltage and the log's own SOC respond."""

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats

SIGNS = {"discharge-positive": 1.0, "charge-positive": -1.0}
SIGN_NAMES = {sign: name for name, sign in SIGNS.items()}
ASK_FOR_SIGN = "Give --current-sign discharge-positive or --current-sign charge-positive."

_LAGS = (0, 1, -1, 2, -2)  # Loggers do not always sample both at once.
_BUSY_STEPS = 30
_SURE_T_SCORE = 5.0
_SURE_AGREEMENT = 0.6
_SURE_TREND = 0.8
_LEAST_SOC = 0.004
_TELLING_SOC = 0.025
_LEAST_SWING = 0.004
_WHOLE_STEP_SWING = 0.04
_ONSET_SWING = 0.005


def sign_from_voltage(time_s: Floats, current_a: Floats, voltage_v: Floats) -> float | None:
    """1 if positive current lowers the voltage, -1 if it raises it, and None if the data cannot tell."""
    has_current, has_voltage = np.isfinite(current_a), np.isfinite(voltage_v)
    if has_current.sum() < 3 or has_voltage.sum() < 3:
        return None
    rows = np.flatnonzero(has_voltage)
    with np.errstate(all="ignore"):
        current = np.interp(rows, np.flatnonzero(has_current), current_a[has_current])
        voltage = voltage_v[rows]
        if looks_unsigned(current, voltage):
            return None
        steps, trend = _step_correlation(current, voltage), _trend_correlation(time_s[rows], current, voltage)
    # A charger's taper passes for a step of the wrong sign, though a poor one.
    if steps * trend < 0 and abs(steps) < _SURE_TREND:
        return None
    return -float(np.sign(steps or trend)) or None


def sign_from_soc(time_s: Floats, current_a: Floats, soc: Floats) -> float | None:
    """1 if positive current lowers the log's own SOC, -1 if it raises it, and None if it cannot tell."""
    has_current = np.isfinite(current_a)
    if has_current.sum() < 3:
        return None
    with np.errstate(all="ignore"):
        current = np.interp(np.arange(len(soc)), np.flatnonzero(has_current), current_a[has_current])
        steps_s = np.diff(time_s)
        logged = steps_s <= 10 * np.quantile(steps_s, 0.9)
        return sign_from_travel(np.cumsum(np.append(0.0, current[:-1] * steps_s)), soc, logged)


def is_telling(soc: Floats) -> bool:
    """Whether a SOC moves far enough to be held against the voltage. A BMS trims its own by less."""
    return bool(np.nanmax(soc) - np.nanmin(soc) > _TELLING_SOC)


def sign_from_travel(charge: Floats, soc: Floats, logged: NDArray[np.bool_]) -> float | None:
    """The same from the charge counted so far. What happened in a step that is not `logged` is left out."""
    known = np.isfinite(soc)
    whole = np.diff(np.append(0, np.cumsum(~logged))[known]) == 0
    moves = np.where(whole, np.diff(soc[known]), 0.0)
    moves[abs(moves) > 0.6 * abs(moves).sum()] = 0.0  # A BMS corrects its SOC in one jump.
    if np.count_nonzero(moves) < 2:
        return None
    travel, moved = (np.cumsum(np.append(0.0, steps)) for steps in (moves, whole * np.diff(charge[known])))
    with np.errstate(all="ignore"):
        correlation = np.corrcoef(moved, travel)[0, 1]
    sure = abs(correlation) > _SURE_TREND and np.ptp(travel) > _LEAST_SOC
    return -float(np.sign(correlation)) if sure else None


def looks_unsigned(current_a: Floats, voltage_v: Floats) -> bool:
    """Whether a current of one sign raises the voltage at some times and lowers it at others."""
    known = np.isfinite(current_a) & np.isfinite(voltage_v)
    current, voltage = current_a[known], voltage_v[known]
    peak_a, peak_v = abs(current).max(initial=0.0), abs(voltage).max(initial=0.0)
    if len(current) < 2 or peak_a == 0 or min(current.max(), -current.min()) > 0.01 * peak_a:
        return False
    before_a, after_a, step_v = abs(current[:-1]), abs(current[1:]), np.diff(voltage)
    steady = (after_a > 0.01 * peak_a) & (abs(after_a - before_a) < 0.05 * after_a)
    onsets = np.flatnonzero((before_a < 0.01 * peak_a) & (after_a > 0.1 * peak_a))
    # The voltage may be sampled a row late, and then still shows the rest before.
    onsets_v = np.array(
        [voltage[np.minimum(onsets + rows, len(voltage) - 1)] - voltage[onsets] for rows in (1, 2)]
    )
    rarer_onsets = min((sign * onsets_v > _ONSET_SWING * peak_v).all(axis=0).sum() for sign in (1, -1))
    # A throttle that eases row by row passes for steady, so what the resistance explains is taken out.
    climbs_v = step_v - _resistive_v(abs(current), voltage)
    rise_v, fall_v = (_longest_climb_v(sign * climbs_v, steady) for sign in (1, -1))
    # A cold cell recovers somewhat under load, as it warms.
    swings = min(rise_v, fall_v) > max(_WHOLE_STEP_SWING * peak_v, 0.5 * max(rise_v, fall_v))
    return bool(swings or rarer_onsets >= max(2, len(onsets) // 5))


def _resistive_v(size_a: Floats, voltage_v: Floats) -> Floats:
    """The voltage's steps as one resistance would make them; none unless it explains most of them."""
    rows = max(1, min(20, len(size_a) // 100))  # Over several rows, noise and lag matter less.
    step_a, step_v = size_a[rows:] - size_a[:-rows], voltage_v[rows:] - voltage_v[:-rows]
    with np.errstate(all="ignore"):
        explains = (step_a @ step_v) ** 2 > 0.5 * (step_a @ step_a) * (step_v @ step_v)
        return np.diff(size_a) * ((step_a @ step_v) / (step_a @ step_a) if explains else 0.0)


def _longest_climb_v(step_v: Floats, steady: NDArray[np.bool_]) -> float:
    """The most that the voltage rises within one stretch of steady load."""
    # A drop deeper than any climb parts one stretch from the next.
    travel_v = np.cumsum(np.append(0.0, np.where(steady, step_v, -np.ptp(np.cumsum(step_v)))))
    return float((travel_v - np.minimum.accumulate(travel_v)).max())


def _step_correlation(current_a: Floats, voltage_v: Floats) -> float:
    """Between changes of current and of voltage, which the resistance ties together; 0 if in doubt."""
    step_a, step_v = np.diff(current_a), np.diff(voltage_v)
    scale = np.sqrt((step_a @ step_a) * (step_v @ step_v))
    if not scale > 0 or abs(step_a).max() < 0.02 * abs(current_a).max():
        return 0.0
    # With only a few steps, a search for the lag would find the voltage's knee before each cut-off.
    busy = (step_a @ step_a) ** 2 > _BUSY_STEPS * (step_a**4).sum()
    lagged = (step_a * np.roll(step_v, -lag) for lag in (_LAGS if busy else _LAGS[:1]))
    products = max(lagged, key=lambda terms: abs(terms.sum()))
    correlation = float(products.sum() / scale)
    t_score = abs(correlation) * np.sqrt((len(step_a) - 1) / max(1.0 - correlation * correlation, 1e-12))
    sure = t_score > _SURE_T_SCORE and abs(products.sum()) > _SURE_AGREEMENT * abs(products).sum()
    return correlation if sure else 0.0


def _trend_correlation(time_s: Floats, current_a: Floats, voltage_v: Floats) -> float:
    """Between charge moved and voltage, which the open-circuit curve ties together; 0 if in doubt."""
    charge = np.cumsum(current_a * np.diff(time_s, prepend=time_s[0]))
    correlation = float(np.corrcoef(charge, voltage_v)[0, 1])
    sure = abs(correlation) > _SURE_TREND and np.ptp(voltage_v) > _LEAST_SWING * abs(voltage_v).max()
    return correlation if sure else 0.0
