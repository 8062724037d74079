"""Starting points: a first guess of the unknowns, and the SOC of runs that only the model can place."""

from dataclasses import replace

import numpy as np

from estimator.arrays import Floats
from estimator.fit.problem import Problem
from estimator.fit.rows import REST_C_RATE, step_resistance
from estimator.fit.segments import BY_GENERIC, STARTING_FULL, Segment
from estimator.fit.solve import misfit
from estimator.fit.survey import Survey
from estimator.fit.unknowns import NUISANCES, OCV_SOC, TABLE_SOC, Unknowns, ocv_error_v, on_grid

_FULL_AT_REST = 0.975  # A run that seems to start above this started full
_FULL_UNDER_LOAD = 0.94
_EARLY = 0.03  # SOC travel
_STARTS = np.linspace(0.0, 1.0, 51)
_SHARED_ERROR_SOC = 0.3  # The generic's error is much the same over this much SOC
_LEAST_DOUBT = 0.02


def resistance_scale(segments: list[Segment], facts: Survey) -> float:
    """The logs' step resistance over the generic cell's; 1 if the current never steps."""
    generic, ratios = facts.generic, []

    def typical(key: str, at_c: float) -> float:
        table = on_grid(generic, np.log(generic.circuit.table(key)), np.array([at_c]))
        return float(np.exp(np.interp(0.6, TABLE_SOC, table[0])))

    for segment in segments:
        rows, at_c = segment.rows, segment.start_c
        if (ohm := step_resistance(rows)) > 0.0:
            steps = np.abs(np.diff(rows.current_a)) > 0.2 * np.abs(rows.current_a).max()
            step_s = float(np.median(rows.lead_s[1:][steps]))
            settled = [-np.expm1(-step_s / typical(f"tau{k}_s", at_c)) for k in (1, 2)]
            branches_ohm = settled[0] * typical("r1_ohm", at_c) + settled[1] * typical("r2_ohm", at_c)
            ratios.append(ohm / (typical("r0_ohm", at_c) + branches_ohm))
    return float(np.median(ratios)) if ratios else 1.0


def first_guess(problem: Problem, facts: Survey) -> Floats:
    """The expected values, with the OCV moved to the voltage less the expected drop."""
    vector = problem.unknowns.expected.copy()
    if facts.kept_ocv is not None:
        return vector
    traces, soc = problem.trace(vector), problem.soc(vector)
    trust = problem.weight / (0.01 + np.abs(traces["drop_v"])) ** 2
    nearest = np.searchsorted((OCV_SOC[1:] + OCV_SOC[:-1]) / 2, soc)
    total, weights = (
        np.bincount(nearest, each, len(OCV_SOC)) for each in (trust * problem.residual_v(traces), trust)
    )
    seen, ocv = weights > 0, problem.unknowns.slices["ocv_v"]
    curve_v = vector[ocv] + np.interp(OCV_SOC, OCV_SOC[seen], total[seen] / weights[seen])
    vector[ocv] = np.maximum.accumulate(curve_v) + 0.02 * (OCV_SOC - 0.5)
    return vector


def carry_over(vector: Floats, unknowns: Unknowns) -> Floats:
    """The tables of `vector`, for a problem with other segments."""
    shared = unknowns.slices[NUISANCES[0]].start
    return np.concatenate([vector[:shared], unknowns.expected[shared:]])


def place_by_generic(problem: Problem, facts: Survey, index: int) -> Segment:
    """A segment where the generic cell puts it, with the doubt that the generic's errors leave."""
    segment, span = problem.segments[index], problem.spans[index]
    drawn = segment.drawn_ah / problem.capacity_ah
    looks = 1.0 + float(np.ptp(drawn)) / _SHARED_ERROR_SOC
    weight = looks * segment.weight / segment.weight.sum()
    costs = []
    for soc0 in _STARTS:
        traces = problem.trace(problem.unknowns.expected, soc0 - drawn, span)
        sigma_v = np.hypot(ocv_error_v(facts.generic, soc0 - drawn), 0.25 * traces["drop_v"])
        outside = max(drawn.max() - soc0, soc0 - drawn.min() - 1.0, 0.0) / _LEAST_DOUBT
        cost = misfit(weight, problem.residual_v(traces, span), sigma_v) + weight @ np.log(sigma_v)
        costs.append(cost + 0.5 * outside**2)
    chance = np.exp(min(costs) - np.array(costs))
    soc0 = float(np.average(_STARTS, weights=chance))
    doubt = float(np.sqrt(np.average((_STARTS - soc0) ** 2, weights=chance)))
    return replace(segment, soc0=soc0, soc0_sigma=max(doubt, _LEAST_DOUBT), soc0_source=BY_GENERIC)


def place(problem: Problem, vector: Floats, index: int, may_be_full: bool) -> Segment:
    """A segment with the starting SOC at which the model best explains its voltage."""
    segment, span = problem.segments[index], problem.spans[index]
    drawn = segment.drawn_ah / problem.capacity_ah
    sigma_v = 0.01 + 0.2 * np.abs(problem.trace(vector, 0.8 - 0.5 * drawn, span)["drop_v"])

    def best_start(weight: Floats) -> float:
        def cost(soc0: float) -> float:
            return misfit(
                weight, problem.residual_v(problem.trace(vector, soc0 - drawn, span), span), sigma_v
            )

        soc0 = min(_STARTS[::2], key=cost)
        return float(min(np.clip(soc0 + np.linspace(-0.03, 0.03, 13), 0.0, 1.0), key=cost))

    soc0 = best_start(segment.weight)
    full = (
        _FULL_UNDER_LOAD if segment.rows.current_a[0] > REST_C_RATE * problem.capacity_ah else _FULL_AT_REST
    )
    may_be_full = may_be_full and not segment.in_service and drawn.min() > -0.1 and soc0 > 0.85
    # Early, lightly loaded rows say most about the start: they lean least on the model.
    if not may_be_full or best_start(segment.weight * np.exp(-np.abs(drawn) / _EARLY)) < full:
        return replace(segment, soc0=soc0, soc0_sigma=0.02)
    # What flowed before the first row was logged is all that is missing.
    before = float(segment.rows.load_a[0] * segment.rows.dt_s[0]) / (3600.0 * problem.capacity_ah)
    return replace(
        segment,
        soc0=1.0 - max(before, 0.0),
        soc0_sigma=0.001 + 0.2 * abs(before),
        soc0_source=STARTING_FULL,
    )
