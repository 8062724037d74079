"""Giving each sample a time that never falls, from its stamp where that is sound. See docs/live.md."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence

import numpy as np

from hil.links.link import Readings
from hil.live.intake import Batch
from hil.pipeline.gaps import ALWAYS_BRIDGED_S, PACE_FACTOR
from hil.pipeline.notices import Notices
from hil.samples import Samples

JUMPS = "jumps of the sender's clock"
POOR_STAMPS = "missing or repeated time stamps"

_LONGEST_GAP_S = 1e8  # Three years: a clock that was set, not a key-off
_JUMP_S = 1.5
_MANY_POOR_STAMPS = 20
_BURST_S = 0.005  # Reads this close together are one delivery
_SHORTEST_SILENCE_S = 2.0
_DRIFT_SLACK_S, _MOST_DRIFT, _SETTLING_S = 0.5, 0.02, 30.0
_OUT_OF_STEP_S, _OUT_OF_STEP_MEMORY_S = 5.0, 120.0


class DeviceTimeline:
    """The sender's stamps are the time. Where one is missing or falls, the last interval stands in."""

    def __init__(self, names: Sequence[str], dt_s: float, notices: Notices) -> None:
        self.repaired: Counter[str] = Counter()
        self.names, self._notices = names, notices
        self._now_s = math.nan
        self._stamp_s = math.nan  # The latest stamp,
        self._stamped_s = math.nan  # and the time that it was given
        self._interval_s = dt_s

    @property
    def sender_ahead_s(self) -> float:
        """What to add to a time here to get that on the sender's clock."""
        return 0.0 if math.isnan(self._stamp_s) else self._stamp_s - self._stamped_s

    def place(self, batches: Sequence[Batch]) -> Samples:
        """The batches' samples as columns, timed from the very first sample."""
        samples = [sample for batch in batches for sample in batch.samples]
        columns = {name: np.array([sample.get(name, math.nan) for sample in samples]) for name in self.names}
        return {"time_s": np.fromiter(self._times(batches), float), **columns}

    def _times(self, batches: Sequence[Batch]) -> Iterator[float]:
        for batch in batches:
            for stamp_s in _stamps(batch.samples):
                if math.isnan(stamp_s) or stamp_s == self._stamp_s:
                    self._count_poor_stamp()
                yield self._advance(stamp_s, self._interval_s, stamp_s - self._stamp_s > _LONGEST_GAP_S)

    def _count_poor_stamp(self) -> None:
        self.repaired[POOR_STAMPS] += 1
        if self.repaired[POOR_STAMPS] == _MANY_POOR_STAMPS:
            self._notices.warn(
                POOR_STAMPS,
                "many time stamps are missing or repeated, so the charge is in doubt. If the sender keeps "
                "real time, leave out --clock device.",
            )

    def _advance(self, stamp_s: float, guess_s: float, jumped: bool) -> float:
        """The time of the next sample; `guess_s` after the last, if its stamp cannot tell."""
        advance_s = stamp_s - self._stamp_s
        by_stamp_s = self._stamped_s + advance_s
        if math.isnan(self._now_s):
            self._now_s = 0.0
        elif math.isnan(advance_s):
            self._now_s += guess_s
        elif jumped or advance_s < 0.0 or by_stamp_s < self._now_s - _JUMP_S:
            self.repaired[JUMPS] += 1
            self._notices.warn(
                JUMPS,
                f"the sender's clock jumped from {self._stamp_s:.10g} s to {stamp_s:.10g} s. "
                "No time or charge is counted for the jump.",
            )
            self._now_s += guess_s
        else:
            if by_stamp_s > self._now_s:
                self._interval_s, self._now_s = by_stamp_s - self._now_s, by_stamp_s
            self._stamp_s, self._stamped_s = stamp_s, by_stamp_s
            return self._now_s
        if not math.isnan(stamp_s):
            self._stamp_s, self._stamped_s = stamp_s, self._now_s
        return self._now_s


class HostTimeline(DeviceTimeline):
    """Stamps space the samples, and the times of arrival keep them honest, or stand in for them."""

    def __init__(self, names: Sequence[str], period_s: float | None, notices: Notices) -> None:
        super().__init__(names, period_s or 0.0, notices)
        self.heard_s = math.nan
        """When a sample last came."""
        self._period_s = period_s
        self._gaps_s: deque[float] = deque([0.0], maxlen=4)
        self._last_gap_s = 0.0
        self._resuming = True
        self._origin_s = math.nan  # The host's time at this timeline's zero
        self._last_advance_s = 0.0
        self._settled_at_s = self._out_of_step_until_s = -math.inf
        self._excess_s = 0.0

    @property
    def patience_s(self) -> float:
        """How long a silence must be to mean that the sender has stopped."""
        return min(max(_SHORTEST_SILENCE_S, 2.5 * max(self._gaps_s)), ALWAYS_BRIDGED_S)

    def pause(self) -> None:
        """The loop has coasted through a silence, so that time is spent."""
        self._resuming = True

    def _times(self, batches: Sequence[Batch]) -> Iterator[float]:
        for burst in _bursts(batches):
            first = math.isnan(self.heard_s)
            gap_s = 0.0 if first else burst.arrived_s - self.heard_s
            self.heard_s = burst.arrived_s
            if gap_s > _BURST_S:
                # A backlog after one stall is no pace: it would keep the limits open in the next silence.
                most_s = math.inf if len(burst.samples) == 1 else PACE_FACTOR * self._last_gap_s
                self._gaps_s.append(min(gap_s, most_s))
                self._last_gap_s = gap_s
            if first:
                self._origin_s, self._settled_at_s = self.heard_s, self.heard_s + _SETTLING_S
            stamps_s = _stamps(burst.samples)
            yield from self._spaced(stamps_s, gap_s)
            if self._resuming and not first:
                self._origin_s = self.heard_s - self._now_s
            elif math.isnan(stamps_s[-1]):
                self._check_rate(len(stamps_s), gap_s)
            else:
                self._keep_in_step(gap_s)
            self._resuming = False

    def _spaced(self, stamps_s: list[float], gap_s: float) -> Iterator[float]:
        share_s = self._interval_s if self._resuming else gap_s / len(stamps_s)
        for stamp_s, next_s in zip(stamps_s, [*stamps_s[1:], math.nan], strict=True):
            advance_s = stamp_s - self._stamp_s
            was_ticking, jumped = self._last_advance_s > 0.0, self._is_jump(advance_s, next_s - stamp_s)
            self._last_advance_s = advance_s if advance_s > 0.0 else 0.0
            guess_s = self._interval_s if was_ticking and advance_s != 0.0 else share_s
            # A stamp that repeats is stuck, or coarser than the sampling.
            yield self._advance(math.nan if advance_s == 0.0 else stamp_s, guess_s, jumped)
        if math.isnan(stamps_s[-1]) and not self._period_s:
            self._interval_s += 0.1 * (share_s - self._interval_s)

    def _is_jump(self, advance_s: float, next_advance_s: float) -> bool:
        """Whether a stamp leaps into the future, from a sender that was keeping real time."""
        if advance_s > _LONGEST_GAP_S:
            return True
        if not advance_s > _JUMP_S or self.heard_s < self._out_of_step_until_s:
            return False
        usual = advance_s <= PACE_FACTOR * max(self._last_advance_s, next_advance_s)
        return not usual and self._lead_s() <= _JUMP_S < self._lead_s() + advance_s

    def _lead_s(self) -> float:
        return self._now_s - (self.heard_s - self._origin_s)

    def _keep_in_step(self, gap_s: float) -> None:
        """Trim a drifting clock to the host's. One that is far from it is not keeping real time at all."""
        lead_s = self._lead_s()
        if abs(lead_s) > _OUT_OF_STEP_S:
            self._origin_s -= lead_s
            self._settled_at_s = self._out_of_step_until_s = self.heard_s + _OUT_OF_STEP_MEMORY_S
            self._notices.warn(
                "pace",
                f"the sender's time stamps run {'faster' if lead_s > 0 else 'slower'} than real time, so "
                "the steps follow the stamps. If that is meant, use --clock device. If the stamps are not "
                "in seconds, the charge is wrong: give their unit in a signal map.",
            )
        elif abs(lead_s) > _DRIFT_SLACK_S and self.heard_s > self._settled_at_s:
            self._stamped_s -= math.copysign(_MOST_DRIFT * min(gap_s, _JUMP_S), lead_s)
            self._notices.warn(
                "drift", "the sender's clock drifts. Its stamps are trimmed to this computer's."
            )

    def _check_rate(self, count: int, gap_s: float) -> None:
        """Without stamps, only the stated period can show that a log is being played too fast."""
        if self._period_s:
            self._excess_s = max(self._excess_s + count * self._period_s - 1.25 * gap_s, -_OUT_OF_STEP_S)
        if self._excess_s > _JUMP_S:
            self._notices.warn(
                "pace",
                f"samples come faster than one in {self._period_s:g} s, the signal map's period, and have "
                "no time stamps. Charge is counted by this computer's clock, so a log that is played too "
                "fast gives too little: use 'cellgauge replay' for a log.",
            )


def _stamps(samples: Sequence[Readings]) -> list[float]:
    return [sample.get("time_s", math.nan) for sample in samples]


def _bursts(batches: Sequence[Batch]) -> list[Batch]:
    bursts: list[Batch] = []
    for batch in batches:
        joined = bursts.pop().samples if bursts and batch.arrived_s - bursts[-1].arrived_s < _BURST_S else []
        joined += batch.samples
        bursts.append(Batch(batch.arrived_s, joined))
    return bursts
