"""A cycler's charge counters as one continuous count."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimator.arrays import Floats
from hil.logs.log import Findings
from hil.samples import Samples

COUNTERS = ("net_ah", "charge_ah", "discharge_ah", "either_ah")
"""What a counter may follow: the net charge, one direction alone, or whichever flows, without a sign."""

# A counter that has just been zeroed may show this share of its old value, by rounding or a late sample.
_RESET_RESIDUE = 0.02
_TOLERATED_MISMATCH = 0.2


def with_discharged_ah(chunks: Iterable[Samples], findings: Findings) -> Iterator[Samples]:
    """Replace the counter columns by discharged_ah. Current and any net counter are discharge-positive."""
    counters = {kind: _Counter(kind) for kind in COUNTERS}
    for chunk in chunks:
        counts_ah = [
            counters[kind].discharged_ah(chunk["time_s"], chunk["current_a"], chunk[kind])
            for kind in COUNTERS
            if kind in chunk
        ]
        others = {name: column for name, column in chunk.items() if name not in COUNTERS}
        yield others | {"discharged_ah": np.sum(counts_ah, axis=0)} if counts_ah else chunk
    counted_ah = sum(counter.counted_ah for counter in counters.values())
    flowed_ah = sum(counter.flowed_ah for counter in counters.values())
    if abs(counted_ah - flowed_ah) > _TOLERATED_MISMATCH * max(counted_ah, flowed_ah) + 0.02:
        findings.warnings.append(
            f"the charge counter moves by {counted_ah:.4g} Ah in all, but the current by {flowed_ah:.4g} Ah. "
            "Charge flowed while nothing was logged, or a unit is wrong."
        )


class _Counter:
    """Follows one counter, chunk after chunk, through its resets."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._last = (np.nan, 0.0, np.nan)
        self._total_ah = 0.0
        self.counted_ah = self.flowed_ah = 0.0

    def discharged_ah(self, time_s: Floats, current_a: Floats, reading_ah: Floats) -> Floats:
        """Net discharge since the first reading. Current, and a net counter, are discharge-positive."""
        known = np.isfinite(reading_ah)
        columns = (
            time_s,
            np.nan_to_num(current_a),
            reading_ah if self._kind == "net_ah" else abs(reading_ah),
        )
        time, current, reading = (
            np.append(last, column[known]) for last, column in zip(self._last, columns, strict=True)
        )
        self._last = (time[-1], current[-1], reading[-1])
        totals_ah = np.cumsum(np.append(self._total_ah, self._discharge_steps_ah(time, current, reading)))
        self._total_ah = totals_ah[-1]
        result = np.full(len(time_s), np.nan)
        result[known] = totals_ah[1:]
        return result

    def _discharge_steps_ah(self, time_s: Floats, current_a: Floats, reading_ah: Floats) -> Floats:
        if self._kind == "either_ah":
            direction: Floats = np.sign(np.where(current_a[1:] != 0, current_a[1:], current_a[:-1]))
            return direction * self._steps_ah(time_s, abs(current_a), reading_ah)
        if self._kind == "net_ah":
            return self._steps_ah(time_s, current_a, reading_ah)
        sign = 1.0 if self._kind == "discharge_ah" else -1.0
        return sign * self._steps_ah(time_s, np.maximum(sign * current_a, 0.0), reading_ah)

    def _steps_ah(self, time_s: Floats, counted_a: Floats, reading_ah: Floats) -> Floats:
        steps_ah = _without_resets(time_s, counted_a, reading_ah)
        self.counted_ah += abs(steps_ah).sum()
        self.flowed_ah += np.nansum(abs(counted_a[1:]) * np.diff(time_s)) / 3600.0
        return steps_ah


def _without_resets(time_s: Floats, counted_a: Floats, reading_ah: Floats) -> Floats:
    """What each interval added: the difference, or the new reading where a reset explains it better."""
    hours = np.diff(time_s) / 3600.0
    least_ah = np.minimum(counted_a[:-1], counted_a[1:]) * hours
    most_ah = np.maximum(counted_a[:-1], counted_a[1:]) * hours
    before, after = reading_ah[:-1], reading_ah[1:]

    def unexplained(step_ah: Floats) -> Floats:
        excess_ah: Floats = abs(step_ah - np.clip(step_ah, least_ah, most_ah))
        return excess_ah

    near_zero = abs(after) <= 1.5 * np.maximum(-least_ah, most_ah) + _RESET_RESIDUE * abs(before)
    reset = near_zero & (unexplained(after) < unexplained(after - before))
    return np.nan_to_num(np.where(reset, after, after - before))
