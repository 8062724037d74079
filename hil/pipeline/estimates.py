"""Running the estimator over a log in fixed steps, and the plausibility bounds of its inputs."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from estimator.api import Estimator
from estimator.cell import Cell
from estimator.core.diagnostics import IMPOSSIBLE_HIGH_VOLTAGE, IMPOSSIBLE_LOW_VOLTAGE, impossible_current
from estimator.core.thermal import COLDEST_C, HOTTEST_C
from estimator.flags import Flag
from estimator.pack import Pack
from hil.pipeline.rows import COLUMNS, RowMaker, Rows
from hil.pipeline.stepper import Steps, fixed_steps
from hil.pipeline.stretch import Plausible
from hil.samples import ESTIMATOR_INPUTS, Samples, concatenate

CARRIED = ("reference_soc", "discharged_ah", "speed_m_s")


def estimate(samples: Samples, estimator: Estimator, max_gap_s: float | None = None) -> Rows:
    """Every step's output columns for a log in memory, and those of `CARRIED` that the log has."""
    maker = RowMaker(estimator.dt_s)
    blocks = [
        maker.rows(steps.columns, advance(estimator, steps))
        | {name: steps.columns[name] for name in CARRIED if name in samples}
        for steps in steps_for(estimator, [samples], max_gap_s)
    ]
    return concatenate(blocks) if blocks else {name: np.empty(0) for name in COLUMNS}


def steps_for(
    estimator: Estimator, chunks: Iterable[Samples], max_gap_s: float | None = None
) -> Iterator[Steps]:
    """A log on this estimator's steps."""
    return fixed_steps(chunks, estimator.dt_s, max_gap_s, plausible_readings(estimator.cell, estimator.pack))


def advance(estimator: Estimator, steps: Steps, sleep_current_a: float = 0.0) -> NDArray[np.void]:
    """The estimator's outputs for one block. It is shown `ESTIMATOR_INPUTS`, and nothing else."""
    if steps.rest_s:
        estimator.rest(steps.rest_s, sleep_current_a)
    return estimator.run(**{name: steps.columns[name] for name in ESTIMATOR_INPUTS if name in steps.columns})


def plausible_readings(cell: Cell, pack: Pack) -> dict[str, Plausible]:
    """What the core would accept, at pack level: an average would hide a wild reading from it."""
    limits = cell.limits
    largest_a = (
        impossible_current(cell.capacity_ah, max(limits.max_discharge_a, limits.max_charge_a)) * pack.parallel
    )
    low_v = IMPOSSIBLE_LOW_VOLTAGE * limits.min_voltage_v
    high_v = IMPOSSIBLE_HIGH_VOLTAGE * limits.max_voltage_v
    temperature = Plausible(COLDEST_C, HOTTEST_C, Flag.IMPLAUSIBLE_TEMPERATURE)
    return {
        "current_a": Plausible(-largest_a, largest_a, Flag.IMPLAUSIBLE_CURRENT),
        "voltage_v": Plausible(low_v * pack.series, high_v * pack.series, Flag.IMPLAUSIBLE_VOLTAGE),
        **dict.fromkeys(("cell_min_v", "cell_max_v"), Plausible(low_v, high_v, Flag.IMPLAUSIBLE_VOLTAGE)),
        **dict.fromkeys(("temperature_c", "temperature_min_c", "temperature_max_c"), temperature),
        "ambient_c": Plausible(COLDEST_C, HOTTEST_C),
    }
