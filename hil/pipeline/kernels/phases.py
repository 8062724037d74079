"""Running totals of charge, energy and distance, and the long charges and pauses that divide them."""

import math
from typing import Any

from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.compiled import helper, kernel
from estimator.schema import Record, field
from hil.pipeline.kernels.consumption import FASTEST_M_S, MOVING_M_S, SPEED_LASTS_S

LONG_S = 300.0  # A shorter stop, or a shorter run of regeneration, is part of its trip
IDLE, CHARGING, IN_USE = range(3)
NOW, PHASE_START, ENDED_START, ENDED_END, MARKS = range(5)


class Totals(Record):
    """Everything since the start of the log, at one instant."""

    time_s: float = field("s", "That instant")
    soc: float = field("1", "The estimate then")
    discharged_ah: float = field("Ah", "Charge out")
    charged_ah: float = field("Ah", "Charge in")
    discharged_wh: float = field("Wh", "Energy out")
    charged_wh: float = field("Wh", "Energy in")
    distance_km: float = field("km", "Distance driven")


class Meter(Record):
    """What carries on from block to block."""

    dt_s: float = field("s", "The step")
    idle_a: float = field("A", "A smaller current is no load")
    current_a: float = field("A", "The last reading")
    speed_m_s: float = field("m/s", "The last reading")
    speed_age_s: float = field("s", "Time since that reading")
    phase: int = field("", "IDLE, CHARGING or IN_USE")
    ended: int = field("", "The long phase that has just ended")


@helper
def _count(meter: Meter, totals: Totals, current_a: float, voltage_v: float, speed_m_s: float) -> int:
    """Add one step, and return its phase. NaN keeps the last reading."""
    if not math.isnan(current_a):
        meter.current_a = current_a
    meter.speed_age_s += meter.dt_s
    if abs(speed_m_s) < FASTEST_M_S:
        meter.speed_m_s, meter.speed_age_s = abs(speed_m_s), 0.0
    elif meter.speed_age_s > SPEED_LASTS_S:
        meter.speed_m_s = 0.0
    moved_ah = meter.current_a * meter.dt_s * (1.0 / 3600.0)
    out_ah, in_ah = max(moved_ah, 0.0), max(-moved_ah, 0.0)
    totals.discharged_ah += out_ah
    totals.charged_ah += in_ah
    totals.discharged_wh += out_ah * voltage_v
    totals.charged_wh += in_ah * voltage_v
    totals.distance_km += meter.speed_m_s * meter.dt_s * 1e-3
    if meter.current_a > meter.idle_a or meter.speed_m_s > MOVING_M_S:
        return IN_USE
    return CHARGING if meter.current_a < -meter.idle_a else IDLE


@kernel
def follow_phases(
    meters: NDArray[Any],
    marks: NDArray[Any],
    first: int,
    time_s: Floats,
    soc: Floats,
    current_a: Floats,
    voltage_v: Floats,
    speed_m_s: Floats,
) -> int:
    """Count from step `first` until a long charge or pause has ended, and return the step to go on from."""
    meter, now = meters[0], marks[NOW]
    meter.ended = IN_USE
    for step in range(first, len(time_s)):
        marks[ENDED_END] = marks[NOW]
        phase = _count(meter, now, current_a[step], voltage_v[step], speed_m_s[step])
        now.time_s, now.soc = time_s[step], soc[step]
        if phase != meter.phase:
            if marks[ENDED_END].time_s - marks[PHASE_START].time_s >= LONG_S:
                meter.ended = meter.phase
                marks[ENDED_START] = marks[PHASE_START]
            meter.phase = phase
            marks[PHASE_START] = marks[ENDED_END]
            if meter.ended != IN_USE:
                return step + 1
    return len(time_s)
