"""Resampling one column of samples onto steps.

`position` is each row's time in steps, and `out[0]` is step `first`. Step k owns the readings in (k - 1, k].
Every step is worked out from its own rows alone, so it cannot matter where a log was cut into chunks.
"""

import math
from typing import Any

from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.compiled import helper, kernel

_BRIEF_S = 2.0  # As in the core, a current is stale after this,
_STALE_PERIODS = 5.0  # and after this many of its periods
_LONGEST_BRIDGE_S = 300.0


@helper
def _on_line(position: Floats, values: Floats, row: int, at: float) -> float:
    """The value at `at`, on the straight line that ends in `row`."""
    share = (at - position[row - 1]) / (position[row] - position[row - 1])
    return float(values[row - 1] + share * (values[row] - values[row - 1]))


@kernel
def line_points(position: Floats, values: Floats, first: int, out: Floats) -> None:
    """The line through the rows, at each step. Row 0 lies before step `first`."""
    row = 1
    for index in range(len(out)):
        while position[row] < first + index:
            row += 1
        out[index] = _on_line(position, values, row, float(first + index))


@kernel
def line_means(position: Floats, values: Floats, first: int, out: Floats) -> None:
    """The mean of the line through the rows over each step, by trapezoid; NaN where a row lacks a value."""
    row = 1
    for index in range(len(out)):
        end = float(first + index)
        at = end - 1.0
        while position[row] <= at and row + 1 < len(position):
            row += 1
        # Summing differences from one value keeps a constant exact.
        base, excess = values[row], 0.0
        while True:
            until = min(position[row], end)
            if until > at:
                excess += (until - at) * (_on_line(position, values, row, 0.5 * (at + until)) - base)
                at = until
            if at >= end or row + 1 == len(position):
                break
            row += 1
        out[index] = base + excess - (end - at) * base


@kernel
def keep_fresh(position: Floats, values: Floats, first: int, means: Floats) -> None:
    """Blank the steps that own no reading. One that has readings, but no line, gets their plain mean."""
    row = 0
    for index in range(len(means)):
        total, count = 0.0, 0
        while row < len(position) and position[row] <= first + index:
            if position[row] > first + index - 1 and not math.isnan(values[row]):
                total += values[row]
                count += 1
            row += 1
        if count == 0:
            means[index] = math.nan
        elif math.isnan(means[index]):
            means[index] = total / count


@kernel
def held_means(position: Floats, values: Floats, after_jump: NDArray[Any], first: int, means: Floats) -> None:
    """Move a voltage that was read just after a jump in the current to the first step wholly after it.

    That step takes the mean of the readings as each holds until the next, as the current does in such a log.
    """
    before = 0
    for index in range(len(means)):
        end = float(first + index)
        while before + 1 < len(position) and position[before + 1] <= end - 1.0:
            before += 1
        total, at, value, row = 0.0, end - 1.0, values[before], before
        while row + 1 < len(position) and position[row + 1] <= end:
            row += 1
            total, at = total + (position[row] - at) * value, position[row]
            value = value if math.isnan(values[row]) else values[row]
        if (
            end - 2.0 < position[before] <= end - 1.0
            and after_jump[before]
            and not math.isnan(values[before])
        ):
            means[index] = total + (end - at) * value
        elif row > before and after_jump[row] and not math.isnan(values[row]):
            means[index] = math.nan


@kernel
def bridge_holes(
    time_s: Floats, read_a: Floats, current_a: Floats, read_s: float, period_s: float, last: bool
) -> tuple[int, float, float]:
    """Fill short runs of NaN in `current_a`, which is `read_a` without its impossible readings, along a line.

    One impossible reading is a spike, but more are a failed sensor, which is not bridged. The last reading
    was at `read_s`, after `period_s`. Returns how many rows are settled, and those two figures again.
    """
    anchor, impossible = -1, 0
    for row in range(len(time_s)):
        if math.isnan(current_a[row]):
            impossible += not math.isnan(read_a[row])
            continue
        span_s = time_s[row] - read_s
        if 0 <= anchor < row - 1 and impossible <= 1 and _is_short(span_s, row - anchor - 1, period_s):
            for missing in range(anchor + 1, row):
                share = (time_s[missing] - read_s) / span_s if span_s > 0.0 else 0.0
                current_a[missing] = current_a[anchor] + share * (current_a[row] - current_a[anchor])
        anchor, read_s, period_s = row, time_s[row], span_s if span_s > 0.0 else period_s
        impossible = 0
    waiting = not last and anchor >= 0 and impossible <= 1
    waiting = waiting and _is_short(time_s[-1] - read_s, len(time_s) - anchor - 1, period_s)
    return anchor + 1 if waiting else len(time_s), read_s, period_s


@helper
def _is_short(span_s: float, missing_rows: int, period_s: float) -> bool:
    return missing_rows <= 1 or span_s <= min(max(_BRIEF_S, _STALE_PERIODS * period_s), _LONGEST_BRIDGE_S)
