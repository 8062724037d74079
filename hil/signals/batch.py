"""Decoding many frames of one message at once, by the rules that the live decoder follows."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from hil.signals.joining import MARKED
from hil.signals.rules import BAD_CHECKSUM, BAD_COUNTER, INVALID, SHORT, WRAPPED, FrameRule


@dataclass(frozen=True)
class Batch:
    """Frames as a matrix with a row for each byte number, padded with zeros, and their true lengths."""

    payload: NDArray[np.int64]
    lengths: NDArray[np.integer]


class BatchDecoder:
    """Keeps the counter between calls, so that it does not matter where a log is cut into batches."""

    def __init__(self, rule: FrameRule, rejected: Counter[str]) -> None:
        self.rule = rule
        self._rejected = rejected
        self._count, self._repeats = math.nan, 0

    def decode(self, batch: Batch) -> dict[str, Floats]:
        """Each slot's value in each frame: NaN where the frame gives none, MARKED where it says so."""
        rule, payload = self.rule, batch.payload
        good = np.ones(len(batch.lengths), dtype=bool)
        good = self._reject(good, batch.lengths >= rule.needed_bytes, SHORT)
        good = self._reject(good, rule.intact(payload), BAD_CHECKSUM)
        if rule.counter and good.any():
            moving = good.copy()
            moving[good] = self._repeats_of(rule.counter.read(payload)[good]) <= rule.repeats_allowed
            good = self._reject(good, moving, BAD_COUNTER)
        readings, unmarked = {}, good
        for quantity in rule.quantities:
            with np.errstate(all="ignore"):
                value, valid = quantity.read(payload)
            carried = good & quantity.selected(payload)
            if quantity.may_wrap:
                carried = self._reject(carried, ~(valid & quantity.is_wrapped(value)), WRAPPED)
            readings[quantity.slot] = np.where(carried, np.where(valid, value, MARKED), np.nan)
            if quantity.essential:
                unmarked = self._reject(unmarked, valid | ~carried, INVALID)
        return readings

    def _reject(self, good: NDArray[np.bool_], passes: NDArray[np.bool_], fault: str) -> NDArray[np.bool_]:
        left = good & passes
        if lost := int(good.sum() - left.sum()):
            self._rejected[fault] += lost
        return left

    def _repeats_of(self, counts: Floats) -> NDArray[np.int64]:
        """For each frame, how many in a row before it had the same count."""
        places = np.arange(len(counts))
        moved = np.diff(counts, prepend=self._count) != 0
        repeats = places - np.maximum.accumulate(np.where(moved, places, -1 - self._repeats))
        self._count, self._repeats = counts[-1], int(repeats[-1])
        return repeats
