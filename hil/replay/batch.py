"""Many logs, each with a result of its own, and one table of them all."""

import csv
import glob
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from estimator.errors import CellgaugeError, InputError, OutputError
from estimator.files import cannot_write, write_text
from hil.replay import receipts, workers
from hil.replay.folders import RESULT, find_logs
from hil.replay.job import Settings, replay
from hil.replay.summary import Summary, Throughput
from hil.text import printable

_FROM_SUMMARY = ("duration_s", "steps", "start_soc")
_FROM_FINAL = ("soc", "soc_sigma", "capacity_ah", "resistance_scale")
_TABLE_COLUMNS = (
    "log",
    "status",
    *_FROM_SUMMARY,
    *(f"final_{name}" for name in _FROM_FINAL),
    *Throughput.model_fields,
    "soc_rmse",
    "voltage_rmse_v",
    "warnings",
    "result",
    "error",
)


@dataclass(frozen=True)
class Task:
    """One log, as a piece of work that any process can take."""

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


@dataclass(frozen=True)
class Entry:
    """One log's line in the table."""

    log: Path
    result: Path | None
    outcome: Outcome

    def described(self) -> dict[str, object]:
        """As `--json` gives it: like a single replay, with a status and any error."""
        outcome = self.outcome
        found = outcome.summary.model_dump() if outcome.summary else {}
        return {
            "log": self.log,
            "status": outcome.status,
            "error": outcome.error,
            "out": self.result,
            **found,
        }


def plan(paths: Sequence[Path], settings: Settings, out: Path | None, suffix: str) -> list[Task]:
    """A task for each log, once it is sure that no result would replace an input."""
    if out is not None and (
        out.is_file() or (out.suffix.lower() in (".csv", ".parquet") and not out.is_dir())
    ):
        raise InputError(f"{out}: with several logs or a folder, --out names a folder, as in --out results.")
    digest = receipts.settings_digest(settings)
    tasks = [
        Task(log, out and out / f"{name}{RESULT}.{suffix}", settings, digest)
        for log, name in find_logs(paths, out).items()
    ]
    if out is not None:
        inputs = {task.log.resolve() for task in tasks}
        results = [task.result for task in tasks if task.result]
        for output in (*results, *map(receipts.receipt_path, results)):
            if output.resolve() in inputs:
                raise InputError(f"{output}: this is also an input. Give --out a folder of its own.")
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(out, error) from error
    return tasks


def run(
    tasks: Sequence[Task], jobs: int, scheduler: str | None, tell: Callable[[Entry], None]
) -> list[Entry]:
    """Every task's entry, in the tasks' order. `tell` gets each as it comes."""
    entries = {}
    for task, outcome in _outcomes(tasks, jobs, scheduler):
        if outcome.summary:
            outcome.summary.log = str(task.log)  # As it was typed, wherever the task ran
        entries[task.log] = Entry(task.log, task.result if outcome.summary else None, outcome)
        tell(entries[task.log])
    return [entries[task.log] for task in tasks]


def _outcomes(tasks: Sequence[Task], jobs: int, scheduler: str | None) -> Iterator[tuple[Task, Outcome]]:
    left = []
    for task in tasks:
        if task.result and (summary := receipts.finished(task.log, task.result, task.digest)):
            yield task, Outcome("skipped", summary)
        else:
            left.append(task)
    sent = [task.absolute() for task in left] if scheduler else left
    typed = {id(moved): task for moved, task in zip(sent, left, strict=True)}
    for task, outcome in workers.run_all(perform, sent, died, jobs, scheduler):
        yield typed[id(task)], outcome


def write_summary_table(path: Path, entries: Sequence[Entry]) -> None:
    text = io.StringIO()
    table = csv.DictWriter(text, _TABLE_COLUMNS, lineterminator="\n")
    table.writeheader()
    table.writerows({name: _as_text(cell) for name, cell in _row(entry).items()} for entry in entries)
    write_text(path, text.getvalue())


def _row(entry: Entry) -> dict[str, object]:
    outcome, summary = entry.outcome, entry.outcome.summary
    row: dict[str, object] = {"log": entry.log, "status": outcome.status, "error": outcome.error}
    if summary is None:
        return row
    row |= summary.model_dump(include={*_FROM_SUMMARY, *Throughput.model_fields, "voltage_rmse_v"})
    row |= {f"final_{name}": summary.final[name] for name in _FROM_FINAL}
    soc_rmse = summary.reference and summary.reference.soc_rmse
    return row | {"soc_rmse": soc_rmse, "warnings": "; ".join(summary.warnings), "result": entry.result}


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name that starts like a formula."""
    if not isinstance(cell, str | Path):
        return cell
    text = printable(str(cell))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
