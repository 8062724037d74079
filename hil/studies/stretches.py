"""A log in steps of a second, between its key-offs, for the studies that take it whole."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimator.cell import Cell
from estimator.errors import InputError
from estimator.pack import Pack
from hil.pipeline.estimates import plausible_readings
from hil.pipeline.pack_check import check_pack_voltage
from hil.pipeline.stepper import fixed_steps
from hil.samples import Samples, concatenate

STEP_S = 1.0


def check_scale(samples: Samples, cell: Cell, pack: Pack, source: object) -> None:
    """Refuse a log whose usual voltage or current this pack cannot have, before it is screened away."""
    check_pack_voltage(samples["voltage_v"], cell, pack, source)
    size_a = np.abs(samples["current_a"][np.isfinite(samples["current_a"])])
    large_a = float(np.percentile(size_a, 90)) if len(size_a) else 0.0
    if large_a >= plausible_readings(cell, pack)["current_a"].high:
        raise InputError(
            f"{source}: the current is often {large_a:.4g} A, which a {pack} pack of {cell.name} cells "
            "cannot carry. Check --cell, --pack and the unit of the current."
        )


def stretches(
    chunks: Iterable[Samples], cell: Cell, pack: Pack, max_gap_s: float | None = None
) -> Iterator[Samples]:
    """The steps from each key-on to the next key-off. An impossible reading becomes no reading."""
    plausible = plausible_readings(cell, pack)

    def screened(chunk: Samples) -> Samples:
        return chunk | {
            name: bounds.screened(chunk[name]) for name, bounds in plausible.items() if name in chunk
        }

    blocks: list[Samples] = []
    for steps in fixed_steps(map(screened, chunks), STEP_S, max_gap_s):
        if blocks and steps.first == 0:
            yield concatenate(blocks)
            blocks = []
        blocks.append(steps.columns)
    if blocks:
        yield concatenate(blocks)
