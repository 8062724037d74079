"""The raw values that a CAN database says are not readings, by its value tables and its ranges."""

import math

from cantools.database import Signal

from hil.signals import j1939
from hil.signals.bits import Field
from hil.signals.source import means_no_reading


def as_raw(field: Field, value: float) -> float:
    """Data sheets give a signed signal's marker as a bit pattern, such as 0x8000."""
    is_pattern = field.signed and not field.floating and field.limits[1] < value < 1 << field.bits
    return value - (1 << field.bits) if is_pattern else value


def labels(signal: Signal, field: Field) -> dict[float, str]:
    """The value table, by raw value."""
    return {as_raw(field, float(raw)): str(label) for raw, label in (signal.choices or {}).items()}


def stated_range(signal: Signal) -> tuple[float, float] | None:
    """The database's minimum and maximum as raw values, with half a count of room."""
    if signal.minimum is None or signal.maximum is None or not signal.minimum < signal.maximum:
        return None
    low, high = sorted((end - signal.offset) / signal.scale for end in (signal.minimum, signal.maximum))
    return (low, high) if signal.is_float else (low - 0.5, high + 0.5)


def markers_of(signal: Signal, field: Field, *, is_state: bool) -> tuple[float, ...]:
    """Those that the value table calls so, and the field's ends if the stated range leaves them out."""
    found = {
        raw
        for raw, label in labels(signal, field).items()
        # 'Init' at 0 A is also a current that the battery really has.
        if means_no_reading(label) and (is_state or raw * signal.scale + signal.offset != 0)
    }
    if (stated := stated_range(signal)) and not field.floating and field.bits >= 4:
        lowest, highest = field.limits
        ends = (highest, highest - 1, *((lowest, lowest + 1) if field.signed else ()))
        found.update(float(end) for end in ends if not stated[0] <= end <= stated[1])
    return tuple(sorted(found))


def ceiling_of(signal: Signal, field: Field, *, is_j1939: bool) -> float:
    """J1939 reserves the top of every unsigned signal. A range that ends just there follows it too."""
    if field.signed:
        return math.inf
    highest, stated = j1939.highest_reading(field.bits), stated_range(signal)
    follows = stated is not None and field.bits >= 16 and abs(stated[1] - 0.5 - highest) < 1
    if is_j1939 and stated and stated[1] > highest + 1 and field.bits >= 8:
        # The database uses the reserved values too, which leaves 'error' and 'not available'.
        return (0xFE << (field.bits - 8)) - 1
    return highest if is_j1939 or follows else math.inf
