"""`bench`: scenarios run to a verdict."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from numbers import Integral
from os import PathLike as OsPath
from os import fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl

from estimator.cell import Cell
from estimator.errors import InputError, OutputError
from estimator.pack import Pack
from hil.api import options
from hil.api.frames import LogLike, log_path
from hil.api.listener import listener
from hil.api.options import CellLike, PathLike, as_cell, as_path, call, choice, number, switch
from hil.api.results import Figures, Reported, plain
from hil.bench.connect import Connection
from hil.bench.junit import write_junit
from hil.bench.overrides import read_value
from hil.bench.result import Result, Verdict
from hil.bench.runner import Status
from hil.bench.session import Changes, Session
from hil.bench.suite import Suite, run_suite
from hil.bench.trace import Columns
from hil.logs.writers import check_suffix, write_table
from hil.process import prompt_interpreter
from hil.report import bench_text

if TYPE_CHECKING:
    from hil.report.page import Page

Pairs: TypeAlias = Mapping[str, Any] | Iterable[str] | str
"""A mapping, or 'KEY=VALUE' as the command takes it."""


class Bench(Reported):
    """The verdict of one run, or of a suite."""

    def __init__(self, found: Result | Suite, trace: pl.DataFrame | None, inputs: Sequence[Path]) -> None:
        self.summary: Figures = plain(found.summary())
        """What `--json` prints."""
        self.verdict: Verdict = found.verdict
        self.reason = found.reason
        """Why it ended early, if it did."""
        self.checks: list[Figures] = self.summary["checks"]
        """Each has a `name` and an `outcome`; and a `value`, or in a suite the spread over its seeds."""
        self._found, self._trace, self._inputs = found, trace, inputs

    @property
    def trace(self) -> pl.DataFrame:
        """The table that `--estimates` writes: the device's inputs and answers beside the truth."""
        if self._trace is None:
            raise InputError("a suite keeps no trace unless asked. Give estimates=PATH, or run one seed.")
        return self._trace

    def _page(self) -> "Page":
        from hil.report.bench import run_page, suite_page

        return run_page(self._found) if isinstance(self._found, Result) else suite_page(self._found)

    def __repr__(self) -> str:
        return "\n".join(bench_text.lines(self._found) + bench_text.remarks(self._found))

    def __bool__(self) -> bool:
        """Whether it passed, so that `assert bench(...)` cannot hold by default."""
        return self.verdict == "pass"


class Interrupted(KeyboardInterrupt):
    """A run was stopped by Ctrl-C or a signal. Its files have been written, and `result` has the rest."""

    def __init__(self, result: Bench) -> None:
        self.result = result


@call
def bench(
    scenario: PathLike | Iterable[PathLike],
    device: Any = None,
    *,
    cell: "CellLike | None" = None,
    plant_cell: "CellLike | None" = None,
    pack: Pack | str | None = None,
    soc0: float | None = None,
    ambient: float | None = None,
    dt: float | None = None,
    seed: int | None = None,
    set: Pairs = (),
    log: LogLike | None = None,
    clock: str | None = None,
    seeds: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    serial: PathLike | None = None,
    can: str | None = None,
    signals: PathLike | None = None,
    baud: int | None = None,
    bitrate: int | None = None,
    timeout: float = 10.0,
    reset_command: str | None = None,
    rig: PathLike | None = None,
    energise: bool = False,
    label: Pairs = (),
    junit: PathLike | None = None,
    report: PathLike | None = None,
    record: PathLike | None = None,
    estimates: PathLike | None = None,
    watch: Callable[[Status], None] | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> Bench:
    """Run a scenario's checks on a device, as `cellgauge bench` does. docs/bench.md has every option.

    Args:
        scenario: A bundled name or a file; a list of them is a suite.
        device: An object with `step`, or its class; by default the built-in estimator.
        cell: The built-in estimator's cell. `plant_cell` replaces the battery's too.
        set: Other values of the scenario to replace, as in {"plant.capacity": 0.9}.
        log: A recorded log, as a path or a frame, in place of the rig.
        seeds: Run this many seeds, from `seed` up, on `jobs` processes or a Dask `scheduler`.
        label: Kept with the results, as in {"serial": "A-1042"}.
        watch: Called with the readings of every time step that runs in this process.
        stop: Asked all the time. True ends the run, with the verdict "abort".
    """
    one = isinstance(scenario, str | OsPath) or not isinstance(scenario, Iterable)
    names = [_name("SCENARIO", each) for each in ([scenario] if one else scenario)]  # type: ignore[union-attr]
    if not names:
        raise InputError("no scenario was given. Give a bundled name or a file, or a list of them.")
    changes = Changes(
        _cell(plant_cell),
        None if pack is None else str(Pack.parse(pack)),
        number("--soc0", soc0, options.FRACTION),
        number("--ambient", ambient, options.AMBIENT_C),
        number("--dt", dt, options.DT_S),
        _count("--seed", seed, 0),
        as_pairs("--set", set, read_value),
    )
    connection = Connection(
        serial and _name("--serial", serial),  # type: ignore[arg-type]
        can,
        signals and _name("--signals", signals),  # type: ignore[arg-type]
        _count("--baud", baud, 1),
        _count("--bitrate", bitrate, 1),
        number("--timeout", timeout, (0.01, None)),
        reset_command,
        device,
    )
    pace = choice("--clock", clock, ("lockstep", "real"))
    labels = {key: str(value) for key, value in as_pairs("--label", label, str).items()}
    xml, page, table = (
        as_path("--junit", junit),
        as_path("--report", report),
        as_path("--estimates", estimates),
    )
    seeds, jobs = _count("--seeds", seeds, 1), _count("--jobs", jobs, 1) or 1
    if table:
        check_suffix(table)
    with ExitStack() as stack:
        shared = (
            *(changes, _cell(cell), connection, as_path("--rig", rig), switch("--energise", energise)),
            *(None if pace is None else pace == "lockstep", as_path("--record", record)),
            *(None if log is None else stack.enter_context(log_path(log)), labels),
        )
        sessions = [Session(name, *shared) for name in names]
        inputs = [path for session in sessions for path in session.inputs([xml, page, table])]
        if rig is not None or connection.is_linked:
            stack.enter_context(prompt_interpreter())
        found: Result | Suite
        if one and seeds is None and scheduler is None:
            found = sessions[0].run(stop, listener().note, watch)
            trace: pl.DataFrame | None = _frame(found.trace.columns())
        else:
            found, trace = _suite(sessions, seeds or 1, jobs, scheduler, table is not None, watch, stop)
    result = Bench(found, trace, inputs)
    with _told_if_unwritten(result):
        if xml:
            write_junit(found, xml)
        if table:
            write_table(table, [result.trace.to_dict()])  # type: ignore[list-item]
        if page:
            result.report(page)
    runs = [found] if isinstance(found, Result) else found.runs
    for warning in dict.fromkeys(text for run in runs for text in run.warnings):
        listener().warn(warning)
    if found.verdict == "abort" and not stop():
        raise Interrupted(result)
    return result


def _suite(
    sessions: list[Session],
    seeds: int,
    jobs: int,
    scheduler: str | None,
    keep: bool,
    watch: Callable[[Status], None] | None,
    stop: Callable[[], bool],
) -> tuple[Suite, pl.DataFrame | None]:
    note = listener().note
    if scheduler:
        note(f"Sending the runs to {scheduler}. They wait there until a worker is free.")

    def finished(run: Result, count: int, total: int) -> None:
        note(f"[{count}/{total}] {run.verdict}: {run.name}, seed {run.scenario.seed}")

    suite, tables = run_suite(sessions, seeds, jobs, scheduler, keep, finished, watch, stop)
    frames = [
        _frame(columns).select(
            pl.lit(run.name).alias("scenario"), pl.lit(run.scenario.seed).alias("seed"), pl.all()
        )
        for run, columns in zip(suite.runs, tables, strict=True)
        if keep and run.steps
    ]
    return suite, (pl.concat(frames, how="diagonal") if frames else pl.DataFrame()) if keep else None


@contextmanager
def _told_if_unwritten(result: Bench) -> Iterator[None]:
    """A full disk must not cost the verdict of hours on a battery."""
    try:
        yield
    except OutputError:
        listener().warn(f"the results could not all be written. They were:\n{result!r}")
        raise


def _frame(columns: Columns) -> pl.DataFrame:
    frame = pl.DataFrame(columns, nan_to_null=True)
    return frame.cast({"flags": pl.Int64}, strict=False) if "flags" in columns else frame


def _name(flag: str, value: Any) -> str:
    """A name or a path as it was given: a `Path` would rewrite a URL."""
    return value if isinstance(value, str) else str(as_path(flag, value))


def _cell(cell: "CellLike | None") -> Cell | str | None:
    if cell is None:
        return None
    return fspath(cell) if isinstance(cell, str | OsPath) else as_cell(cell)[0]


def _count(flag: str, value: object, least: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{flag} {value!r}: give a whole number of {least} or more.")
    return int(value)


def as_pairs(flag: str, given: Pairs | None, read: Callable[[str], Any]) -> dict[str, Any]:
    """An option that is given as a mapping, or as texts whose values `read` converts."""
    if isinstance(given, Mapping):
        return {
            str(key): value.tolist() if hasattr(value, "tolist") else value for key, value in given.items()
        }
    pairs = {}
    for text in (
        given if isinstance(given, Iterable) and not isinstance(given, str) else filter(None, [given])
    ):
        key, equals, value = str(text).partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} {text}: give KEY=VALUE.")
        pairs[key.strip()] = read(value)
    return pairs
