"""Which parts of a fitted cell rest on data, and the measured points behind its OCV."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.fit.problem import Problem, square_corners
from estimator.fit.rows import REST_C_RATE, SLOW_C_RATE
from estimator.fit.segments import Kind
from estimator.fit.unknowns import TABLE_SOC

_ENOUGH = 0.3  # Independent observations from which a table's entry rests on data
_HEAVY_C_RATE = 0.5
_RESTED_S = 600.0
_MOST_POINTS = 1500


@dataclass(frozen=True)
class Support:
    """How far the logs reach, from 0 for not at all to 1."""

    tables: Floats
    """By temperature and SOC."""
    charging: Floats
    """The same, for charging alone."""
    loads: float
    """Into heavy, changing loads."""
    discharged: bool
    """Some log holds a discharge of some length."""


@dataclass(frozen=True)
class Points:
    """Measured voltages of one kind, to show beside the OCV."""

    label: str
    soc: Floats
    voltage_v: Floats


def support(problem: Problem, vector: Floats) -> Support:
    """What the logs of a solved problem have shown."""
    rows, grid_c = problem.rows, problem.unknowns.temperature_c
    where, shares = square_corners(grid_c, problem.core_c(vector), problem.trace(vector)["surface_soc"])

    def reach(weight: Floats) -> Floats:
        # Only the nearer entries count: a row at the far side of a square says little of this corner.
        near = np.maximum(shares - 0.15, 0.0) * weight[:, None]
        total = np.bincount(where.ravel(), near.ravel(), len(grid_c) * len(TABLE_SOC))
        return np.asarray(np.minimum(total / _ENOUGH, 1.0).reshape(len(grid_c), -1))

    c_rate = rows.current_a / problem.capacity_ah
    changing = np.array([each.kind in (Kind.DRIVE, Kind.PULSES) for each in problem.segments])[problem.owner]
    heaviest = float(np.abs(c_rate[changing]).max(initial=0.0))
    drawn = np.sum(np.maximum(c_rate, 0.0) * rows.dt_s * (problem.weight > 0)) / 3600.0
    return Support(
        reach(problem.weight),
        reach(problem.weight * (c_rate < -REST_C_RATE)),
        min(heaviest / _HEAVY_C_RATE, 1.0),
        bool(drawn > 0.2),
    )


def measured_points(problem: Problem, vector: Floats, cell: Cell) -> list[Points]:
    """The voltage after rests and in slow tests, and under other loads less the model's drop."""
    rows, soc, traces = problem.rows, problem.soc(vector), problem.trace(vector)
    c_rate = rows.current_a / cell.capacity_ah
    resting = np.abs(c_rate) < REST_C_RATE / 2
    elapsed_s = np.cumsum(rows.dt_s)
    rested_s = elapsed_s - np.maximum.accumulate(np.where(resting, -np.inf, elapsed_s))
    last = resting & np.append(~resting[1:] | problem.first[1:], True)
    steady = np.array([each.kind != Kind.DRIVE for each in problem.segments])[problem.owner]
    slow = steady & ~resting & (np.abs(c_rate) < SLOW_C_RATE)

    def points(label: str, chosen: NDArray[np.bool_], voltage_v: Floats) -> Points:
        index = np.flatnonzero(chosen & (problem.weight > 0))
        index = index[:: 1 + len(index) // _MOST_POINTS]
        return Points(label, soc[index], voltage_v[index])

    found = [
        points("under load, less the modelled drop", ~resting & ~slow, rows.voltage_v + traces["drop_v"]),
        points("slow discharge", slow & (c_rate > 0.0), rows.voltage_v),
        points("slow charge", slow & (c_rate < 0.0), rows.voltage_v),
        points("after a rest", last & (rested_s > _RESTED_S), rows.voltage_v),
    ]
    return [each for each in found if len(each.soc)]
