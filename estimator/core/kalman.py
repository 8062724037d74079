"""Kalman filter algebra for any number of states. A covariance is its lower triangle, row by row."""

import math

from estimator.schema import Vector

OUTLIER_SIGMAS = 3.0  # An innovation beyond this is down-weighted
MAX_SHRINK = 0.999  # No update removes more of a variance than this, so float32 keeps it positive


def row_start(row: int) -> int:
    """Where a row of a covariance begins."""
    return row * (row + 1) // 2


def packed(row: int, column: int) -> int:
    """Where an element of a covariance is stored."""
    return row_start(column) + row if row < column else row_start(row) + column


def variance_of(covariance: Vector, index: int) -> float:
    """Variance of one state."""
    variance: float = max(covariance[row_start(index) + index], 0.0)
    return variance


def add_variance(covariance: Vector, index: int, variance: float, largest_sigma: float) -> None:
    """Add process noise to one state, but not past a standard deviation of `largest_sigma`."""
    at = row_start(index) + index
    covariance[at] += min(variance, max(largest_sigma * largest_sigma - covariance[at], 0.0))


def reset_state(covariance: Vector, size: int, index: int, sigma: float) -> None:
    """Forget one state: give it a new standard deviation and no correlation with the others."""
    # Along its row as far as the diagonal, and then down its column.
    at = row_start(index)
    for column in range(index):
        covariance[at + column] = 0.0
    at += index
    covariance[at] = sigma * sigma
    for row in range(index + 1, size):
        at += row
        covariance[at] = 0.0


def scale_state(covariance: Vector, size: int, index: int, factor: float) -> None:
    """P = F P F' for an F that scales one state."""
    at = row_start(index)
    for column in range(index):
        covariance[at + column] *= factor
    at += index
    covariance[at] *= factor * factor
    for row in range(index + 1, size):
        at += row
        covariance[at] *= factor


def couple(mean: Vector, covariance: Vector, size: int, target: int, source: int, factor: float) -> None:
    """Propagate x[target] += factor x[source]: P = F P F' for that one off-diagonal term of F."""
    mean[target] += factor * mean[source]
    to = row_start(target)
    at = row_start(source)
    for other in range(size):
        covariance[to] += factor * covariance[at]
        to += 1 if other < target else other + 1
        at += 1 if other < source else other + 1
    # The loop took the cross term before it changed, or after, by the order of the two states.
    cross = covariance[packed(target, source)]
    if source < target:
        cross -= factor * covariance[row_start(source) + source]
    covariance[row_start(target) + target] += factor * cross


def decay(mean: Vector, covariance: Vector, size: int, index: int, kept: float, sigma: float) -> None:
    """Propagate x[index] *= kept, with the process noise that holds it at a standard deviation of `sigma`."""
    mean[index] *= kept
    scale_state(covariance, size, index, kept)
    covariance[row_start(index) + index] += (1.0 - kept * kept) * sigma * sigma


def innovation_variance(
    covariance: Vector, size: int, jacobian: Vector, cross: Vector, noise_variance: float
) -> float:
    """S = H P H' + R. Leaves P H' in `cross`."""
    at = 0
    for i in range(size):
        total = covariance[at + i] * jacobian[i]
        for j in range(i):
            total += covariance[at + j] * jacobian[j]
            cross[j] += covariance[at + j] * jacobian[i]
        cross[i] = total
        at += i + 1
    explained = 0.0
    for i in range(size):
        explained += jacobian[i] * cross[i]
    return max(max(explained, 0.0) + noise_variance, explained / MAX_SHRINK)


def outlier_weight(innovation: float, variance: float) -> float:
    """Huber's weight: an outlier pulls only as hard as one at the threshold."""
    return 1.0 / max(1.0, abs(innovation) / (OUTLIER_SIGMAS * math.sqrt(variance)))


def update(
    mean: Vector,
    covariance: Vector,
    size: int,
    cross: Vector,
    innovation: float,
    variance: float,
    first_held: int,
    held: float,
) -> None:
    """Correct by one measurement. States from `first_held` on forgo the share `held` of it (Schmidt)."""
    # x = x + P H' y / S ;  P = P - P H' H P / S
    weight = outlier_weight(innovation, variance) / variance
    at = 0
    for i in range(size):
        gain = cross[i] * weight
        mean[i] += gain * innovation * (1.0 - held if i >= first_held else 1.0)
        for j in range(i + 1):
            covariance[at + j] -= gain * cross[j] * (1.0 - held * held if j >= first_held else 1.0)
        at += i + 1
