"""Health over time: trips are grouped into periods, and each period is fitted on its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.health.blocks import cut_pieces, long_enough
from estimator.health.condition import Condition, fit_condition
from estimator.health.spread import Spread, fit_spread
from estimator.health.trips import Trip

Indices = NDArray[np.intp]

SECONDS_PER_DAY = 86_400.0
PERIOD_CYCLES = 5.0  # A period holds no more than about this much use, or this much time
PERIOD_DAYS = 30.0
POOLED_CYCLES = 30.0
TEST_CYCLES = 0.75  # An undated log with this much use may be of any age, so it is not pooled with others
WORST_SOH_SIGMA = 0.15  # A vaguer capacity is not reported: a new cell and a worn-out one could both give it
# With either end on a plateau, the fit follows hysteresis and table errors, whatever its sigma says.
LEAST_RISE_V = 0.075
WORST_RESISTANCE_SIGMA = 0.2
SHORTEST_TREND = 0.25  # Of a year, or of 100 cycles: over less, a slope is only the periods' scatter
DISAGREEING_SIGMAS = 3.0
FASTEST_FADE = (0.002, 0.003)  # Of the capacity, for each cycle and each day


@dataclass(frozen=True)
class Period:
    """A stretch of a cell's life. Days and cycles count from the first trip, and days may be NaN."""

    logs: tuple[int, ...]
    days: float
    cycles: float
    """Both of those are at the middle of the period's use."""
    temperature_c: float
    soc_swing: float
    """The widest range of charge within one piece, over a new cell's capacity."""
    condition: Condition
    cells: Spread | None

    @property
    def shows_capacity(self) -> bool:
        return self.condition.soh_sigma <= WORST_SOH_SIGMA and self.condition.least_rise_v >= LEAST_RISE_V

    @property
    def shows_resistance(self) -> bool:
        return self.condition.resistance_sigma <= WORST_RESISTANCE_SIGMA


@dataclass(frozen=True)
class Trend:
    """A straight line's slope, and its standard error from the scatter; for two points, from their sigmas."""

    slope: float
    sigma: float


def follow_health(cell: Cell, trips: Sequence[Trip], log_starts_s: Sequence[float]) -> list[Period]:
    """Periods from the oldest to the newest. `log_starts_s` dates each log's time zero, or is all NaN."""
    pieces = cut_pieces(trips, cell.capacity_ah)
    days = np.array([log_starts_s[piece.log] + piece.time_s[[0, -1]] for piece in pieces]).reshape(-1, 2)
    if dated := bool(np.isfinite(days).all()):
        order = np.argsort(days[:, 0], kind="stable")
        pieces, days = [pieces[index] for index in order], days[order]
    days = (days.mean(axis=1) - days[:1, 0]) / SECONDS_PER_DAY
    use = np.array([piece.passed_ah[-1] for piece in pieces]) / (2.0 * cell.capacity_ah)
    cycles = np.cumsum(use) - use / 2
    logs = np.array([piece.log for piece in pieces], dtype=int)
    usable = np.array([long_enough(piece, cell.capacity_ah) for piece in pieces], dtype=bool)

    def period(members: Indices) -> Period:
        own, weight = [pieces[index] for index in members], use[members] + 1e-9
        condition = fit_condition(cell, own)
        return Period(
            tuple(np.unique(logs[members]).tolist()),
            float(np.average(days[members], weights=weight)),
            float(np.average(cycles[members], weights=weight)),
            float(np.average([piece.temperature_c.mean() for piece in own], weights=weight)),
            max(float(np.ptp(piece.drawn_ah)) for piece in own) / cell.capacity_ah,
            condition,
            fit_spread(cell, own, condition),
        )

    if not usable.any():
        return []
    apart = np.diff(days) > PERIOD_DAYS / 2 if dated else _between_tests(logs, use)
    groups = [group[usable[group]] for group in _groups(apart, use, np.nan_to_num(days))]
    periods = [period(group) for group in groups if len(group)]
    # Trips that are too few month by month may be enough together.
    if len(periods) > 1 and not any(each.shows_capacity for each in periods) and use.sum() <= POOLED_CYCLES:
        return [period(np.flatnonzero(usable))]
    return periods


def trend(age: Floats, values: Floats, sigmas: Floats) -> Trend | None:
    """The line through the points that have both numbers, if they span enough of a unit of age."""
    known = np.isfinite(age + values)
    if not known.any() or np.ptp(age[known]) < SHORTEST_TREND:
        return None
    age, values = age[known] - age[known].mean(), values[known] - values[known].mean()
    slope = float(age @ values / (age @ age))
    scatter = (
        np.sum((values - slope * age) ** 2) / (len(age) - 2) if len(age) > 2 else np.mean(sigmas[known] ** 2)
    )
    return Trend(slope, float(np.sqrt(scatter / (age @ age))))


def disagreeing(periods: Sequence[Period]) -> tuple[Period, Period] | None:
    """The two periods whose capacities differ most beyond their sigmas and any likely fade, if any do."""

    def sigmas(earlier: Period, later: Period) -> float:
        change = np.log(later.condition.soh / earlier.condition.soh)
        fade = np.nansum(
            np.multiply(FASTEST_FADE, (later.cycles - earlier.cycles, later.days - earlier.days))
        )
        # Nothing says how far apart two undated logs are, so there only a gain is impossible.
        fade = np.inf if np.isnan(later.days) else fade
        return float(
            max(change, -change - fade) / np.hypot(earlier.condition.soh_sigma, later.condition.soh_sigma)
        )

    pairs = combinations([each for each in periods if each.shows_capacity], 2)
    worst = max(pairs, key=lambda pair: sigmas(*pair), default=None)
    return worst if worst and sigmas(*worst) > DISAGREEING_SIGMAS else None


def _between_tests(logs: Indices, use: Floats) -> NDArray[np.bool_]:
    is_test = (np.bincount(logs, use) >= TEST_CYCLES)[logs]
    return np.asarray((np.diff(logs) != 0) & (is_test[1:] | is_test[:-1]))


def _groups(apart: NDArray[np.bool_], use: Floats, days: Floats) -> Iterator[Indices]:
    """Cut wherever two pieces are `apart`, and then into equal periods."""
    for start, end in pairwise(np.r_[0, np.flatnonzero(apart) + 1, len(use)]):
        age = np.maximum(
            np.cumsum(use[start:end]) / PERIOD_CYCLES, (days[start:end] - days[start]) / PERIOD_DAYS
        )
        marks = np.linspace(0.0, age.max(), int(age.max()) + 2)[1:-1]
        yield from np.split(np.arange(start, end), np.searchsorted(np.maximum.accumulate(age), marks))
