"""What `replay`, `simulate` and `demo` share: options, progress and the printed summary."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hil.api.options import INTERVAL_S
from hil.cli import console
from hil.cli.options import number

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

    from hil.replay.summary import Summary
    from hil.report.replay_text import Figure

_EPISODES_PRINTED = 12


def _seconds(flag: str, help: str) -> object:
    return number(flag, INTERVAL_S, help, metavar="SECONDS")


Every = Annotated[float | None, _seconds("--every", "Seconds between output rows; by default, every step.")]
MaxGap = Annotated[
    float | None,
    _seconds("--max-gap", "A longer hole in the log is a key-off; by default, judged by the log's own pace."),
]


@contextmanager
def progress_bar(*columns: "str | ProgressColumn") -> Iterator["Progress"]:
    """On standard error, if that is a terminal. It vanishes at the end."""
    from rich.console import Console
    from rich.progress import Progress

    quiet = not sys.stderr.isatty()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=quiet) as bar:
        yield bar


def print_remarks(log: Path, notes: Iterable[str], warnings: Iterable[str]) -> None:
    console.Terminal().remarks(log, notes, warnings)


def print_figures(figures: Iterable["Figure"]) -> None:
    console.table([f"  {figure.label}", figure.value, figure.detail] for figure in figures)


def print_summary(summary: "Summary") -> None:
    from hil.report import replay_text as text

    console.say(f"{Path(summary.log).name}: {text.replay_title(summary)}")
    print_figures(text.replay_figures(summary))
    if summary.reference:
        console.say(f"The reference is {summary.reference.source}.")
    if summary.flags:
        console.say("Flags: " + ", ".join(f"{row[0]} {row[2]}" for row in text.flag_table(summary)[1]))
    if summary.episodes:
        header, rows = text.episode_table(summary.episodes, summary.start_unix_s)
        console.say("")
        console.table(rows[:_EPISODES_PRINTED], header)
        if len(rows) > _EPISODES_PRINTED:
            console.say(f"and {len(rows) - _EPISODES_PRINTED:,} more, which --report and --json list")


def print_written(*paths: Path | None) -> None:
    for path in filter(None, paths):
        console.say(f"Wrote {path}")
