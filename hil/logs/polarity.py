"""Which way a log counts its current, judged by how the voltage responds."""

import numpy as np

from estimator.arrays import Floats

SIGNS = {"discharge-positive": 1.0, "charge-positive": -1.0}
SIGN_NAMES = {sign: name for name, sign in SIGNS.items()}
ASK_FOR_SIGN = "Give --current-sign discharge-positive or --current-sign charge-positive."

_LAGS = (0, 1, -1, 2, -2)  # Loggers do not always sample both at once.
_SURE_T_SCORE = 5.0
_SURE_AGREEMENT = 0.6
_SURE_TREND = 0.8
_LEAST_SWING = 0.002


def sign_from_voltage(time_s: Floats, current_a: Floats, voltage_v: Floats) -> float | None:
    """1 if positive current lowers the voltage, -1 if it raises it, and None if the data cannot tell."""
    has_current, has_voltage = np.isfinite(current_a), np.isfinite(voltage_v)
    if has_current.sum() < 3 or has_voltage.sum() < 3:
        return None
    rows = np.flatnonzero(has_voltage)
    current = np.interp(rows, np.flatnonzero(has_current), current_a[has_current])
    with np.errstate(all="ignore"):
        if looks_unsigned(current, voltage_v[rows]):
            return None
        return _from_steps(current, voltage_v[rows]) or _from_trend(time_s[rows], current, voltage_v[rows])


def looks_unsigned(current_a: Floats, voltage_v: Floats) -> bool:
    """Whether a current of one sign both fills and empties the battery, over stretches of steady load."""
    known = np.isfinite(current_a) & np.isfinite(voltage_v)
    current, voltage = current_a[known], voltage_v[known]
    peak_a = abs(current).max(initial=0.0)
    if peak_a == 0 or min(current.max(), -current.min()) > 0.02 * peak_a:
        return False
    steady = (abs(current[1:]) > 0.05 * peak_a) & (abs(np.diff(current)) < 0.02 * abs(current[1:]))
    travel_v = np.cumsum(np.append(0.0, np.diff(voltage)[steady]))
    rise_v = (travel_v - np.minimum.accumulate(travel_v)).max()
    fall_v = (np.maximum.accumulate(travel_v) - travel_v).max()
    return bool(min(rise_v, fall_v) > max(0.4 * max(rise_v, fall_v), 0.05 * abs(np.median(voltage))))


def _from_steps(current_a: Floats, voltage_v: Floats) -> float | None:
    """The resistive jump: voltage moves against a change of discharge current."""
    step_a, step_v = np.diff(current_a), np.diff(voltage_v)
    scale = np.sqrt((step_a @ step_a) * (step_v @ step_v))
    if not scale > 0 or abs(step_a).max() < 0.02 * abs(current_a).max():
        return None
    lags = _LAGS if len(step_a) > 20 else _LAGS[:1]
    products = max((step_a * np.roll(step_v, -lag) for lag in lags), key=lambda terms: abs(terms.sum()))
    correlation = products.sum() / scale
    t_score = abs(correlation) * np.sqrt((len(step_a) - 1) / max(1.0 - correlation**2, 1e-12))
    if t_score > _SURE_T_SCORE and abs(products.sum()) > _SURE_AGREEMENT * abs(products).sum():
        return -float(np.sign(correlation))
    return None


def _from_trend(time_s: Floats, current_a: Floats, voltage_v: Floats) -> float | None:
    """The slope of the open-circuit voltage: it falls as charge is drawn."""
    charge = np.cumsum(current_a * np.diff(time_s, prepend=time_s[0]))
    correlation = np.corrcoef(charge, voltage_v)[0, 1]
    if abs(correlation) > _SURE_TREND and np.ptp(voltage_v) > _LEAST_SWING * abs(voltage_v).max():
        return -float(np.sign(correlation))
    return None
