"""The unit of a numeric time column that does not state one."""

import numpy as np

from estimator.arrays import Floats
from hil.logs.tables.stamps import is_unix_time
from hil.signals.units import Unit, units_of

SPREADSHEET_1970_D = 25_569
ASK_FOR_UNIT = "Give its unit with --time-unit."
_UNITS = units_of("time_s")


def by_dates(values: Floats, dates_s: Floats) -> Unit | None:
    """The unit at which the values keep pace with the dates of the same rows."""
    values = values[: len(dates_s)]
    both = np.isfinite(values + dates_s)
    steps, steps_s = np.diff(values[both]), np.diff(dates_s[both])
    if not len(steps):
        return None
    # Pauses stop a test's clock but not the calendar's, so the longest tenth of the steps is left out.
    usual = (steps >= 0) & (steps_s >= 0) & (steps_s <= max(np.quantile(steps_s, 0.9), 1.0))
    span, span_s = steps[usual].sum(), steps_s[usual].sum()
    if span <= 0 or span_s < 3:
        return None
    return next((unit for unit in _UNITS.values() if 0.5 < unit.gain * span / span_s < 2), None)


def by_size(known: Floats) -> Unit | None:
    """The unit that makes the values dates of our time, as Unix time or as a spreadsheet's day numbers."""
    if is_packed(known):
        return None
    if are_day_numbers(known) and 0 < usual_step(known) < 0.005 and (known.round(4) != known).any():
        return _UNITS["d"]
    middle = np.median(known)
    return next(
        (unit for unit in _UNITS.values() if unit.gain <= 1 and is_unix_time(unit.gain * middle)), None
    )


def are_day_numbers(known: Floats) -> bool:
    return bool(is_unix_time((np.median(known) - SPREADSHEET_1970_D) * _UNITS["d"].gain))


def doubt_about_seconds(known: Floats, any_unit_likely: bool) -> str | None:
    """Why the values should not simply be taken as seconds."""
    step = usual_step(known)
    if is_packed(known):
        return (
            f"{known[0]:.0f} looks like the packed digits of a date or time. "
            "Give its time_format in a signal map, with --signals."
        )
    if any_unit_likely or step >= 100 or 0 < step < 0.001:
        return f"has no unit, and steps of {step:g} need not be seconds. {ASK_FOR_UNIT}"
    return None


def is_packed(known: Floats) -> bool:
    """Whether stamps that span several hundreds never end in 60 to 99, as hhmmss does not."""
    endings = np.unique(known % 100)
    if known.min() <= 1e4 or np.ptp(known) <= 300 or endings.max() >= 60:
        return False
    # A slow log has few endings, but then its steps are even only when read as hours, minutes and seconds.
    unpacked_s = known // 10_000 * 3600 + known // 100 % 100 * 60 + known % 100
    packed, plain = (np.mean(np.diff(one) == usual_step(one)) for one in (unpacked_s, known))
    return bool(len(endings) >= 6 or (packed > max(plain, 0.8) and (known // 100 % 100).max() < 60))


def usual_step(known: Floats) -> float:
    steps = np.diff(known)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
