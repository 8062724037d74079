"""Cutting logs into runs whose SOC can be counted, and telling what kind of test each is."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.fit.rows import FINE_S, REST_C_RATE, SLOW_C_RATE, Rows, thin, unloaded_v
from estimator.fit.survey import Survey

STARTING_FULL = "starting full"
BY_VOLTAGE = "the voltage"
BY_GENERIC = "the generic cell"
_ERROR_SPAN_S = 100.0  # Errors this close in time are not independent
_DRIVE_WEIGHT = 4.0  # Drives are what the estimator will meet
_LONGEST_DRIVE_WEIGHT_S = 60.0
_REFERENCE_SIGMA = 0.003  # A car's own SOC drifts from trip to trip
_FIELD_WEIGHT = 0.15  # On the road, what is unknown stays so for a whole trip
_LONGEST_PASSED_S = 150.0
_LONGEST_WEIGHT_S = 1.5  # A long quiet row says little more than a short one
_RELAXING_V = 0.035  # The most that a voltage moves over a key-off in which no charge passed
_LONGEST_COUNT = 0.4  # Capacities passed, after which a count across key-offs has drifted too far;
_LONGEST_PLATEAU_COUNT = 10.0  # but on a plateau nothing else would place the next run
_HELD_V = 0.03  # This near a limit, the cycler is holding the voltage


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
    in_service: bool = False
    """Logged by a BMS, whose current sensor may have an offset, and not by a cycler."""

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


def cut(name: str, samples: Rows, facts: Survey, soc0: float | None) -> list[Segment]:
    """A log's segments, thinned. Each full charge starts a new one, since a count drifts."""
    rows = thin(samples, facts.capacity_ah)
    full = facts.ends.full_rows(rows)
    lost = _broken_counts(rows, facts)
    starts = sorted({0, *lost, *full})
    slowly_in_use = np.quantile(samples.dt_s, 0.1) > 2 * FINE_S and _is_irregular(samples, facts)
    segments = []
    for first, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        part = rows[first:stop]
        if np.isfinite(part.voltage_v).sum() < 10:
            continue
        kind = _kind(part, facts)
        kind = Kind.DRIVE if slowly_in_use and kind != Kind.REST else kind
        on_the_road = slowly_in_use or np.isfinite(part.reference_soc).any() or part.lost[1:].any()
        in_service = bool(kind == Kind.DRIVE and on_the_road)
        weight = _weights(part, kind, in_service, facts)
        segment = Segment(name, kind, part, weight, None, 0.1, BY_VOLTAGE, in_service=in_service)
        if segment.kind != Kind.REST:
            given = soc0 if first == 0 else None
            segments.append(
                _anchored(segment, facts, given, first in full, stop in full and stop not in lost)
            )
    return segments


def _broken_counts(rows: Rows, facts: Survey) -> list[int]:
    """The key-offs that a count cannot be carried across: the voltage moved, or the count is old."""
    gaps = np.flatnonzero(rows.lost).tolist()
    if not gaps or np.isfinite(rows.reference_soc).any():
        return gaps
    volts = unloaded_v(rows)
    passed = np.cumsum(np.abs(rows.load_a) * rows.dt_s) / (3600.0 * facts.capacity_ah)
    longest = _LONGEST_PLATEAU_COUNT if facts.ends.chemistry.name == "lfp" else _LONGEST_COUNT
    broken = [0]
    for row in gaps:
        moved = not abs(volts[row] - volts[row - 1]) < _RELAXING_V
        if moved or passed[row] - passed[broken[-1]] > longest:
            broken.append(row)
    return broken[1:]


def has_faded(segment: Segment, facts: Survey) -> bool:
    """Whether a segment repeats the capacity test in the same log, and gives less: the cell has aged."""
    test, rows = facts.capacity_test, segment.rows
    if test is None or test.name != segment.name or segment.soc0_source != STARTING_FULL:
        return False
    emptied = np.nanmin(rows.voltage_v) < facts.min_voltage_v + 0.06 * facts.window_v
    same_load = abs(np.max(rows.current_a) / facts.capacity_ah / test.c_rate - 1.0) < 0.1
    return bool(emptied and same_load and segment.drawn_ah.max() < 0.99 * facts.capacity_ah)


def _kind(rows: Rows, facts: Survey) -> Kind:
    if _is_drive(rows, facts):
        return Kind.DRIVE
    rows = rows[: max(int(np.argmax(rows.discharged_ah)), 1) + 1] if _discharges(rows, facts) else rows
    c_rate = rows.current_a / facts.capacity_ah
    loaded = np.abs(c_rate) > REST_C_RATE
    if rows.dt_s[loaded].sum() < 5.0 or np.abs(c_rate[1:]).max() <= REST_C_RATE:
        return Kind.REST
    tapering = rows.voltage_v > facts.ends.top_v - _HELD_V
    if np.count_nonzero((np.abs(np.diff(c_rate)) > 0.03) & ~(tapering | _held(rows, facts))[1:]) > 8:
        return Kind.PULSES
    if not _discharges(rows, facts):
        return Kind.CHARGE
    return Kind.SLOW if np.median(c_rate[loaded]) < SLOW_C_RATE else Kind.DISCHARGE


def _is_drive(rows: Rows, facts: Survey) -> bool:
    """Whether the load keeps changing, as in use. A pulse test has long rests, and steady loads between."""
    c_rate = rows.current_a / facts.capacity_ah
    jumps = np.flatnonzero((np.abs(np.diff(c_rate, prepend=c_rate[0])) > 0.03) & ~_held(rows, facts))
    if len(jumps) <= 100:
        return False
    busy = slice(jumps[len(jumps) // 20], jumps[-1] + 1)
    dt_s = np.where(rows.lost[busy] > 0, 0.0, rows.dt_s[busy])
    loaded = np.abs(c_rate[busy]) > REST_C_RATE
    loaded_s = dt_s[loaded].sum()
    if np.average(np.abs(c_rate[busy]), weights=dt_s) < 0.03:
        return False
    return bool(
        len(jumps) > loaded_s / 45.0 and (loaded_s > 0.35 * dt_s.sum() or len(jumps) > loaded_s / 5.0 > 200.0)
    )


def _is_irregular(rows: Rows, facts: Survey) -> bool:
    """The same for a slow log: even a house's load changes in many of its rows, and to many levels."""
    c_rate = rows.current_a / facts.capacity_ah
    changed = np.abs(np.diff(c_rate, prepend=c_rate[0])) > np.maximum(0.003, 0.1 * np.abs(c_rate))
    # A taper has many levels too.
    changed &= rows.voltage_v < facts.ends.top_v - _HELD_V
    levels = np.unique(np.round(c_rate[changed] / max(np.abs(c_rate).max(), REST_C_RATE), 2))
    return bool(changed.sum() > max(25, 0.04 * len(rows)) and len(levels) > 15)


def _held(rows: Rows, facts: Survey) -> NDArray[np.bool_]:
    """Rows in which a cycler holds the voltage at a limit, perhaps dithering its current."""
    near = (rows.voltage_v > facts.ends.top_v - _HELD_V) | _at_cut_off(rows, facts)
    return near & (np.abs(rows.current_a) < 0.2 * facts.capacity_ah)


def _at_cut_off(rows: Rows, facts: Survey) -> NDArray[np.bool_]:
    return rows.voltage_v < min(facts.min_voltage_v + 2.0 * _HELD_V, facts.ends.chemistry.cut_off_v)


def _discharges(rows: Rows, facts: Survey) -> bool:
    return bool(rows.discharged_ah.max() - rows.discharged_ah[0] > 0.02 * facts.capacity_ah)


def _weights(rows: Rows, kind: Kind, in_service: bool, facts: Survey) -> Floats:
    # A sparsely logged discharge is worth the hour that its charge would take at 1C.
    passed_s = np.abs(rows.load_a) * rows.dt_s / facts.capacity_ah
    weight = (
        np.maximum(np.minimum(rows.dt_s, _LONGEST_WEIGHT_S), np.minimum(passed_s, _LONGEST_PASSED_S))
        / _ERROR_SPAN_S
    )
    if kind == Kind.DRIVE:
        worth = _FIELD_WEIGHT if in_service else _DRIVE_WEIGHT
        weight = worth * np.minimum(rows.dt_s, _LONGEST_DRIVE_WEIGHT_S) / _ERROR_SPAN_S
    # A log that opens under load does not say how long that load has been on.
    weight[0] *= abs(rows.current_a[0]) < SLOW_C_RATE * facts.capacity_ah
    # When the charge in a gap flowed is unknown, so the relaxation after it is too.
    hidden = (rows.dt_s > 300.0) & (np.abs(rows.load_a - rows.current_a) > REST_C_RATE * facts.capacity_ah)
    # Held at the cut-off, a cell is past empty, where no table reaches.
    weight[hidden | (_held(rows, facts) & _at_cut_off(rows, facts))] = 0.0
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
        test is not None and test.name == segment.name and rows.time_s[0] <= test.empty_s <= rows.time_s[-1]
    )
    if defines and not from_full:
        soc0 = float(drawn.max())
        anchored = _from_full(segment, soc0, to_full and soc0 > 0.97)
        source = STARTING_FULL if soc0 > 0.97 else "its empty end"
        return replace(anchored, soc0_source=source, defines_capacity=True)
    # A car rests near the top after many a part charge, and may be used while it is not logged.
    parked = segment.in_service and bool(rows.lost.any())
    if from_full or (
        segment.kind != Kind.CHARGE and not parked and facts.ends.starts_full(rows, surely=True)
    ):
        return replace(_from_full(segment, 1.0, to_full), defines_capacity=defines)
    if to_full:
        soc0 = max(1.0 + float(drawn[-1]), min(float(drawn.max()), 1.0))
        # Where no test gives the scale, this end is what it hangs on.
        return replace(
            segment, soc0=soc0, soc0_sigma=0.02 if test or parked else 0.002, soc0_source="ending full"
        )
    return segment


def _from_full(segment: Segment, soc0: float, to_full: bool) -> Segment:
    drawn_ah = segment.drawn_ah
    recharged_ah = float(drawn_ah.max() - drawn_ah[-1])
    closes = to_full and recharged_ah > 0
    gain = float(np.clip(drawn_ah.max() / recharged_ah, 0.8, 1.2)) if closes else 1.0
    return replace(
        segment, soc0=min(soc0, 1.0), soc0_sigma=0.0002, soc0_source=STARTING_FULL, charge_gain=gain
    )
