"""When steps are taken: on the host's deadlines, or as the sender's samples come."""

import math
import time
from collections.abc import Callable

from estimator.flags import Flag
from hil.live.intake import POLL_S, Intake
from hil.live.session import Session
from hil.live.timeline import HostTimeline
from hil.live.timing import Deadlines, Histogram
from hil.pipeline.notices import Notices

_LAST_SILENCE_SHARE = 0.25  # Of the usual patience: at the end of a run, no late sample is worth waiting for


class DeviceDriver:
    """A step is taken, and published, as soon as its sample is in. Silence stops time."""

    def __init__(self, session: Session, intake: Intake) -> None:
        self.work = Histogram()
        self._session, self._intake = session, intake

    def turn(self, stopping: Callable[[], bool]) -> None:
        if batches := self._intake.take(POLL_S):
            began_s = time.perf_counter()
            self._session.feed(batches)
            self.work.add(time.perf_counter() - began_s)

    def finish(self) -> None:
        """Use what the intake, now stopped, still holds."""
        self._session.feed(self._intake.take())


class HostDriver:
    """At each deadline, the steps whose samples are in. Once a silence has lasted, the estimate coasts."""

    def __init__(
        self, session: Session, intake: Intake, timeline: HostTimeline, dt_s: float, notices: Notices
    ) -> None:
        self.work = Histogram()
        self.deadlines = Deadlines(dt_s)
        self._session, self._intake, self._timeline = session, intake, timeline
        self._dt_s, self._notices = dt_s, notices
        self._coasted = 0

    def turn(self, stopping: Callable[[], bool]) -> None:
        if self.deadlines.wait(stopping) and not math.isnan(self._timeline.heard_s):
            self._session.flag(Flag.OVERRUN)
            self._notices.warn(
                "overrun",
                "the loop missed a deadline and caught up; no sample's charge is lost. Such steps are "
                "flagged 'overrun'. If it keeps happening, give a longer --dt or unload the computer.",
            )
        began_s, before = time.perf_counter(), self._session.tally.steps
        self._step(self._timeline.patience_s)
        if self._session.publisher and self._session.tally.steps == before:
            self._session.publisher.repeat()
        self.work.add(time.perf_counter() - began_s)

    def finish(self) -> None:
        """Use what the intake, now stopped, still holds."""
        self._step(_LAST_SILENCE_SHARE * self._timeline.patience_s)

    def _step(self, patience_s: float) -> None:
        # Read before the batches are taken, so that whatever came before this time is among them.
        quiet_at_s = self._intake.quiet_at_s()
        if batches := self._intake.take():
            self._coasted = 0
            self._session.feed(batches)
        heard_s = self._timeline.heard_s
        if self._coasted or quiet_at_s > heard_s + patience_s:
            due = int((min(time.perf_counter(), quiet_at_s + 3.0 * POLL_S) - heard_s) / self._dt_s)
            self._coast(due - self._coasted)

    def _coast(self, count: int) -> None:
        if count > 0:
            self._notices.warn(
                "silence", f"{self._intake.link.name}: the samples stopped. The estimate coasts."
            )
            self._timeline.pause()
            self._session.coast(count)
            self._coasted += count
