"""Samples at any rate to fixed steps, streaming. docs/replay.md gives the rules."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.pipeline.gaps import split_at_gaps
from hil.pipeline.stretch import LINK_FLAGS, Plausible, Stretch
from hil.samples import Samples

MAX_STEPS = 10**10


@dataclass(frozen=True)
class Steps:
    """A block of consecutive steps."""

    columns: Samples
    """The log's columns and `link_flags`, a row a step, with `time_s` counted from the first sample."""
    first: int
    """Steps since the start or the last key-off. Step 0 marks an instant, and its current moves no charge."""
    rest_s: float = 0.0
    """The key-off just before this block."""


class TooManySteps(InputError):
    """A log past the limit. The stepper does not know the file's name, so callers add it."""


def step_times_s(index: ArrayLike, dt_s: float, start_s: float = 0.0) -> Floats:
    """The time of steps by their number, rounded so that the third of 0.1 s reads 0.3."""
    time_s: Floats = np.round(start_s + np.asarray(index) * dt_s, 6)
    return time_s


def fixed_steps(
    chunks: Iterable[Samples],
    dt_s: float,
    max_gap_s: float | None = None,
    plausible: Mapping[str, Plausible] | None = None,
) -> Iterator[Steps]:
    """Blocks of bounded size. A hole over `max_gap_s` is a key-off; None judges by the pace of the log."""
    stretch = None
    origin_s = offset_s = rest_s = 0.0
    ended_s = None

    def timed(blocks: Iterable[tuple[int, Samples]]) -> Iterator[Steps]:
        for first, columns in blocks:
            time_s = step_times_s(np.arange(first, first + len(columns["current_a"])), dt_s, offset_s)
            if LINK_FLAGS not in columns:
                columns[LINK_FLAGS] = np.zeros(len(time_s))
            yield Steps({"time_s": time_s, **columns}, first, 0.0 if first else rest_s)

    for piece in split_at_gaps(chunks, max_gap_s, dt_s):
        if piece is None:
            assert stretch is not None
            yield from timed(stretch.close())
            ended_s, stretch = offset_s + (stretch.steps - 1) * dt_s, None
            continue
        if stretch is None:
            stretch = Stretch(float(piece["time_s"][0]), dt_s, plausible or {})
            origin_s = stretch.start_s if ended_s is None else origin_s
            offset_s = stretch.start_s - origin_s
            rest_s = 0.0 if ended_s is None else round(offset_s - ended_s, 6)
        _check_span(float(piece["time_s"][-1]) - origin_s, dt_s)
        yield from timed(stretch.add(piece))
    if stretch is not None:
        yield from timed(stretch.close())


def _check_span(span_s: float, dt_s: float) -> None:
    if span_s / dt_s > MAX_STEPS:
        raise TooManySteps(
            f"its time stamps span {span_s:.3g} s, which is over the limit of 10^10 steps of {dt_s:g} s. "
            "Check the time column and its unit (--time-unit), or give a longer --dt."
        )
