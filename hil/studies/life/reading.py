"""Reading a log as one period of a duty."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimator.api import Estimator
from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.parameters import ROOM_C
from estimator.errors import InputError
from estimator.pack import Pack
from hil.logs import Log
from hil.pipeline.gaps import ALWAYS_BRIDGED_S
from hil.samples import Samples, concatenate
from hil.studies.life.duty import SECONDS_PER_DAY, Duty, make_duty, possible_starts
from hil.studies.stretches import STEP_S, check_scale, stretches

LONGEST_DAYS = 62.0
_USUAL_SOC = 0.8


@dataclass(frozen=True)
class Use:
    """How a log is repeated. None leaves it to the log."""

    soc0: float | None = None
    ambient_c: float | None = None
    charge_c_rate: float = 0.5
    per_day: float | None = None
    max_gap_s: float | None = None


def read_duty(log: Log, cell: Cell, pack: Pack, use: Use, note: Callable[[str], None]) -> Duty:
    """One log as a period. Its gaps are rests."""
    name = log.path.name
    steps = _steps(log, cell, pack, use.max_gap_s, note)
    step = np.rint(steps["time_s"] / STEP_S).astype(int)
    c_rate = np.zeros(step[-1] + 1)
    c_rate[step] = np.nan_to_num(steps["current_a"]) / (cell.capacity_ah * pack.parallel)
    c_rate = c_rate[1:]
    temperature_c = _temperatures(steps, len(c_rate), use.ambient_c)
    if use.ambient_c is None and np.isnan(steps["temperature_c"]).all():
        note(f"{name}: has no temperature, so the cell is held at {temperature_c[0]:g} °C. See --ambient")
    soc0 = use.soc0
    if soc0 is None:
        soc0 = float(np.clip(_first_soc(steps, cell, pack), *possible_starts(name, c_rate)))
        note(f"{name}: taken to start at a SOC of {soc0:.2f}. The fade depends on it: give --soc0 if known")
    return make_duty(name, c_rate, temperature_c, soc0, use.charge_c_rate, use.per_day)


def _steps(log: Log, cell: Cell, pack: Pack, max_gap_s: float | None, note: Callable[[str], None]) -> Samples:
    samples = log.read()
    span_s = float(np.ptp(samples["time_s"])) if len(samples["time_s"]) else 0.0
    if not STEP_S <= span_s <= LONGEST_DAYS * SECONDS_PER_DAY or np.isnan(samples["current_a"]).all():
        raise InputError(
            f"{log.path}: spans {span_s:.3g} s, and a period needs a current over {STEP_S:g} s to "
            f"{LONGEST_DAYS:g} days. Give one typical trip, day or week."
        )
    check_scale(samples, cell, pack, log.path)
    # A table with no voltage was typed, not logged: its rows may be far apart with no key-off between.
    if max_gap_s is None and np.isnan(samples["voltage_v"]).all():
        max_gap_s = span_s
        if np.diff(samples["time_s"]).max() > ALWAYS_BRIDGED_S:
            note(f"{log.path.name}: its rows are joined by straight lines. For a step, give its time twice")
    parts = list(stretches([samples], cell, pack, max_gap_s))
    if len(parts) > 1:
        off_s = sum(after["time_s"][0] - before["time_s"][-1] for before, after in pairwise(parts))
        note(f"{log.path.name}: gaps of {off_s / span_s:.0%} of its time are taken as rest. See --max-gap")
    return concatenate(parts)


def _temperatures(steps: Samples, count: int, ambient_c: float | None) -> Floats:
    """The log's, moved to start at the ambient if that is given, so that its self-heating stays."""
    for name in ("temperature_c", "ambient_c"):
        known = np.isfinite(steps.get(name, np.nan))
        if known.any():
            logged_c = np.interp(np.arange(count) * STEP_S, steps["time_s"][known], steps[name][known])
            return np.asarray(logged_c if ambient_c is None else logged_c - logged_c[0] + ambient_c)
    return np.full(count, ROOM_C if ambient_c is None else ambient_c)


def _first_soc(steps: Samples, cell: Cell, pack: Pack) -> float:
    rows = np.flatnonzero(np.isfinite(steps["voltage_v"] + steps["current_a"]))
    if not len(rows):
        return _USUAL_SOC
    first = (steps[name][rows[0]] for name in ("current_a", "voltage_v", "temperature_c"))
    return Estimator(cell, pack=pack, compiled=False).step(*first).soc
