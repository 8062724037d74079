"""The RMS and the largest of a stream of errors."""

import math

import numpy as np

from estimator.arrays import Floats
from hil.pipeline.kernels import statistics


class Errors:
    """NaN is not counted, and a figure over nothing is None."""

    def __init__(self) -> None:
        self._sums = np.zeros(statistics.ERROR_SUMS)

    def add(self, errors: Floats) -> None:
        statistics.add_errors(self._sums, errors)

    @property
    def count(self) -> int:
        return int(self._sums[statistics.COUNT])

    @property
    def rms(self) -> float | None:
        return math.sqrt(self._sums[statistics.SQUARES] / self.count) if self.count else None

    @property
    def largest(self) -> float | None:
        return float(self._sums[statistics.LARGEST]) if self.count else None
