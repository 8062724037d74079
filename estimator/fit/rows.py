"""From a log's samples to the rows of a fit: whole, with their charge accounted for, and thinned."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from estimator.arrays import Floats
from estimator.errors import InputError
from estimator.fit.inputs import Measurement

REST_C_RATE = 0.01
SLOW_C_RATE = 0.125
FINE_S = 2.0  # Up to this, a sample's current is taken to have flowed since the one before
_GAP_S = 900.0
_MANY_GAPS = 10  # Fewer may be pauses of a test
_LOADED_SHARE = 0.01
_LONGEST_ROW_S = 60.0
_UNSETTLED_K = 3.0
_JUMP_C_RATE = 0.05


@dataclass(frozen=True)
class Rows:
    """Each row is an interval under one load, with the mean of the readings in it."""

    time_s: Floats
    """The interval's end."""
    dt_s: Floats
    lead_s: Floats
    """From the interval's start to the mean instant of its readings."""
    load_a: Floats
    """Mean current over the interval."""
    ramp_a: Floats
    """Its rise across the interval, where readings are far apart."""
    current_a: Floats
    """Mean current at the readings."""
    voltage_v: Floats
    surface_c: Floats
    ambient_c: Floats
    discharged_ah: Floats
    """At the readings."""
    reference_soc: Floats
    part: Floats
    """Which script of the log."""
    lost: Floats
    """1 where the row follows a gap in which unknown charge may have passed."""

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Rows":
        return Rows(*(getattr(self, column.name)[rows] for column in fields(self)))


def join(parts: list[Rows]) -> Rows:
    """Several runs of rows as one."""
    return Rows(*(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(Rows)))


def step_resistance(rows: Rows) -> float:
    """Voltage change over current change between neighbouring rows, or NaN if the load never changes."""
    change_a, change_v = np.diff(rows.current_a), np.diff(rows.voltage_v)
    large = (np.abs(change_a) > 0.2 * np.abs(rows.current_a).max()) & np.isfinite(change_v)
    large &= rows.lost[1:] == 0
    return float(np.median(-change_v[large] / change_a[large])) if large.any() else np.nan


def unloaded_v(rows: Rows) -> Floats:
    """The voltage without the drop that follows the current at once."""
    return rows.voltage_v + rows.current_a * max(float(np.nan_to_num(step_resistance(rows))), 0.0)


def to_rows(log: Measurement) -> Rows:
    """One row for each sample that has a current."""
    log = replace(log, voltage_v=_without_dropouts(log.voltage_v, log.current_a))
    kept = np.isfinite(log.current_a)
    if kept.sum() < 10 or np.isfinite(log.voltage_v).sum() < 10:
        raise InputError(f"{log.name}: fewer than 10 readings of current and voltage. Leave this log out.")
    time_s, current_a = log.time_s[kept], log.current_a[kept]

    def filled(column: Floats | None) -> Floats:
        if column is None or not np.isfinite(column).any():
            return np.full(len(time_s), np.nan)
        known = np.isfinite(column)
        return np.where(known[kept], column[kept], np.interp(time_s, log.time_s[known], column[known]))

    dt_s = np.diff(time_s, prepend=time_s[0])
    counter_ah = filled(log.discharged_ah)
    off = dt_s > _GAP_S
    if log.key_offs_s is not None:
        off = np.isin(np.arange(len(time_s)), np.searchsorted(time_s, log.key_offs_s))
    off &= ~_dropped_rows(dt_s, current_a, off)
    load_a, ramp_a = _interval_loads(dt_s, current_a, counter_ah, off)
    lost = off & (dt_s > _GAP_S) & np.isnan(counter_ah)
    counted_ah = np.cumsum(load_a * dt_s) / 3600.0
    discharged_ah = counter_ah - counter_ah[0] if np.isfinite(counter_ah[0]) else counted_ah
    # Loggers often write their first row one period into a load.
    dt_s[0] = min(dt_s[1], _LONGEST_ROW_S)
    reference = np.full(len(time_s), np.nan) if log.reference_soc is None else log.reference_soc[kept]
    return Rows(
        time_s,
        dt_s,
        dt_s,
        load_a,
        ramp_a,
        current_a,
        log.voltage_v[kept] if np.isfinite(log.voltage_v[kept]).mean() > 0.01 else filled(log.voltage_v),
        filled(log.temperature_c),
        filled(log.ambient_c),
        discharged_ah,
        reference,
        np.searchsorted(log.part_starts_s[1:], time_s, side="right").astype(float),
        lost.astype(float),
    )


def _without_dropouts(voltage_v: Floats, current_a: Floats) -> Floats:
    """NaN for a reading that no cell gives, or that leaps and returns with no load to explain it."""
    read = np.flatnonzero(np.isfinite(voltage_v))
    if len(read) < 3:
        return voltage_v
    volts, amperes = voltage_v[read], np.nan_to_num(current_a[read])
    usual_v = float(np.median(volts))
    leap_v, leap_a = (each - ndimage.median_filter(each, 5, mode="nearest") for each in (volts, amperes))
    unexplained = (np.abs(leap_v) > 0.15 * usual_v) & (np.abs(leap_a) < 0.05 * np.abs(amperes).max())
    # A discharge's last reading before a rest leaps too, but the current changes there.
    unexplained &= np.abs(np.roll(amperes, 1) - np.roll(amperes, -1)) <= 0.2 * np.abs(amperes) + 1e-9
    screened_v = voltage_v.copy()
    screened_v[read[unexplained | (volts < 0.3 * usual_v) | (volts > 1.7 * usual_v)]] = np.nan
    return screened_v


def _dropped_rows(dt_s: Floats, current_a: Floats, off: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The short gaps under load, if there are many: the logger then loses rows, and the load goes on.

    A replay finds the SOC again after each. A fit counts through them, and would miss their charge.
    """
    loaded = np.abs(current_a) > _LOADED_SHARE * np.abs(current_a).max()
    gaps: NDArray[np.bool_] = off & (dt_s <= _GAP_S) & loaded & np.roll(loaded, 1)
    return gaps if gaps.sum() >= _MANY_GAPS else np.zeros_like(gaps)


def _interval_loads(
    dt_s: Floats, current_a: Floats, counter_ah: Floats, off: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """The mean current before each sample, and its rise: as in a replay, straight between readings."""
    rise_a = np.where(dt_s > FINE_S, np.diff(current_a, prepend=current_a[0]), 0.0)
    if np.isnan(counter_ah[0]):
        return np.where(off, 0.0, current_a - rise_a / 2), np.where(off, 0.0, rise_a)
    # A counter knows better, as when a cycler's step began at the start of the interval.
    counted_a = np.diff(counter_ah, prepend=counter_ah[0]) * 3600.0 / np.maximum(dt_s, FINE_S)
    return np.where(dt_s > FINE_S, counted_a, current_a), np.zeros(len(dt_s))


def from_settled(rows: Rows) -> Rows:
    """Without a leading rest in which the chamber was still on its way to the test's temperature."""
    loaded = int(np.argmax(np.abs(rows.current_a) > 0.01 * np.abs(rows.current_a).max()))
    if not abs(rows.surface_c[loaded] - rows.surface_c[0]) > _UNSETTLED_K:
        return rows
    kept = rows[loaded - 1 :]
    return replace(kept, discharged_ah=kept.discharged_ah - kept.discharged_ah[0])


def thin(rows: Rows, scale_ah: float) -> Rows:
    """Merge samples into rows of a second, and up to a minute while the load is steady."""
    jumped = np.abs(np.diff(rows.current_a, prepend=np.inf)) > _JUMP_C_RATE * scale_ah
    began_s = np.maximum.accumulate(np.where(jumped, rows.time_s - rows.dt_s, -np.inf))
    steady_s = rows.time_s - began_s
    width_s = np.clip(0.15 * steady_s, 1.0, _LONGEST_ROW_S)
    cost = rows.dt_s / width_s + np.abs(rows.load_a) * rows.dt_s / (3600.0 * 0.004 * scale_ah)
    cost += np.nan_to_num(np.abs(np.diff(rows.voltage_v, prepend=np.nan))) / 0.02 * (steady_s > 5.0)
    cost = np.where(width_s > 1.0, cost, rows.dt_s)
    opens = np.diff(np.floor(np.cumsum(cost) - 1e-6), prepend=-np.inf) > 0
    # A pulse's edge, a long interval and a new script each get a row of their own.
    opens |= jumped & (np.roll(steady_s, 1) > 5.0)
    alone = (rows.dt_s >= 0.9 * width_s) | (rows.lost > 0) | (np.diff(rows.part, prepend=-1.0) != 0)
    opens |= alone | np.roll(alone, 1)
    first = np.flatnonzero(opens)
    last = np.append(first[1:], len(rows)) - 1

    def mean(column: Floats, weights: Floats) -> Floats:
        weights = np.where(np.isfinite(column), weights, 0.0)
        with np.errstate(invalid="ignore"):
            return np.add.reduceat(np.nan_to_num(column) * weights, first) / np.add.reduceat(weights, first)

    span_s = rows.dt_s + 1e-9
    # Current and time are averaged over the very samples that have a voltage, to stay aligned with it.
    read = span_s * np.where(np.isfinite(rows.voltage_v), 1.0, 1e-9)
    dt_s = np.add.reduceat(rows.dt_s, first)
    return Rows(
        rows.time_s[last],
        dt_s,
        np.clip(dt_s - (rows.time_s[last] - mean(rows.time_s, read)), 0.0, dt_s),
        mean(rows.load_a, span_s),
        np.where(first == last, rows.ramp_a[first], 0.0),
        mean(rows.current_a, read),
        mean(rows.voltage_v, read),
        mean(rows.surface_c, span_s),
        mean(rows.ambient_c, span_s),
        mean(rows.discharged_ah, read),
        mean(rows.reference_soc, span_s),
        rows.part[last],
        rows.lost[first],
    )
