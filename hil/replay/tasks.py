"""One log of a batch, as a piece of work that any process can take."""

import glob
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from estimator.errors import CellgaugeError, OutputError
from estimator.files import cannot_write
from hil.replay import receipts
from hil.replay.job import Settings, replay
from hil.replay.summary import Summary


@dataclass(frozen=True)
class Task:
    log: Path
    result: Path | None
    settings: Settings
    digest: str

    def absolute(self) -> "Task":
        """The same task, for a process that works in another folder."""
        reading = self.settings.reading
        if reading.signals is not None and Path(reading.signals).is_file():
            reading = replace(reading, signals=Path(reading.signals).absolute())
        result = self.result and self.result.absolute()
        return Task(self.log.absolute(), result, replace(self.settings, reading=reading), self.digest)


@dataclass(frozen=True)
class Outcome:
    status: Literal["done", "skipped", "failed"]
    summary: Summary | None = None
    error: str | None = None
    unwritable: bool = False
    """The log was not at fault: its result could not be written."""


def perform(task: Task) -> Outcome:
    """Replay the log. Whatever goes wrong stays with this log."""
    try:
        if task.result is None:
            return Outcome("done", replay(task.log, task.settings))
        _prepare(task.result)
        log_stamp = receipts.log_stamp(task.log)  # Before reading, so that a log that grows is done again
        summary = replay(task.log, task.settings, task.result)
        receipts.write_receipt(task.result, task.digest, log_stamp, summary)
    except CellgaugeError as error:
        return Outcome("failed", error=str(error), unwritable=isinstance(error, OutputError))
    except Exception as error:
        return Outcome("failed", error=f"{task.log}: a fault in cellgauge, please report it: {error!r}")
    return Outcome("done", summary)


def died(task: Task) -> Outcome:
    return Outcome(
        "failed",
        error=f"{task.log}: its worker process died. Check the free memory, and run the command again.",
    )


def _prepare(result: Path) -> None:
    """Make the folder, and clear away what a killed worker left half written."""
    try:
        result.parent.mkdir(parents=True, exist_ok=True)
        for scratch in result.parent.glob(f".{glob.escape(result.name)}.*.part"):
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(result, error) from error
