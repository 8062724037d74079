"""Kalman filter algebra for any number of states, on covariances stored row by row."""

import math

from estimator.schema import Vector

OUTLIER_SIGMAS = 3.0  # An innovation beyond this is down-weighted, never dropped
MAX_SHRINK = 0.999  # No update removes more of a variance than this, so float32 keeps it positive


def reset_state(covariance: Vector, size: int, index: int, sigma: float) -> None:
    """Forget one state: give it a new standard deviation and no correlation with the others."""
    for other in range(size):
        covariance[index * size + other] = 0.0
        covariance[other * size + index] = 0.0
    covariance[index * size + index] = sigma * sigma


def couple(mean: Vector, covariance: Vector, size: int, target: int, source: int, factor: float) -> None:
    """Propagate x[target] += factor x[source]: P = F P F' for that one off-diagonal term of F."""
    mean[target] += factor * mean[source]
    cross = covariance[target * size + source]
    variance = covariance[target * size + target]
    variance += factor * (2.0 * cross + factor * covariance[source * size + source])
    for other in range(size):
        value = covariance[target * size + other] + factor * covariance[source * size + other]
        covariance[target * size + other] = value
        covariance[other * size + target] = value
    covariance[target * size + target] = variance


def decay(mean: Vector, covariance: Vector, size: int, factors: Vector) -> None:
    """Propagate x[i] *= factors[i]: P = F P F' for a diagonal F."""
    for i in range(size):
        mean[i] *= factors[i]
        for j in range(size):
            covariance[i * size + j] *= factors[i] * factors[j]


def update(
    mean: Vector,
    covariance: Vector,
    size: int,
    jacobian: Vector,
    scratch: Vector,
    residual: float,
    noise_variance: float,
) -> None:
    """Correct by one measurement, whose `residual` is taken at a zero mean."""
    # y = z - H x ;  S = H P H' + R
    innovation = residual
    explained = 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += covariance[i * size + j] * jacobian[j]
        scratch[i] = total
        explained += jacobian[i] * total
        innovation -= jacobian[i] * mean[i]
    variance = max(max(explained, 0.0) + noise_variance, explained / MAX_SHRINK)
    surprise = abs(innovation) / math.sqrt(variance)
    # Huber's weight: an outlier pulls only as hard as one at the threshold.
    weight = 1.0 / (variance * max(1.0, surprise / OUTLIER_SIGMAS))
    # x = x + P H' y / S ;  P = P - P H' H P / S, which stays exactly symmetric
    for i in range(size):
        mean[i] += scratch[i] * innovation * weight
        for j in range(size):
            covariance[i * size + j] -= scratch[i] * scratch[j] * weight
