"""A log in steps of a second, between its key-offs, for the studies that take it whole."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimator.cell import Cell
from estimator.pack import Pack
from hil.loop.estimates import plausible_readings
from hil.loop.stepper import fixed_steps
from hil.samples import Samples, concatenate

STEP_S = 1.0


def stretches(chunks: Iterable[Samples], cell: Cell, pack: Pack) -> Iterator[Samples]:
    """The steps from each key-on to the next key-off. An impossible reading becomes no reading."""
    plausible = plausible_readings(cell, pack)

    def screened(chunk: Samples) -> Samples:
        return chunk | {
            name: np.where((chunk[name] > bounds.low) & (chunk[name] < bounds.high), chunk[name], np.nan)
            for name, bounds in plausible.items()
            if name in chunk
        }

    blocks: list[Samples] = []
    for steps in fixed_steps(map(screened, chunks), STEP_S):
        if blocks and steps.first == 0:
            yield concatenate(blocks)
            blocks = []
        blocks.append(steps.columns)
    if blocks:
        yield concatenate(blocks)
