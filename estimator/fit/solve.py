"""Robust Levenberg-Marquardt on the circuit problem, and its error on runs that it has not seen.

SciPy's solvers want the whole Jacobian or iterate on it; summing the normal equations row by row is what
makes two thousand unknowns on a few hundred thousand rows a matter of seconds.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from estimator.arrays import Floats
from estimator.fit.kernels import loops
from estimator.fit.problem import Indices, Problem
from estimator.fit.segments import Kind
from estimator.fit.unknowns import NUISANCES, Unknowns

_FLOOR_V = 0.004  # A row's expected error: this, a share of its overpotential, and a little of its SOC
_DROP_SHARE = 0.01
_SOC_SIGMA = 0.001
_OUTLIER_SIGMAS = 3.0
_SETTLED = 5e-4
_MOST_LEFT_OUT = 24
_STIFFENING = 6.0
_MOST_STIFFENINGS = 4
_WORTHWHILE = 0.95
_LARGEST_STEP = 1.5


def row_sigma(traces: NDArray[Any]) -> Floats:
    """Each row's expected error."""
    sigma_v: Floats = _FLOOR_V + _DROP_SHARE * np.abs(traces["drop_v"]) + _SOC_SIGMA * np.abs(traces["soc"])
    return sigma_v


def misfit(weight: Floats, residual_v: Floats, sigma_v: Floats) -> float:
    """The soft-L1 loss: squares near zero, sizes far from it."""
    scaled = residual_v / (sigma_v * _OUTLIER_SIGMAS)
    return float(weight @ (np.sqrt(1.0 + scaled**2) - 1.0)) * _OUTLIER_SIGMAS**2


def solve(problem: Problem, vector: Floats, iterations: int) -> Floats:
    """Improve `vector` until it settles."""
    unknowns = problem.unknowns
    traces = problem.trace(vector)
    damping = 1e-3

    def cost(trial: Floats, trial_traces: NDArray[Any]) -> float:
        away = trial - unknowns.expected
        prior = float(away @ unknowns.precision @ away)
        return misfit(problem.weight, problem.residual_v(trial_traces), sigma_v) + 0.5 * prior

    for _ in range(iterations):
        sigma_v = row_sigma(traces)
        before = cost(vector, traces)
        normal, gradient = _normal_equations(*_linearised(problem, vector, traces))
        normal += unknowns.precision
        gradient += unknowns.precision @ (unknowns.expected - vector)
        for _ in range(6):
            damped = normal + np.diag(damping * np.diag(normal))
            trial = _bounded_step(damped, gradient, vector, unknowns)
            trial_traces = problem.trace(trial)
            after = cost(trial, trial_traces)
            if after < before:
                break
            damping *= 10.0
        else:
            break
        vector, traces, damping = trial, trial_traces, max(damping / 5.0, 1e-6)
        if before - after < _SETTLED * before and damping < 1e-2:
            break
    return vector


def _bounded_step(normal: Floats, gradient: Floats, vector: Floats, unknowns: Unknowns) -> Floats:
    """`vector` after the best Gauss-Newton step that meets the conditions."""
    conditions = unknowns.conditions
    factor = linalg.cho_factor(normal, overwrite_a=True, check_finite=False)
    free, pushes = (linalg.cho_solve(factor, each, check_finite=False) for each in (gradient, conditions.T))
    # The dual problem: the least non-negative pushes that remove every shortfall.
    shortfall = unknowns.floors - conditions @ (vector + free)
    root = linalg.cholesky(conditions @ pushes)
    force = optimize.nnls(root, linalg.solve_triangular(root, shortfall, trans="T"), maxiter=10_000)[0]
    stepped: Floats = vector + np.clip(free + pushes @ force, -_LARGEST_STEP, _LARGEST_STEP)
    return stepped


def unseen_residual_v(problem: Problem, vector: Floats) -> Floats:
    """The residuals, with each drive's as they would be had the fit not seen it, to first order."""
    traces = problem.trace(vector)
    columns, values, weight, residual_v, size = _linearised(problem, vector, traces)
    normal = _normal_equations(columns, values, weight, residual_v, size)[0] + problem.unknowns.precision
    shared = slice(problem.unknowns.slices[NUISANCES[0]].start)
    unseen_v = residual_v.copy()
    for index in drives_to_leave_out(problem):
        span = problem.spans[index]
        own, pull = _normal_equations(columns[span], values[span], weight[span], residual_v[span], size)
        step = np.zeros(size)
        others = linalg.cho_factor((normal - own)[shared, shared], check_finite=False)
        step[shared] = linalg.cho_solve(others, -pull[shared], check_finite=False)
        unseen_v[span] -= np.sum(values[span] * step[columns[span]], axis=1)
    return unseen_v


def drives_to_leave_out(problem: Problem) -> list[int]:
    """The segments that test the fit. A sole drive cannot: nothing else would hold the tables."""
    drives = [index for index, segment in enumerate(problem.segments) if segment.kind == Kind.DRIVE]
    return drives[:: 1 + len(drives) // (_MOST_LEFT_OUT + 1)] if len(drives) > 1 else []


def stiffen(problem: Problem, vector: Floats) -> Floats:
    """Smooth the tables for as long as that helps on drives that the fit has not seen."""
    spans = [problem.spans[index] for index in drives_to_leave_out(problem)]

    def unseen_error(trial: Floats) -> float:
        squares = problem.weight * unseen_residual_v(problem, trial) ** 2
        return float(np.exp(np.mean([0.5 * np.log(squares[span].mean()) for span in spans])))

    if not spans:
        return vector
    error = unseen_error(vector)
    for _ in range(_MOST_STIFFENINGS):
        problem.unknowns.stiffen(_STIFFENING)
        stiffer = solve(problem, vector, 6)
        stiffer_error = unseen_error(stiffer)
        if stiffer_error > _WORTHWHILE * error:
            problem.unknowns.stiffen(1.0 / _STIFFENING)
            break
        vector, error = stiffer, stiffer_error
    return vector


def _linearised(
    problem: Problem, vector: Floats, traces: NDArray[Any]
) -> tuple[Indices, Floats, Floats, Floats, int]:
    residual_v, sigma_v = problem.residual_v(traces), row_sigma(traces)
    robust = 1.0 / np.sqrt(1.0 + (residual_v / (sigma_v * _OUTLIER_SIGMAS)) ** 2)
    return *problem.jacobian(vector, traces), problem.weight * robust / sigma_v**2, residual_v, len(vector)


def _normal_equations(
    columns: Indices, values: Floats, weight: Floats, residual_v: Floats, size: int
) -> tuple[Floats, Floats]:
    """Only the upper triangle is filled, which is all that a Cholesky factorisation reads."""
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    loops.accumulate(columns, values, weight, residual_v, normal, gradient)
    return normal, gradient
