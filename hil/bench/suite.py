"""Several scenarios or seeds, on any workers, and the spread of their results."""

import math
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from estimator.errors import InputError, LinkError
from hil.bench.python_device import device_file
from hil.bench.result import EXIT_CODES, TITLES, Origin, Result, Verdict
from hil.bench.runner import Status
from hil.bench.scoring import Score
from hil.bench.session import Session
from hil.bench.trace import Columns, Trace
from hil.replay.workers import run_all

_NAMED_SEEDS = 12


@dataclass(frozen=True)
class Spread:
    """One check over a scenario's seeds. It fails if any seed fails it; `min` and `max` are its limits."""

    scenario: str
    name: str
    outcome: str
    passed: int
    failed: int
    skipped: int
    lowest: float
    median: float
    highest: float
    min: float | None
    max: float | None
    worst_seed: int | None
    reason: str


@dataclass(frozen=True)
class Series:
    """One scenario's runs, in the order of their seeds."""

    HEADER: ClassVar = ("Outcome", "Check", "Passed", "Lowest", "Median", "Highest", "Limit", "Worst seed")

    session: Session
    runs: list[Result]

    @property
    def name(self) -> str:
        return self.runs[0].name

    @property
    def verdict(self) -> Verdict:
        return gravest(run.verdict for run in self.runs)

    @property
    def failed_seeds(self) -> list[int]:
        return [run.scenario.seed for run in self.runs if run.verdict != "pass"]

    @property
    def worst(self) -> Result:
        """The run that failed most; among equals, the nearest to a limit, in units of that check's spread."""
        margins = np.array([[_margin(score) for score in run.scores] for run in self.runs])
        closeness = np.zeros(len(self.runs))
        varied = [each for each in margins.T if np.isfinite(each).all() and np.ptp(each) > 0.0]
        if varied:
            closeness = -np.min([each / each.std() for each in varied], axis=0)
        ranks = [
            (
                EXIT_CODES[run.verdict],
                bool(run.reason),
                sum(each.outcome == "fail" for each in run.scores),
                near,
            )
            for run, near in zip(self.runs, closeness, strict=True)
        ]
        return self.runs[ranks.index(max(ranks))]

    @property
    def rerun(self) -> str:
        return with_seed(self.session, self.worst.scenario.seed).command()

    @property
    def tally(self) -> str:
        if len(self.runs) == 1:
            return self.runs[0].tally
        failed = self.failed_seeds
        named = ", ".join(map(str, failed[:_NAMED_SEEDS])) + ", ..." * (len(failed) > _NAMED_SEEDS)
        return f"{len(self.runs) - len(failed)} of {len(self.runs)} seeds passed" + f"; not {named}" * bool(
            failed
        )

    def spreads(self) -> list[Spread]:
        return [self._spread(scores) for scores in zip(*(run.scores for run in self.runs), strict=True)]

    def rows(self) -> list[tuple[str, ...]]:
        rows = []
        for each, score in zip(self.spreads(), self.runs[0].scores, strict=True):
            figures = [
                "" if math.isnan(value) else f"{value:.4g}"
                for value in (each.lowest, each.median, each.highest)
            ]
            passed = "" if each.outcome == "skipped" else f"{each.passed}/{len(self.runs)}"
            worst = ": ".join(
                filter(None, ("" if each.worst_seed is None else str(each.worst_seed), each.reason))
            )
            rows.append((each.outcome.upper(), each.name, passed, *figures, score.limits, worst))
        return rows

    def summary(self) -> dict[str, Any]:
        return {
            "scenario": self.name,
            "verdict": self.verdict,
            "seeds": len(self.runs),
            "failed_seeds": self.failed_seeds,
            "worst_seed": self.worst.scenario.seed,
            "rerun": self.rerun,
        }

    def _spread(self, scores: Sequence[Score]) -> Spread:
        counts = Counter(score.outcome for score in scores)
        values = [score.value for score in scores if not math.isnan(score.value)]
        margins = [_margin(score) for score in scores]
        worst = margins.index(min(margins))
        tells = counts["fail"] or (values and min(values) < max(values))
        return Spread(
            self.name,
            scores[0].name,
            "fail" if counts["fail"] else "pass" if counts["pass"] else "skipped",
            counts["pass"],
            counts["fail"],
            counts["skipped"],
            min(values, default=math.nan),
            float(np.median(values)) if values else math.nan,
            max(values, default=math.nan),
            scores[0].min,
            scores[0].max,
            self.runs[worst].scenario.seed if tells else None,
            scores[worst].reason,
        )


@dataclass(frozen=True)
class Suite:
    """Every run that was made. `reason` says why some of those `planned` were not."""

    origin: Origin
    series: list[Series]
    planned: int
    ending: Verdict
    reason: str

    @property
    def runs(self) -> list[Result]:
        return [run for series in self.series for run in series.runs]

    @property
    def verdict(self) -> Verdict:
        return gravest([self.ending, *(series.verdict for series in self.series)])

    @property
    def title(self) -> str:
        return TITLES[self.verdict]

    @property
    def tally(self) -> str:
        return f"{sum(run.verdict == 'pass' for run in self.runs)} of {self.planned} runs passed"

    def summary(self) -> dict[str, Any]:
        """For `--json`."""
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "scenarios": [series.summary() for series in self.series],
            "checks": [asdict(spread) for series in self.series for spread in series.spreads()],
            "runs": [run.summary() for run in self.runs],
            **{key: value for key, value in asdict(self.origin).items() if key != "name"},
        }


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=lambda verdict: EXIT_CODES[verdict])


def with_seed(session: Session, seed: int) -> Session:
    return replace(session, changes=replace(session.changes, seed=seed))


def _margin(score: Score) -> float:
    """How far inside its limits a score is."""
    if math.isnan(score.value):
        return math.inf if score.outcome == "skipped" else -math.inf
    return min(
        math.inf if score.min is None else score.value - score.min,
        math.inf if score.max is None else score.max - score.value,
    )


@dataclass(frozen=True)
class _Task:
    place: tuple[int, int]
    """The number of its scenario, and its seed."""
    session: Session | bytes
    """Pickled here for a worker, so that one which cannot load the device can say so."""
    keep: bool


def run_suite(
    sessions: Sequence[Session],
    seeds: int,
    jobs: int,
    scheduler: str | None,
    keep: bool,
    finished: Callable[[Result, int, int], None],
    watch: Callable[[Status], None] | None,
    stop_requested: Callable[[], bool],
) -> tuple[Suite, list[Columns]]:
    """Each session with `seeds` seeds, from its own up; and each run's table, which is empty unless kept."""
    first, elsewhere = sessions[0], jobs > 1 or scheduler is not None
    _refuse_shared_hardware(first, elsewhere)
    origin = Origin.now("suite", dict(first.labels), first.changes.overrides)
    tasks: list[_Task] = []
    for number, session in enumerate(sessions):
        shared = replace(session, device=replace(session.device, shared=True))
        start = shared.set_up().scenario.seed
        for seed in range(start, start + seeds):
            run = with_seed(_absolute(shared) if scheduler else shared, seed)
            tasks.append(_Task((number, seed), _pickled(run) if elsewhere else run, keep))
    work = _work if elsewhere else partial(_work, stop_requested=stop_requested, watch=watch)
    done: dict[tuple[int, int], tuple[Result, Columns]] = {}
    ending: Verdict = "abort"
    reason = "the suite was stopped before its end."
    try:
        with suppress(KeyboardInterrupt):
            for task, outcome in run_all(work, tasks, _lost, jobs, scheduler):
                done[task.place], result = outcome, outcome[0]
                finished(result, len(done), len(tasks))
                if stop_requested() or result.verdict == "abort":
                    break
                if result.verdict == "error" and first.device.is_linked:
                    raise LinkError("the suite ended at its first rig error.")
    except LinkError as error:
        ending, reason = "error", str(error)
    if len(done) == len(tasks):
        ending, reason = "pass", ""
    series = [
        Series(session, runs)
        for number, session in enumerate(sessions)
        if (runs := [done[place][0] for place in sorted(done) if place[0] == number])
    ]
    return Suite(origin, series, len(tasks), ending, reason), [done[place][1] for place in sorted(done)]


def _refuse_shared_hardware(session: Session, elsewhere: bool) -> None:
    if session.rig is not None:
        raise InputError(
            "a cycler runs one scenario at a time, as each must be told the battery's SOC at its start. "
            "Give one scenario and no --seeds, or join the steps in one file."
        )
    if session.record is not None:
        raise InputError("--record is for one run. Use --estimates, or run the one seed by itself.")
    if session.device.is_linked and elsewhere:
        raise InputError("a device on a link takes one run at a time. Leave out --jobs and --scheduler.")


def _absolute(session: Session) -> Session:
    """With the paths that a cluster's workers need. Bundled names have no suffix."""

    def whole(name: Any) -> Any:
        return str(Path(name).resolve()) if isinstance(name, str) and Path(name).suffix else name

    python = session.device.python
    if file := device_file(python):
        python = f"{file.resolve()}:{python.rpartition(':')[2]}"
    return replace(
        session,
        scenario=whole(session.scenario),
        cell=whole(session.cell),
        changes=replace(session.changes, cell=whole(session.changes.cell)),
        device=replace(session.device, signals=whole(session.device.signals), python=python),
        log=session.log and session.log.resolve(),
    )


def _unsendable(error: Exception) -> InputError:
    return InputError(
        f"--device: other processes cannot load this device: {error}. Define its class at the top of a "
        "module that can be imported, name it as FILE.py:NAME, or leave out --jobs and --scheduler."
    )


def _pickled(session: Session) -> bytes:
    try:
        return pickle.dumps(session)
    except Exception as error:
        raise _unsendable(error) from error


def _work(
    task: _Task,
    stop_requested: Callable[[], bool] = lambda: False,
    watch: Callable[[Status], None] | None = None,
) -> tuple[Result, Columns]:
    try:
        session = pickle.loads(task.session) if isinstance(task.session, bytes) else task.session
    except Exception as error:
        raise _unsendable(error) from error
    result = session.run(stop_requested, watch=watch)
    return replace(result, trace=Trace()), result.trace.columns() if task.keep else {}


def _lost(task: _Task) -> tuple[Result, Columns]:
    raise LinkError(
        f"the worker with seed {task.place[1]} of scenario {task.place[0] + 1} died. Run it by itself. "
        "A script that gives jobs must make its call under: if __name__ == '__main__'."
    )
