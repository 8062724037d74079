"""Starting points: a first guess of the unknowns, and the SOC of runs that only the model can place."""

from dataclasses import replace

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from estimator.fit.problem import Problem
from estimator.fit.segments import REST_C_RATE, STARTING_FULL, Segment
from estimator.fit.solve import misfit
from estimator.fit.survey import step_resistance
from estimator.fit.unknowns import ARRHENIUS_PER_K, NUISANCES, OCV_SOC, Unknowns

_FULL_AT_REST = 0.975  # A run that seems to start above this started full
_FULL_UNDER_LOAD = 0.94
_EARLY = 0.03  # SOC travel


def typical_resistance(segments: list[Segment]) -> float:
    """The step resistance of the logs, brought to 25 °C."""
    found = np.array(
        [step_resistance(each.rows) * np.exp(-ARRHENIUS_PER_K * (each.start_c - 25.0)) for each in segments]
    )
    if not (found > 0.0).any():
        raise InputError(
            "the current never changes in these logs, so resistance "
            "cannot be told from open-circuit voltage. "
            "Add a pulse test or a drive."
        )
    return float(np.median(found[found > 0.0]))


def first_guess(problem: Problem) -> Floats:
    """The expected values, with an OCV curve from the voltage less the expected drop."""
    vector = problem.unknowns.expected.copy()
    traces, soc = problem.trace(vector), problem.soc(vector)
    ocv_v = problem.residual_v(traces)
    trust = problem.weight / (0.01 + np.abs(traces["drop_v"])) ** 2
    nearest = np.searchsorted((OCV_SOC[1:] + OCV_SOC[:-1]) / 2, soc)
    total, weights = (np.bincount(nearest, each, len(OCV_SOC)) for each in (trust * ocv_v, trust))
    seen = weights > 0
    curve_v = np.interp(OCV_SOC, OCV_SOC[seen], total[seen] / weights[seen])
    vector[problem.unknowns.slices["ocv_v"]] = np.maximum.accumulate(curve_v) + 0.02 * (OCV_SOC - 0.5)
    return vector


def carry_over(vector: Floats, unknowns: Unknowns) -> Floats:
    """The tables of `vector`, for a problem with other segments."""
    shared = unknowns.slices[NUISANCES[0]].start
    return np.concatenate([vector[:shared], unknowns.expected[shared:]])


def place(problem: Problem, vector: Floats, index: int) -> Segment:
    """A segment with the starting SOC at which the model best explains its voltage."""
    segment, span = problem.segments[index], problem.spans[index]
    drawn = segment.drawn_ah / problem.capacity_ah
    # Early, lightly loaded rows say most about the start: they lean least on the model.
    weight = segment.weight * np.exp(-np.abs(drawn) / _EARLY)
    sigma_v = 0.01 + 0.2 * np.abs(problem.trace(vector, 0.8 - 0.5 * drawn, span)["drop_v"])

    def cost(soc0: float) -> float:
        traces = problem.trace(vector, soc0 - drawn, span)
        return misfit(weight, problem.residual_v(traces, span), sigma_v)

    soc0 = min(np.linspace(0.0, 1.0, 26), key=cost)
    soc0 = float(min(np.clip(soc0 + np.linspace(-0.04, 0.04, 17), 0.0, 1.0), key=cost))
    loaded = segment.rows.current_a[0] > REST_C_RATE * problem.capacity_ah
    if soc0 < (_FULL_UNDER_LOAD if loaded else _FULL_AT_REST) or drawn.min() < -0.1:
        return replace(segment, soc0=soc0, soc0_sigma=0.02)
    # What flowed before the first row was logged is all that is missing.
    before = float(segment.rows.load_a[0] * segment.rows.dt_s[0]) / (3600.0 * problem.capacity_ah)
    return replace(
        segment,
        soc0=1.0 - max(before, 0.0),
        soc0_sigma=0.001 + 0.2 * abs(before),
        soc0_source=STARTING_FULL,
    )
