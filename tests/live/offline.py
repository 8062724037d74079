"""The live loop's session with no threads and no clock: the test says when each sample arrived."""

import numpy as np

from estimator import Estimator
from hil.links.serial_link import SerialLink
from hil.live.intake import Batch
from hil.live.session import Session
from hil.live.timeline import DeviceTimeline, HostTimeline
from hil.pipeline.notices import Notices
from hil.samples import REQUIRED, concatenate
from tests.cells import made_up_cell


class Kept:
    """A storage that keeps its rows in memory."""

    started, keeps_state = True, False

    def __init__(self):
        self.inputs, self.rows = [], []

    def add(self, inputs, rows):
        self.inputs.append(inputs)
        self.rows.append(rows)


class Offline:
    def __init__(self, estimator=None, link=None, *, device=False, dt_s=0.1):
        estimator = estimator or Estimator(made_up_cell(), dt_s=dt_s)
        link = link or SerialLink("unopened")
        self.notices, self.kept = Notices(), Kept()
        self.timeline = (
            DeviceTimeline(REQUIRED[1:], dt_s, self.notices)
            if device
            else HostTimeline(REQUIRED[1:], link.period_s, self.notices)
        )
        self.session = Session(estimator, link, self.timeline, self.kept, None)

    def play(self, samples, arrivals_s):
        """Samples that arrive together are one batch."""
        starts = np.flatnonzero(np.diff(arrivals_s, prepend=-np.inf))
        for first, stop in zip(starts, [*starts[1:], len(samples)], strict=True):
            self.session.feed([Batch(arrivals_s[first], samples[first:stop])])
        return self

    def column(self, name):
        return concatenate(self.kept.rows)[name]

    @property
    def charge_as(self):
        return 3600 * self.session.tally.net_ah
