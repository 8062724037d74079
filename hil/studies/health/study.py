"""From logs to the health of a pack, with what must be said about it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from estimator.cell import Cell
from estimator.core.parameters import ROOM_C
from estimator.errors import InputError
from estimator.fit.inputs import some_names
from estimator.health.history import WORST_SOH_SIGMA, Period, disagreeing, follow_health
from estimator.pack import Pack
from hil.logs import Log
from hil.samples import Samples
from hil.studies.health.result import Health
from hil.studies.health.trips import read_trips
from hil.studies.stretches import check_scale

ROUGH_SIGMA = 0.05
POOR_FIT_V = 0.02
UNTESTED_K = 5.0
LIKELY_SOH = (0.5, 1.15)


def assess_health(
    logs: Sequence[Log], cell: Cell, pack: Pack, ambient_c: float | None, note: Callable[[str], None]
) -> Health:
    """Logs are put in order of date if all have one. `note` hears what was assumed."""
    dated = all(log.start_unix_s is not None for log in logs)
    if dated:
        logs = sorted(logs, key=lambda log: log.start_unix_s or 0.0)
    elif len(logs) > 1:
        note("Not every log has a date, so they are taken in the order given, oldest first.")
    trips, warnings = [], []
    for index, log in enumerate(logs):
        own = list(read_trips(_checked(log, cell, pack), index, cell, pack))
        if not own:
            warnings.append(
                f"{log.path.name} has no stretch with both a current and a voltage, and was not used"
            )
        trips += own
    if not trips:
        raise InputError(
            f"{logs[0].path}: health needs a current and a voltage over time. Check with 'cellgauge inspect'."
        )
    unmeasured = [logs[trip.log].path.name for trip in trips if np.isnan(trip.temperature_c[0])]
    if unmeasured and ambient_c is None:
        warnings.append(
            f"no temperature in {some_names(unmeasured)}: {ROOM_C:g} °C was taken. "
            "The resistance depends on it; see --ambient"
        )
    assumed_c = ROOM_C if ambient_c is None else ambient_c
    trips = [replace(trip, temperature_c=np.nan_to_num(trip.temperature_c, nan=assumed_c)) for trip in trips]
    unknown_s = 0.0 if len(logs) == 1 else math.nan
    starts_s = [log.start_unix_s or 0.0 if dated else unknown_s for log in logs]
    periods = follow_health(cell, trips, starts_s)
    cycles = sum(trip.passed_ah[-1] for trip in trips) / (2.0 * cell.capacity_ah)
    began_s = float(min(starts_s[trip.log] + trip.time_s[0] for trip in trips)) if dated else None
    health = Health(cell, pack, [log.path.name for log in logs], periods, float(cycles), warnings, began_s)
    warnings.extend(_doubts(health))
    return health


def _checked(log: Log, cell: Cell, pack: Pack) -> Iterator[Samples]:
    for chunk in log.chunks():
        check_scale(chunk, cell, pack, log.path)
        yield chunk


def _doubts(health: Health) -> Iterator[str]:
    period = health.latest
    if period is None or not period.shows_capacity:
        yield _too_little(period)
    else:
        yield from _capacity_doubts(period, health)
    if period is None:
        return
    if pair := disagreeing(health.periods):
        earlier, later = (health.figures(each)["capacity_ah"] for each in pair)
        yield (
            f"the periods disagree beyond their sigmas: one gives {earlier:.4g} Ah and a later one "
            f"{later:.4g} Ah, which ageing does not explain. Trust neither: check that the logs are of one "
            "pack and in order, and that the cell file is this cell's"
        )
    if (usual_v := float(np.median(np.abs(period.condition.residual_v)))) > POOR_FIT_V:
        yield (
            f"the model is typically {1e3 * usual_v:.0f} mV a cell off the logs, so '{health.cell.name}' "
            "describes this cell poorly. Check --cell, --pack and the current's sign"
        )
    tabulated_c = health.cell.circuit.temperature_c
    coldest_c, hottest_c = health.cell.source.temperature_range_c or (tabulated_c[0], tabulated_c[-1])
    if not coldest_c - UNTESTED_K <= period.temperature_c <= hottest_c + UNTESTED_K:
        yield (
            f"the cells ran at {period.temperature_c:.0f} °C and the cell file covers {coldest_c:g} to "
            f"{hottest_c:g} °C, so the resistance is not truly corrected for temperature"
        )


def _too_little(period: Period | None) -> str:
    moved = f": the longest stretch moves {period.soc_swing:.0%} of the charge" if period else ""
    return (
        f"too little data to tell the capacity to within {WORST_SOH_SIGMA:.0%}{moved}. Add a long drive or "
        "charge, or many short ones. A cell with a flat voltage, such as LFP, must come near both full and "
        "empty"
    )


def _capacity_doubts(period: Period, health: Health) -> Iterator[str]:
    condition = period.condition
    if period is not health.periods[-1]:
        yield "the newest trips are too few to tell the capacity, so the figures come from an earlier period"
    if condition.soh_sigma > ROUGH_SIGMA:
        yield (
            f"the capacity is rough, with a sigma of {condition.soh_sigma:.0%}. A stretch that comes near "
            "both full and empty would sharpen it, as would the anode's curve (fit --anode)"
        )
    if not LIKELY_SOH[0] <= condition.soh <= LIKELY_SOH[1]:
        yield (
            f"the capacity is {condition.soh:.2f} times that of {health.pack} of {health.cell.name}. "
            "Unless that cell is a stand-in, check --cell, --pack and the unit of the current"
        )
