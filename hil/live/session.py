"""What one live run does with its samples: step, estimate, publish, record and save."""

import math
import time
from collections.abc import Iterable, Sequence

import numpy as np

from estimator.api import Estimator
from estimator.arrays import Floats
from estimator.errors import InputError
from estimator.flags import Flag
from hil.links.link import ERROR_FRAMES, Link
from hil.live.grid import SAMPLE_TIME, Grid
from hil.live.intake import Batch
from hil.live.publisher import Publisher
from hil.live.storage import Storage
from hil.live.tally import Tally
from hil.live.timeline import DeviceTimeline
from hil.pipeline.estimates import advance, plausible_readings
from hil.pipeline.pack_check import check_pack_voltage
from hil.pipeline.reference import Reference
from hil.pipeline.rows import RowMaker
from hil.pipeline.stepper import Steps
from hil.pipeline.stretch import LINK_FLAGS
from hil.signals.rules import INVALID

_SAVE_EVERY_S = 2.0
_ENOUGH_READINGS, _ENOUGH_S = 20, 3.0


class FirstVoltages:
    """Checks --pack against a stream. A few readings may be spikes, so they never refuse it."""

    def __init__(self, estimator: Estimator, source: str) -> None:
        self._estimator, self._source = estimator, source
        self._voltages_v: list[float] = []
        self._since_s = math.nan

    def add(self, voltage_v: Floats) -> None:
        self._since_s = time.perf_counter() if math.isnan(self._since_s) else self._since_s
        self._voltages_v += voltage_v[np.abs(voltage_v) > 0.0].tolist()

    def fit(self, *, last_chance: bool = False) -> bool:
        """False while it is too early to tell; an error once the pack is ruled out."""
        final = last_chance or time.perf_counter() > self._since_s + _ENOUGH_S
        try:
            check_pack_voltage(self._voltages_v, self._estimator.cell, self._estimator.pack, self._source)
        except InputError:
            if final or len(self._voltages_v) >= _ENOUGH_READINGS:
                raise
            return False
        return final or bool(self._voltages_v)


class Session:
    """Knows no clock for its steps: a driver feeds it, or lets it coast."""

    def __init__(
        self,
        estimator: Estimator,
        link: Link,
        timeline: DeviceTimeline,
        storage: Storage,
        publisher: Publisher | None,
        sleep_current_a: float = 0.0,
    ) -> None:
        self.tally = Tally(estimator.dt_s)
        self.storage, self.publisher = storage, publisher
        self._estimator, self._link, self._timeline = estimator, link, timeline
        self._grid = Grid(timeline.names, estimator.dt_s, plausible_readings(estimator.cell, estimator.pack))
        self._rows = RowMaker(estimator.dt_s)
        self._reference = Reference(estimator.cell, estimator.pack, start_soc=None)
        self._first_voltages = FirstVoltages(estimator, link.name)
        self._sleep_current_a = sleep_current_a
        self._pending_flags = 0
        self._damaged = 0
        self._saved_s = -math.inf

    def flag(self, flag: Flag) -> None:
        """Raise a flag on the next steps that are taken together."""
        self._pending_flags |= flag.value

    def feed(self, batches: Sequence[Batch]) -> None:
        if batches:
            samples = self._timeline.place(batches)
            if not self.storage.started:
                self._first_voltages.add(samples["voltage_v"])
                self._check_pack()
            self._take(self._grid.add(samples))

    def coast(self, count: int) -> None:
        self._take(self._grid.coast(count))

    def keep_up(self) -> None:
        """What is due by the clock."""
        self._check_pack()
        if time.perf_counter() > self._saved_s + _SAVE_EVERY_S:
            self._save()

    def finish(self) -> None:
        """Take the last step, and save the state."""
        self._take(self._grid.finish())
        if self.tally.steps:
            self._check_pack(last_chance=True)
        self._save()

    def _check_pack(self, *, last_chance: bool = False) -> None:
        # Files wait for this, so that a run with the wrong pack leaves them as they were.
        if not self.storage.started and self._first_voltages.fit(last_chance=last_chance):
            self.storage.start()

    def _save(self) -> None:
        if self.tally.steps and self.storage.keeps_state:
            self._saved_s = time.perf_counter()
            self.storage.save(self._estimator.save_state())

    def _take(self, blocks: Iterable[Steps]) -> None:
        # A sound frame that says 'not available' is a missing reading, which the stale flags tell of.
        # The sender repeats what an error frame destroyed.
        rejected = dict(self._link.rejected)
        damaged = sum(count for cause, count in rejected.items() if cause not in (INVALID, ERROR_FRAMES))
        before = self.tally.steps
        if damaged > self._damaged:
            self._damaged = damaged
            self.flag(Flag.CORRUPT_INPUT)
        for steps in blocks:
            self._run(steps)
        if self.tally.steps > before:
            self._pending_flags = 0

    def _run(self, steps: Steps) -> None:
        inputs = steps.columns
        sender_s = inputs.pop(SAMPLE_TIME) + self._timeline.sender_ahead_s
        link_flags = inputs[LINK_FLAGS].astype(np.int32) | (self._pending_flags & Flag.OVERRUN.value)
        link_flags[0] |= self._pending_flags
        self._pending_flags &= Flag.OVERRUN.value
        inputs[LINK_FLAGS] = link_flags.astype(float)
        rows = self._rows.rows(inputs, advance(self._estimator, steps, self._sleep_current_a))
        if (reference_soc := self._reference.follow(inputs, rows)) is not None:
            rows["reference_soc"] = reference_soc
        if self.publisher:
            self.publisher.add(rows | {"time_s": sender_s})
        self.storage.add(inputs | {LINK_FLAGS: link_flags}, rows)
        del inputs[LINK_FLAGS]
        self.tally.add(inputs | rows, opening=steps.first == 0)
