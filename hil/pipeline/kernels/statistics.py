"""Running figures over columns. They are summed in order, so that chunk sizes change not even a last bit."""

import math

from estimator.arrays import Floats
from estimator.compiled import kernel

COUNT, SQUARES, LARGEST, ERROR_SUMS = range(4)
LOW_TIME, LOW, HIGH_TIME, HIGH, BIN_SIZE = range(5)


@kernel
def add_errors(sums: Floats, errors: Floats) -> None:
    """Count those that are finite."""
    count, squares, largest = sums[COUNT], sums[SQUARES], sums[LARGEST]
    for error in errors:
        if math.isfinite(error):
            count += 1.0
            squares += error * error
            largest = max(largest, abs(error))
    sums[COUNT], sums[SQUARES], sums[LARGEST] = count, squares, largest


@kernel
def add_extremes(bins: Floats, first: int, width: int, time_s: Floats, values: Floats) -> None:
    """Keep the lowest and highest finite value of every `width` steps. These start at step `first`."""
    at, room = first // width, width - first % width
    for index in range(len(values)):
        if room == 0:
            at, room = at + 1, width
        room -= 1
        value = values[index]
        if math.isfinite(value):
            if value < bins[at, LOW]:
                bins[at, LOW_TIME], bins[at, LOW] = time_s[index], value
            if value > bins[at, HIGH]:
                bins[at, HIGH_TIME], bins[at, HIGH] = time_s[index], value
