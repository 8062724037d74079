"""Fitting the thermal model and the reversible heat to measured surface temperatures."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from estimator import schema
from estimator.arrays import Floats
from estimator.cell import Thermal
from estimator.core import parameters, state
from estimator.core.parameters import ZERO_CELSIUS_K
from estimator.fit.kernels import loops
from estimator.fit.problem import Problem, corners
from estimator.fit.segments import Segment
from estimator.fit.unknowns import TABLE_SOC

_ENTROPY_SOC = np.array([0.0, 0.08, 0.16, 0.25, 0.36, 0.5, 0.66, 0.82, 1.0])
_ENTROPY_SIGMA_V_PER_K = 2e-4
_LOG_SIGMAS = np.array([0.7, 0.7, 0.0, 1.5])  # The inner resistance is the circuit fit's
_SIGMA_K = 0.3
_ENOUGH_RISE_K = 0.7
_UNEXPLAINED_K = 1.2  # A run that the model misses by this much had its temperature from outside
_STILL_AIR_SIGMAS = np.log(4.0) / _LOG_SIGMAS[3]  # Still air insulates up to four times as well as typical
_MOST_ENTROPY_SIGMAS = 6.0


@dataclass(frozen=True)
class Heat:
    """A thermal model, and what it says of each row."""

    thermal: Thermal
    entropy_v_per_k: Floats
    surface_c: Floats
    """Measured where there is a measurement."""
    outflow_w: Floats
    """From the core to the surface."""
    rmse_k: float | None
    """None if the logs could not determine the model."""
    rise_k: Floats
    """How far the cell's own heat lifts its core."""
    swinging: list[str]
    """The logs whose temperature follows something else."""


def typical_thermal(energy_wh: float) -> Floats:
    """A cell of this energy in moving air: 1 kJ/kg/K at 200 Wh/kg, with surface in proportion."""
    total_j_per_k = 5.0 * energy_wh
    outer_k_per_w = 8.0 * (10.0 / energy_wh) ** (2 / 3)
    return np.array([0.9 * total_j_per_k, 0.1 * total_j_per_k, 0.25 * outer_k_per_w, outer_k_per_w])


def fit_thermal(problem: Problem, vector: Floats, energy_wh: float) -> Heat:
    """The model that best explains the surface temperatures, given each row's resistive heat."""
    rows, soc, heat_w = problem.rows, problem.soc(vector), problem.trace(vector)["heat_w"].copy()
    usable = np.concatenate([_steady_chamber(segment) for segment in problem.segments])
    weight = problem.weight * usable
    start_c = np.array([segment.start_c for segment in problem.segments])[problem.owner]
    ambient_c = np.where(np.isfinite(rows.ambient_c), rows.ambient_c, start_c)
    where, shares = corners(_ENTROPY_SOC, soc)
    reversible_w_per_v_per_k = -rows.load_a * (problem.surface_c + ZERO_CELSIUS_K)
    typical = typical_thermal(energy_wh)
    typical[2] = problem.single(vector, "log_inner")
    zero = np.zeros(len(soc))

    def unpack(scaled: Floats) -> tuple[Floats, Floats]:
        return typical * np.exp(scaled[:4] * _LOG_SIGMAS), scaled[4:] * _ENTROPY_SIGMA_V_PER_K

    def temperatures(scaled: Floats) -> tuple[Floats, Floats]:
        values, entropy = unpack(scaled)
        total_w = heat_w + reversible_w_per_v_per_k * np.sum(entropy[where] * shares, axis=1)
        return _warm(problem, values, start_c, total_w, ambient_c)

    def errors_k(scaled: Floats) -> Floats:
        error_k = np.nan_to_num(rows.surface_c - temperatures(scaled)[1])
        # Each run's true ambient is a little off the stated one; that much is taken out.
        effect = _warm(problem, unpack(scaled)[0], zero, zero, zero + 1.0)[1]
        sums = [np.bincount(problem.owner, weight * effect * each) for each in (error_k, effect)]
        unexplained_k: Floats = (
            error_k - effect * (sums[0] / (sums[1] + (_SIGMA_K / 0.3) ** 2))[problem.owner]
        )
        return unexplained_k

    def best() -> Floats:
        kept = weight > 0
        root = np.sqrt(weight[kept]) / _SIGMA_K

        def residuals(trial: Floats) -> Floats:
            error_k = errors_k(trial)[kept]
            # Soft L1, for the runs in which something else heated the cell.
            return np.concatenate([root * error_k / (1.0 + (error_k / 1.0) ** 2) ** 0.25, trial])

        most = np.full(len(scaled), np.inf)
        if np.isnan(rows.ambient_c[kept]).all():
            most[3] = _STILL_AIR_SIGMAS
        return np.asarray(
            optimize.least_squares(residuals, scaled, bounds=(-np.inf, most), ftol=1e-3, max_nfev=25).x
        )

    scaled, rmse_k, swinging = np.zeros(4 + len(_ENTROPY_SOC)), None, []
    while weight.any() and np.ptp((rows.surface_c - start_c)[weight > 0]) > _ENOUGH_RISE_K:
        trial = best()
        squares, totals = (
            np.bincount(problem.owner, each) for each in (weight * errors_k(trial) ** 2, weight)
        )
        swings_k = np.array([_swing_k(problem, span, weight) for span in problem.spans])
        outside = (swings_k > _UNEXPLAINED_K) & (squares > _UNEXPLAINED_K**2 * totals)
        # Enough insulation and reversible heat could explain any swing.
        absurd = trial[3] > 0.95 * _STILL_AIR_SIGMAS or np.abs(trial[4:]).max() > _MOST_ENTROPY_SIGMAS
        if absurd and swings_k.any():
            outside = swings_k > 0.7 * swings_k.max()
        if not outside.any():
            scaled, rmse_k = trial, float(np.sqrt(squares.sum() / totals.sum()))
            break
        swinging += [problem.segments[index].name for index in np.flatnonzero(outside)]
        weight = weight * np.array([each.name not in swinging for each in problem.segments])[problem.owner]
    values, entropy = unpack(scaled)
    core_c, surface_c = temperatures(scaled)
    thermal = Thermal(**dict(zip(Thermal.model_fields, values.tolist(), strict=True)))
    outflow_w = (core_c - surface_c) / thermal.core_to_surface_k_per_w
    surface_c = np.where(np.isfinite(rows.surface_c), rows.surface_c, surface_c)
    rise_k = _warm(problem, values, zero, heat_w, zero)[0]
    entropy = np.interp(TABLE_SOC, _ENTROPY_SOC, entropy)
    return Heat(thermal, entropy, surface_c, outflow_w, rmse_k, rise_k, swinging)


def _swing_k(problem: Problem, span: slice, weight: Floats) -> float:
    """How far a run's temperature moves, if its ambient was not logged."""
    rows = problem.rows[span][weight[span] > 0]
    return float(np.ptp(rows.surface_c)) if len(rows) and np.isnan(rows.ambient_c[0]) else 0.0


def _steady_chamber(segment: Segment) -> NDArray[np.bool_]:
    """The rows whose ambient is known. Labs often reset the chamber for the recharge, without logging it."""
    rows = segment.rows
    usable = np.isfinite(rows.surface_c)
    if not np.isfinite(rows.ambient_c[0]):
        usable[segment.emptiest + 1 :] = False
        # In service the weather, and a pack's own heater or cooler, move it more than the cell's heat does.
        usable &= not segment.in_service or np.ptp(rows.time_s) < 6 * 3600.0
    return usable


def _warm(
    problem: Problem, values: Floats, start_c: Floats, heat_w: Floats, ambient_c: Floats
) -> tuple[Floats, Floats]:
    thermal = schema.zeros(parameters.Thermal)
    thermal[0] = tuple(values)
    core_c, surface_c = np.empty(len(heat_w)), np.empty(len(heat_w))
    model, dt_s = schema.zeros(state.Model), problem.rows.dt_s
    loops.warm_rows(thermal, model, problem.first, start_c, dt_s, heat_w, ambient_c, core_c, surface_c)
    return core_c, surface_c
