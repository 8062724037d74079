"""Evidence that a cell was full or empty: a taper, a slow charge to the top, a rest there, or a knee."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.fit.chemistry import Chemistry
from estimator.fit.inputs import Settings
from estimator.fit.rows import REST_C_RATE, Rows, step_resistance

_GENTLE_C_RATE = 0.15  # Under this, a voltage is near enough to the OCV to judge by
_TAPERED_C_RATE = 0.08
_SETTLING_S = 120.0
_AT_TOP_V = 0.014
_TYPICAL_V_PER_C = 0.12  # The drop across a cell whose current never steps
_SETTLED_DROP = 2.5  # A lasting current's drop, over a step's


@dataclass(frozen=True)
class Ends:
    """How to tell full and empty in one cell's logs."""

    chemistry: Chemistry
    scale_ah: float
    """About the capacity: enough to tell a small current from a large one."""
    charged_to_v: float | None
    """Where its full charges end, if any log shows one."""
    top_v: float
    """That, or else where they are taken to end."""
    highest_v: float
    """The highest voltage of any lasting charge."""
    cut_off_v: float | None
    """The user's."""

    def full_rows(self, rows: Rows) -> set[int]:
        """The last row of each spell at the top of a charge, once the current has tapered."""
        c_rate = rows.current_a / self.scale_ah
        gentle_c_rate = _TAPERED_C_RATE if self.charged_to_v is None else _GENTLE_C_RATE
        at_top = (rows.voltage_v > self.top_v - _AT_TOP_V) & (c_rate > -gentle_c_rate)
        at_top |= (rows.voltage_v > self.chemistry.steep_v) & (c_rate > -2 * REST_C_RATE)
        # A regeneration peak reaches the top too, but is over within seconds.
        top = np.flatnonzero(at_top & (_since_s(rows, c_rate > REST_C_RATE) > _SETTLING_S))
        left = [
            np.max(rows.discharged_ah[row:following]) - rows.discharged_ah[row] > 0.03 * self.scale_ah
            or rows.lost[row + 1 : following + 1].any()
            for row, following in pairwise(top)
        ]
        ends = top[np.array([*left, True], dtype=bool)] if len(top) else top
        # A log that starts full is not cut just after its start.
        moved = np.maximum.accumulate(np.abs(rows.discharged_ah - rows.discharged_ah[0]))
        return {0 if moved[row] < 0.002 * self.scale_ah else int(row) for row in ends}

    def starts_full(self, rows: Rows, surely: bool) -> bool:
        """Whether the first voltage is a full cell's: surely, or perhaps."""
        first = int(np.argmax(np.isfinite(rows.voltage_v)))
        drawn = (rows.discharged_ah - rows.discharged_ah[0]) / self.scale_ah
        if rows.current_a[first] < -2 * REST_C_RATE * self.scale_ah or drawn.min() < -0.1:
            return False
        ohm = _resistance(rows, self.scale_ah)
        if self.chemistry.steep_v < np.inf:
            # On a plateau a small error in the drop would pass for full, which rests far below the top.
            share, top_v = 0.5 if surely else 1.5, self.chemistry.usual_top_v
        else:
            share, top_v = 1.0 if surely else _SETTLED_DROP, self.top_v
        rested_v = rows.voltage_v[first] + share * ohm * rows.current_a[first]
        return bool(rested_v > top_v - self.chemistry.rested_v[0 if surely else 1])

    def ends_a_charge(self, rows: Rows, row: int) -> bool:
        """Whether a charge with no taper ends here, and went far enough that it may have filled the cell."""
        drawing = row + int(np.argmax(rows.current_a[row:] > REST_C_RATE * self.scale_ah))
        lasting = (_since_s(rows, rows.current_a >= 0.0) > _SETTLING_S)[: drawing + 1]
        limit_v = max(self.top_v, self.chemistry.least_limit_v) - _AT_TOP_V
        at_limit = (rows.voltage_v[: drawing + 1][lasting] > limit_v).any()
        return row > 0 and bool(at_limit or self.starts_full(rows[max(drawing - 1, row) :], False))

    def is_empty(self, rows: Rows, last: NDArray[np.bool_]) -> bool:
        """Whether the `last` rows of a discharge, or the first of a charge, lie on the knee."""
        last = last & np.isfinite(rows.voltage_v)
        if not last.any():
            return False
        loaded_v = rows.voltage_v[last]
        ocv_v = np.min(loaded_v + _resistance(rows, self.scale_ah) * rows.current_a[last])
        chemistry = self.chemistry
        cut_off_v = max(chemistry.cut_off_v, (self.cut_off_v or 0.0) + 0.02)
        return bool(ocv_v < chemistry.knee_v or (loaded_v.min() < cut_off_v and ocv_v < chemistry.low_v))


def find_ends(logs: list[Rows], chemistry: Chemistry, scale_ah: float, settings: Settings) -> Ends:
    """Find the voltage at which this cell's charges end."""
    least_v = min(chemistry.charged_v, (settings.max_voltage_v or np.inf) - 0.06)
    # With no capacity to contradict it, a taper at a lower voltage is this cell's full charge.
    tapered_v = least_v if settings.capacity_ah else min(least_v, chemistry.least_limit_v)
    charged, rested = [], [0.0]
    for rows in logs:
        gentle = _settled(rows, scale_ah) & np.isfinite(rows.voltage_v)
        charging = gentle & (rows.current_a < -0.3 * REST_C_RATE * scale_ah)
        rested += [float(rows.voltage_v[gentle & ~charging].max(initial=0.0))]
        # A slow test's only steps may lie on the knee, where they say little of the top.
        ohm = _SETTLED_DROP * min(_resistance(rows, scale_ah), 2.0 * _TYPICAL_V_PER_C / scale_ah)
        ocv_v = rows.voltage_v + ohm * rows.current_a
        if (charging := charging & (ocv_v > tapered_v)).any():
            row = int(np.argmax(np.where(charging, rows.voltage_v, 0.0)))
            if ocv_v[charging].max() > least_v or _has_tapered(rows, row):
                near = charging & (rows.voltage_v > rows.voltage_v[row] - 2 * _AT_TOP_V)
                charged.append(float(np.quantile(rows.voltage_v[near], 0.9)))
    tops_v = np.array(charged)
    charged_to_v = float(np.median(tops_v[tops_v > tops_v.max() - 0.1])) if charged else None
    if charged_to_v is not None and charged_to_v < max(rested) - 0.05:
        charged_to_v = None
    usual_v = min(chemistry.usual_top_v, settings.max_voltage_v or np.inf)
    top_v = charged_to_v or max(usual_v, *rested)
    lasting = [rows.voltage_v[_since_s(rows, rows.current_a >= 0.0) > _SETTLING_S] for rows in logs]
    # The third highest reading, so that a spike does not count.
    highest_v = max(top_v, float(np.sort(np.nan_to_num(np.concatenate([np.zeros(3), *lasting])))[-3]))
    return Ends(chemistry, scale_ah, charged_to_v, top_v, highest_v, settings.min_voltage_v)


def _settled(rows: Rows, scale_ah: float) -> NDArray[np.bool_]:
    """Rows with a gentle charge or none, and no pulse just before."""
    c_rate = rows.current_a / scale_ah
    undrawn = _since_s(rows, c_rate > REST_C_RATE) > _SETTLING_S
    return undrawn & (_since_s(rows, c_rate < -_GENTLE_C_RATE) > _SETTLING_S / 2)


def _since_s(rows: Rows, marked: NDArray[np.bool_]) -> Floats:
    return np.asarray(rows.time_s - np.maximum.accumulate(np.where(marked, rows.time_s, -np.inf)))


def _has_tapered(rows: Rows, row: int) -> bool:
    """Whether the voltage was held around this row while the current fell."""
    spell = np.cumsum(np.abs(rows.voltage_v - rows.voltage_v[row]) > _AT_TOP_V)
    charge_a = -rows.current_a[(spell == spell[row]) & (rows.current_a < 0.0)][1:]
    return len(charge_a) > 4 and bool(np.median(charge_a[:3]) > 2.0 * np.median(charge_a[-3:]))


def _resistance(rows: Rows, scale_ah: float) -> float:
    ohm = step_resistance(rows)
    return ohm if ohm > 0.0 else _TYPICAL_V_PER_C / scale_ah
