"""Argonne's NMC532 cell at five ages, under a file that was fitted when it was new."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from scipy.integrate import cumulative_trapezoid

from benchmarks.service.case import Case, joined, rows
from estimator.cell import Cell
from estimator.fit.inputs import Measurement, Settings
from estimator.fit.pipeline import fit_cell
from hil.samples import Samples

CAPACITIES_AH = {14: 1.4969, 115: 1.3809, 215: 1.2778, 316: 1.1955, 467: 1.0921}
"""Of the C/20 discharge in each check-up, by its cycle."""
_WINDOW = (0.35, 0.80)
_COLUMNS = ("time_s", "current_a", "voltage_v")


def _cycles(data: Path, check_up: int, first: int, last: int) -> Samples:
    """Some cycles after a check-up, with the SOC that they gain."""
    table = pl.read_csv(data / f"ageing/camp-nmc532/cycle-{check_up:03}.csv")
    table = table.filter(pl.col("cycle").is_between(check_up + first, check_up + last))
    log = {name: table[name].to_numpy() for name in _COLUMNS}
    drawn_ah = cumulative_trapezoid(log["current_a"], log["time_s"], initial=0.0) / 3600.0
    return log | {"reference_soc": -drawn_ah / CAPACITIES_AH[check_up]}


def new_cell(data: Path) -> Cell:
    """A fit of the first check-up, with no options."""
    log = _cycles(data, 14, 0, 2)
    return fit_cell([Measurement("check-up", *(log[name] for name in _COLUMNS))], Settings(name="camp")).cell


def _between(log: Samples, start: float, end: float) -> Samples:
    """The part of a charge or a discharge from one SOC to another."""
    sign = np.sign(end - start)
    part = rows(log, sign * log["current_a"] < 0.0)
    along = sign * part["reference_soc"]
    inside = along[(along > sign * start) & (along < sign * end)]
    points = np.concatenate([[sign * start], inside, [sign * end]])
    return {name: np.interp(points, along, each) for name, each in part.items()}


def whole_and_partial(data: Path, check_up: int) -> tuple[Samples, Samples, Samples]:
    """The C/20 cycle, the 1C charge from there up to the window, and ten C/2 cycles within it."""
    whole, quick = _cycles(data, check_up, 0, 0), _cycles(data, check_up, 1, 1)
    whole["reference_soc"] -= whole["reference_soc"][-1]
    top = quick["reference_soc"].max()
    halves = []
    for later in range(4, 14):
        cycle = _cycles(data, check_up, later, later)
        cycle["reference_soc"] += top - cycle["reference_soc"].max()
        halves += [_between(cycle, *_WINDOW), _between(cycle, *reversed(_WINDOW))]
    return whole, _between(quick, 0.0, _WINDOW[0]), joined(halves)


def cases(data: Path, cell: Cell, check_ups: tuple[int, ...] = tuple(CAPACITIES_AH)) -> Iterator[Case]:
    """Three cases for each check-up."""
    for check_up in check_ups:
        capacity_ah = CAPACITIES_AH[check_up]
        health = f"NMC532 at {capacity_ah / CAPACITIES_AH[14]:.0%}"
        whole, charge, partial = whole_and_partial(data, check_up)
        yield Case(f"{health}, a whole C/20 cycle", cell, whole, capacity_ah, 5.0)
        yield Case(f"{health}, ten partial cycles", cell, partial, capacity_ah, 6.0)
        both = joined([whole, charge, partial])
        from_s = float(both["time_s"][-1] - partial["time_s"][-1])
        yield Case(f"{health}, those after the whole one", cell, both, capacity_ah, 2.5, from_s)
