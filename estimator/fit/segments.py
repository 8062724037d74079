"""Cutting logs into runs whose SOC can be counted, and telling what kind of test each is."""

from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.fit.rows import Rows
from estimator.fit.survey import SLOW_C_RATE, Survey, step_resistance

REST_C_RATE = 0.01
STARTING_FULL = "starting full"
_ERROR_SPAN_S = 100.0  # Errors this close in time are not independent
_DRIVE_WEIGHT = 4.0  # Drives are what the estimator will meet
_LONGEST_DRIVE_WEIGHT_S = 60.0
_REFERENCE_SIGMA = 0.003  # A car's own SOC drifts from trip to trip
_FIELD_WEIGHT = 0.15  # On the road, what is unknown stays so for a whole trip
_LONGEST_PASSED_S = 150.0
_LONGEST_WEIGHT_S = 1.5  # A long quiet row says little more than a short one


class Kind(StrEnum):
    SLOW = "slow discharge"
    DISCHARGE = "discharge"
    PULSES = "pulse test"
    DRIVE = "drive"
    CHARGE = "charge"
    REST = "rest"


@dataclass(frozen=True)
class Segment:
    """Rows from one full charge, start or gap to the next."""

    name: str
    kind: Kind
    rows: Rows
    weight: Floats
    """Independent observations that each row is worth."""
    soc0: float | None
    """None until the model has placed it."""
    soc0_sigma: float
    soc0_source: str
    charge_gain: float = 1.0
    """Charge stored over charge counted in, where the count does not close."""
    defines_capacity: bool = False

    @property
    def drawn_ah(self) -> Floats:
        drawn_ah: Floats = self.rows.discharged_ah - self.rows.discharged_ah[0]
        return drawn_ah

    @property
    def emptiest(self) -> int:
        """The row at which the discharge ends; a counter may creep on after it."""
        return int(np.argmax(self.drawn_ah >= 0.999 * self.drawn_ah.max()))

    @property
    def recharged_ah(self) -> Floats:
        """Charge put back since the emptiest moment so far; a drive's regeneration does not count."""
        if self.kind == Kind.DRIVE and self.charge_gain == 1.0:
            return np.zeros(len(self.rows))
        after = np.arange(len(self.rows)) > np.argmax(self.drawn_ah)
        return np.where(after, self.drawn_ah.max() - self.drawn_ah, 0.0)

    @property
    def start_c(self) -> float:
        return round(float(np.nan_to_num(self.rows.surface_c[0], nan=self.rows.ambient_c[0])), 3)


def cut(name: str, rows: Rows, facts: Survey, soc0: float | None) -> list[Segment]:
    """A log's segments. Each full charge starts a new one, since a count drifts."""
    full = _full_rows(rows, facts)
    lost = np.flatnonzero(rows.lost)
    starts = sorted({0, *lost.tolist(), *full})
    segments = []
    for first, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        part = rows[first:stop]
        if np.isfinite(part.voltage_v).sum() < 10:
            continue
        kind = _kind(part, facts)
        weight = _weights(part, kind, facts)
        segment = Segment(name, kind, part, weight, None, 0.1, "the voltage")
        if segment.kind != Kind.REST:
            given = soc0 if first == 0 else None
            segments.append(
                _anchored(segment, facts, given, first in full, stop in full and stop not in lost)
            )
    return segments


def has_faded(segment: Segment, facts: Survey) -> bool:
    """Whether a segment repeats the capacity test in the same log, and gives less: the cell has aged."""
    test, rows = facts.capacity_test, segment.rows
    if test is None or test.name != segment.name or segment.soc0_source != STARTING_FULL:
        return False
    emptied = np.nanmin(rows.voltage_v) < facts.min_voltage_v + 0.06 * facts.window_v
    same_load = abs(np.max(rows.current_a) / facts.capacity_ah / test.c_rate - 1.0) < 0.1
    return bool(emptied and same_load and segment.drawn_ah.max() < 0.99 * facts.capacity_ah)


def _full_rows(rows: Rows, facts: Survey) -> set[int]:
    """The last row of each spell at the top of a charge, once the current has tapered."""
    near_v = facts.max_voltage_v - 0.01 * facts.window_v
    c_rate = rows.current_a / facts.capacity_ah
    # A regeneration peak reaches the limit too, but is over within seconds.
    drawing_s = np.maximum.accumulate(np.where(c_rate > REST_C_RATE, rows.time_s, -np.inf))
    settled = (rows.time_s - drawing_s > 120.0) | (rows.time_s < rows.time_s[0] + 1.0)
    top = np.flatnonzero((rows.voltage_v > near_v) & (c_rate > -0.08) & (c_rate < REST_C_RATE) & settled)
    left = [
        np.max(rows.discharged_ah[row:following]) - rows.discharged_ah[row] > 0.03 * facts.capacity_ah
        for row, following in pairwise(top)
    ]
    ends = top[np.array([*left, True], dtype=bool)] if len(top) else top
    # A log that starts full is not cut just after its start.
    return {
        0 if np.ptp(rows.discharged_ah[: row + 1]) < 0.002 * facts.capacity_ah else int(row) for row in ends
    }


def _kind(rows: Rows, facts: Survey) -> Kind:
    rows = rows[: max(int(np.argmax(rows.discharged_ah)), 1) + 1] if _discharges(rows, facts) else rows
    c_rate = rows.current_a / facts.capacity_ah
    loaded = np.abs(c_rate) > REST_C_RATE
    loaded_s = rows.dt_s[loaded].sum()
    if loaded_s < 5.0:
        return Kind.REST
    jumps = np.count_nonzero(np.abs(np.diff(c_rate)) > 0.03)
    if jumps > 100 and jumps > loaded_s / 20.0 and loaded_s > 0.25 * min(rows.dt_s.sum(), 4 * 3600.0):
        levels = len(np.unique(np.round(c_rate[loaded], 1)))
        if loaded_s > 0.35 * rows.dt_s.sum() or levels > 60:
            return Kind.DRIVE
    if jumps > 8:
        return Kind.PULSES
    if not _discharges(rows, facts):
        return Kind.CHARGE
    return Kind.SLOW if np.median(c_rate[loaded]) < SLOW_C_RATE else Kind.DISCHARGE


def _discharges(rows: Rows, facts: Survey) -> bool:
    return bool(rows.discharged_ah.max() - rows.discharged_ah[0] > 0.02 * facts.capacity_ah)


def _weights(rows: Rows, kind: Kind, facts: Survey) -> Floats:
    # A sparsely logged discharge is worth the hour that its charge would take at 1C.
    passed_s = np.abs(rows.load_a) * rows.dt_s / facts.capacity_ah
    weight = (
        np.maximum(np.minimum(rows.dt_s, _LONGEST_WEIGHT_S), np.minimum(passed_s, _LONGEST_PASSED_S))
        / _ERROR_SPAN_S
    )
    if kind == Kind.DRIVE:
        worth = _FIELD_WEIGHT if np.isfinite(rows.reference_soc).any() else _DRIVE_WEIGHT
        weight = worth * np.minimum(rows.dt_s, _LONGEST_DRIVE_WEIGHT_S) / _ERROR_SPAN_S
    # When the charge in a gap flowed is unknown, so the relaxation after it is too.
    hidden = (rows.dt_s > 300.0) & (np.abs(rows.load_a - rows.current_a) > REST_C_RATE * facts.capacity_ah)
    weight[hidden] = 0.0
    return np.where(np.isfinite(rows.voltage_v) & ~unknown_temperature(rows, facts), weight, 0.0)


def unknown_temperature(rows: Rows, facts: Survey) -> NDArray[np.bool_]:
    """Rows of a later script in a log without a thermometer: labs finish emptying and refill at 25 °C."""
    unknown = np.zeros(len(rows), dtype=bool)
    if np.isfinite(rows.surface_c[0]):
        return unknown
    for part in np.unique(rows.part[rows.part > 0]):
        script = rows.part == part
        slow = np.abs(rows.current_a[script]).max() < SLOW_C_RATE * facts.capacity_ah
        unknown[script] = not (slow and np.ptp(rows.discharged_ah[script]) > 0.5 * facts.capacity_ah)
    return unknown


def _anchored(
    segment: Segment, facts: Survey, given: float | None, from_full: bool, to_full: bool
) -> Segment:
    """Set the starting SOC from the best evidence that needs no model."""
    rows, drawn = segment.rows, segment.drawn_ah / facts.capacity_ah
    if given is not None:
        return replace(segment, soc0=given, soc0_sigma=0.001, soc0_source="--soc0")
    if np.isfinite(rows.reference_soc).any():
        soc0 = float(np.nanmedian(rows.reference_soc + drawn))
        return replace(segment, soc0=soc0, soc0_sigma=_REFERENCE_SIGMA, soc0_source="the reference SOC")
    test = facts.capacity_test
    defines = (
        test is not None and test.name == segment.name and rows.time_s[0] <= test.end_s <= rows.time_s[-1]
    )
    if defines and not from_full:
        return replace(_from_full(segment, float(drawn.max()), to_full), defines_capacity=True)
    unloaded_v = rows.voltage_v[0] + rows.current_a[0] * np.nan_to_num(step_resistance(rows))
    near_full = unloaded_v > facts.max_voltage_v - 0.03 * facts.window_v and drawn.min() > -0.1
    if from_full or (near_full and segment.kind != Kind.CHARGE):
        return replace(_from_full(segment, 1.0, to_full), defines_capacity=defines)
    if to_full:
        soc0 = max(1.0 + float(drawn[-1]), float(drawn.max()))
        return replace(segment, soc0=soc0, soc0_sigma=0.02, soc0_source="ending full")
    return segment


def _from_full(segment: Segment, soc0: float, to_full: bool) -> Segment:
    drawn_ah = segment.drawn_ah
    recharged_ah = float(drawn_ah.max() - drawn_ah[-1])
    gain = float(np.clip(drawn_ah.max() / recharged_ah, 0.8, 1.2)) if to_full and recharged_ah > 0 else 1.0
    return replace(
        segment, soc0=min(soc0, 1.0), soc0_sigma=0.0002, soc0_source=STARTING_FULL, charge_gain=gain
    )
