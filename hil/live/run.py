"""One live run, from opening the link to flushing the files."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimator.api import Estimator
from estimator.cell import Cell
from estimator.errors import CellgaugeError, InputError, LinkError
from estimator.pack import Pack
from hil import samples
from hil.links.link import Link
from hil.live.drivers import DeviceDriver, HostDriver
from hil.live.grid import Grid
from hil.live.intake import Intake
from hil.live.publisher import Publisher
from hil.live.session import Session
from hil.live.storage import Paths, Storage
from hil.live.timeline import DeviceTimeline, HostTimeline
from hil.pipeline.estimates import advance, plausible_readings
from hil.pipeline.notices import Notices
from hil.pipeline.poor_fit import poor_fit_warning
from hil.pipeline.rows import RowMaker
from hil.pipeline.state_file import resume

_WAITING_SAMPLES, _FASTEST_HZ = 10_000, 2000
_DEVICE_BACKLOG = 10_000  # Estimates; a sender that is ahead of real time may read them later
_HOST_BACKLOG_S = 3.0
_HINT_AFTER_S = 5.0


@dataclass(frozen=True)
class Settings:
    cell: Cell
    pack: Pack = field(default_factory=Pack)
    dt_s: float = 0.1
    soc0: float | None = None
    ambient_c: float | None = None
    device_clock: bool = False
    publish: bool = False
    duration_s: float | None = None
    paths: Paths = field(default_factory=Paths)
    soh0: float | None = None
    sleep_current_a: float = 0.0


class LiveRun:
    """Making one compiles the step and opens the link. `status` may be called from any thread."""

    def __init__(self, link: Link, settings: Settings) -> None:
        if settings.device_clock and "time_s" not in link.quantities:
            raise InputError(
                f"{link.name}: --clock device needs time stamps, and this signal map has no time_s. "
                "Leave the option out."
            )
        self.notices = Notices()
        self.settings, self._link = settings, link
        self._estimator = _new_estimator(settings)
        _warm_up(_new_estimator(settings))
        try:
            link.open()
        except LinkError as error:
            raise InputError(str(error)) from error
        self._started_s = time.perf_counter()
        self._intake = Intake(link, self.notices, _WAITING_SAMPLES + round(_FASTEST_HZ * settings.dt_s))
        with ExitStack() as undo:
            undo.callback(link.close)
            self.resumed = self._resume()
            undo.pop_all()
        self._timeline = self._new_timeline()
        start_state = self._estimator.save_state() if self.resumed else None
        self._storage = Storage(settings.paths, self.notices, start_state)
        self._publisher = Publisher(link, self._backlog()) if settings.publish else None
        self._session = Session(
            self._estimator, link, self._timeline, self._storage, self._publisher, settings.sleep_current_a
        )
        self._driver: DeviceDriver | HostDriver = (
            HostDriver(self._session, self._intake, self._timeline, settings.dt_s, self.notices)
            if isinstance(self._timeline, HostTimeline)
            else DeviceDriver(self._session, self._intake)
        )
        self.notices.note(f"{link.name}: listening")

    def run(self, interrupted: Callable[[], bool]) -> None:
        """Step until the duration is over or `interrupted` says so. Whatever ends it, all is flushed."""
        end_s = self._started_s + (math.inf if self.settings.duration_s is None else self.settings.duration_s)

        def stopping() -> bool:
            return interrupted() or time.perf_counter() >= end_s

        self._intake.start()
        try:
            while not stopping() and not self._storage.failure:
                self._driver.turn(stopping)
                self._session.keep_up()
                self._give_hints(time.perf_counter() > self._started_s + _HINT_AFTER_S)
            self._intake.stop()
            self._driver.finish()
            self._session.finish()
            self._give_hints(due=not self.failure(interrupted=interrupted()))
        finally:
            self._intake.stop()
            if self._publisher:
                self._publisher.close()
            self._link.close()
            self._storage.close()

    def failure(self, *, interrupted: bool) -> CellgaugeError | None:
        """Why a run that has ended did not succeed. An interruption is a normal end, even on a dead link."""
        if self._storage.failure or interrupted:
            return self._storage.failure
        if not self._intake.received and (problems := self._link.problems):
            return InputError("\n".join(problems.values()))
        if self._link.heard and not self._intake.received:
            return InputError(self._why_no_samples())
        return self._intake.lost

    def status(self) -> dict[str, Any]:
        """The run so far; at the end, its summary."""
        tally, latest, publisher = self._session.tally, self._session.tally.latest, self._publisher
        deadlines = self._driver.deadlines if isinstance(self._driver, HostDriver) else None
        return {
            "link": self._link.name,
            "connected": self._intake.lost is None,
            "cell": self.settings.cell.name,
            "pack": str(self.settings.pack),
            "dt_s": self.settings.dt_s,
            "clock": "host" if deadlines else "device",
            "resumed": self.resumed,
            "steps": tally.steps,
            "duration_s": latest.get("time_s"),
            "net_ah": tally.net_ah,
            "start_soc": tally.start_soc,
            "soc": latest.get("soc"),
            "final": latest,
            "flags": dict(tally.flags),
            "heard": self._link.heard,
            "samples": self._intake.received,
            "dropped": dict(self._link.rejected),
            "repaired": dict(self._timeline.repaired),
            "link_losses": self._intake.losses,
            "published": publisher.sent if publisher else 0,
            "unpublished": publisher.offered - publisher.sent if publisher else 0,
            "missed_deadlines": deadlines.missed if deadlines else 0,
            "lateness_ms": deadlines.lateness.summary_ms() if deadlines else None,
            "work_ms": self._driver.work.summary_ms(),
            "warnings": list(self.notices.warnings.values()),
        }

    def _resume(self) -> bool:
        settings, path = self.settings, self.settings.paths.state
        resumed = path is not None and resume(
            path, self._estimator, settings.ambient_c, self.notices, settings.sleep_current_a
        )
        for flag, value in (("--soc0", settings.soc0), ("--soh0", settings.soh0)):
            if resumed and value is not None:
                self.notices.note(f"{flag} is not used, as the saved state knows better")
        return resumed

    def _new_timeline(self) -> DeviceTimeline:
        names = [*samples.REQUIRED[1:], *(name for name in samples.OPTIONAL if name in self._link.quantities)]
        if self.settings.device_clock:
            return DeviceTimeline(names, self.settings.dt_s, self.notices)
        return HostTimeline(names, self._link.period_s, self.notices)

    def _backlog(self) -> int:
        return (
            _DEVICE_BACKLOG if self.settings.device_clock else 10 + int(_HOST_BACKLOG_S / self.settings.dt_s)
        )

    def _give_hints(self, due: bool) -> None:
        latest = self._session.tally.latest
        for cause, problem in self._link.problems.items() if due else ():
            self.notices.warn(cause, problem)
        if due and not self._intake.received:
            self.notices.warn("no samples", self._why_no_samples())
        if not latest:
            return
        has_temperature = not (
            latest["temperature_c"] is latest.get("ambient_c") is self.settings.ambient_c is None
        )
        if due and not has_temperature:
            self.notices.warn("temperature", "no temperature has come, so 25 °C is assumed. Give --ambient.")
        if (row := self._session.tally.poor_fit) and "poor fit" not in self.notices.warnings:
            self.notices.warn("poor fit", f"{poor_fit_warning(row, has_temperature)}.")

    def _why_no_samples(self) -> str:
        link = self._link
        if not link.heard:
            return f"{link.name}: nothing has been received. Check the wiring, the sender and the bit rate."
        causes = "".join(f"; {cause}: {count:,}" for cause, count in dict(link.rejected).items())
        return (
            f"{link.name}: there is traffic, but no sample in it (heard: {link.heard:,}{causes}). "
            "Check the bit rate, and give a signal map that fits the sender with --signals."
        )


def _new_estimator(settings: Settings) -> Estimator:
    return Estimator(
        settings.cell,
        pack=settings.pack,
        dt_s=settings.dt_s,
        soc0=settings.soc0,
        ambient_c=settings.ambient_c,
        soh0=settings.soh0,
    )


def _warm_up(estimator: Estimator) -> None:
    """Take every compiled path once, as compiling in mid-run would stall the loop."""
    names = ("current_a", "voltage_v", "temperature_c", "speed_m_s")
    time_s = np.array([0.0, 2.0, 2.5, 4.0]) * estimator.dt_s
    grid, rows = (
        Grid(names, estimator.dt_s, plausible_readings(estimator.cell, estimator.pack)),
        RowMaker(estimator.dt_s),
    )
    for steps in grid.add({"time_s": time_s} | {name: np.ones(len(time_s)) for name in names}):
        rows.rows(steps.columns, advance(estimator, steps))
    estimator.rest(1.0)
