"""Replay's resampling, for a stream that cannot be looked ahead in and that may fall silent."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from estimator.flags import Flag
from hil.pipeline.gaps import rows_of, stream_key_offs
from hil.pipeline.stepper import Steps, step_times_s
from hil.pipeline.stretch import BLOCK_STEPS, LINK_FLAGS, Plausible, Stretch, link_flags
from hil.samples import Samples, concatenate

SAMPLE_TIME = "sample_time_s"
"""The column that gives each step's time on the samples' timeline, which a silence shifts."""

_ON_STEP = 1e-3


class Grid:
    """Gives each step as soon as a sample at or past its time is in. Its steps replay unchanged."""

    def __init__(self, names: Sequence[str], dt_s: float, plausible: Mapping[str, Plausible]) -> None:
        self._names, self._dt_s, self._plausible = names, dt_s, plausible
        self._stretch: Stretch | None = None
        self._last: Samples | None = None  # The latest sample; None at the start and after a break
        self._key_offs = stream_key_offs(dt_s)
        self._start_s = self._rest_s = 0.0  # Of the latest key-off's end
        self._steps = 0  # Since then
        self._stepped_s = 0.0  # The latest step, on the samples' timeline
        self._repeats = 0  # Steps at the start of the stretch that have been given before
        self._coasting = False

    def add(self, samples: Samples) -> Iterator[Steps]:
        """The steps that these samples complete."""
        self._coasting = False
        first, previous_s = 0, math.nan if self._last is None else self._last["time_s"][0]
        for row in self._key_offs.find(samples["time_s"], previous_s)[0]:
            if row > first:
                yield from self._extend(rows_of(samples, slice(first, row)))
            yield from self.finish()
            ended_s = self._start_s + (self._steps - 1) * self._dt_s
            self._start_s = round(ended_s + samples["time_s"][row] - self._stepped_s, 6)
            self._rest_s, self._steps, first = round(self._start_s - ended_s, 6), 0, row
        yield from self._extend(rows_of(samples, slice(first, None)))

    def finish(self) -> Iterator[Steps]:
        """Complete the step in progress, by holding the last current to its end."""
        if self._stretch is not None and self._last is not None:
            end_s = self._stretch.start_s + math.ceil(self._position() - _ON_STEP) * self._dt_s
            if end_s > self._last["time_s"][0] + _ON_STEP * self._dt_s:
                held = self._blank(1) | {"time_s": np.array([end_s]), "current_a": self._last["current_a"]}
                yield from self._numbered(self._stretch.add(held))
            yield from self._numbered(self._stretch.close())
        self._stretch = self._last = None

    def coast(self, count: int) -> Iterator[Steps]:
        """Steps without readings.

        The first has a current of zero, or the estimator would hold the last one for a while, and charge
        would count twice if the samples turn out to be merely late.
        """
        yield from self.finish()
        for done in range(0, count, BLOCK_STEPS):
            columns = self._blank(min(count - done, BLOCK_STEPS))
            columns[LINK_FLAGS] = np.full(len(columns["current_a"]), float(Flag.STALE_CURRENT))
            if not self._coasting:
                columns["current_a"][0], self._coasting = 0.0, True
            yield self._block(columns, self._stepped_s + self._dt_s)

    def _extend(self, samples: Samples) -> Iterator[Steps]:
        if self._stretch is None:
            self._repeats = int(self._last is not None)
            samples = samples if self._last is None else concatenate([self._last, samples])
            self._stretch = Stretch(float(samples["time_s"][0]), self._dt_s, self._plausible)
        self._last = rows_of(samples, slice(-1, None))
        step = round(self._position())
        on_step = abs(self._position() - step) <= _ON_STEP
        if on_step:
            samples["time_s"][-1] = self._stretch.start_s + step * self._dt_s
            np.minimum(samples["time_s"], samples["time_s"][-1], out=samples["time_s"])
        yield from self._numbered(self._stretch.add(samples))
        if on_step and self._stretch.steps <= step:
            # The stretch would wait for the next sample, but a sender in lockstep is waiting for this step.
            yield from self._numbered(self._stretch.close())
            self._stretch = None

    def _position(self) -> float:
        assert self._stretch is not None and self._last is not None
        return float(self._last["time_s"][0] - self._stretch.start_s) / self._dt_s

    def _numbered(self, blocks: Iterable[tuple[int, Samples]]) -> Iterator[Steps]:
        assert self._stretch is not None
        for first, columns in blocks:
            known = max(self._repeats - first, 0)
            if len(columns["current_a"]) > known:
                first_s = self._stretch.start_s + (first + known) * self._dt_s
                yield self._block(rows_of(columns, slice(known, None)), first_s)

    def _block(self, columns: Samples, first_s: float) -> Steps:
        first, index = self._steps, np.arange(len(columns["current_a"]))
        timed = {"time_s": step_times_s(first + index, self._dt_s, self._start_s)}
        timed |= {name: columns[name] for name in self._names}
        timed[LINK_FLAGS] = link_flags(timed | columns).astype(float)
        timed[SAMPLE_TIME] = first_s + index * self._dt_s
        self._steps += len(index)
        self._stepped_s = float(timed[SAMPLE_TIME][-1])
        return Steps(timed, first, 0.0 if first else self._rest_s)

    def _blank(self, count: int) -> Samples:
        return {name: np.full(count, np.nan) for name in self._names}
