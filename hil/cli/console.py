"""What commands print: results on standard output, everything else on standard error."""

import io
import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from estimator.errors import OutputError
from hil.api.listener import Listener
from hil.api.results import plain
from hil.text import printable


def tolerate_narrow_encodings() -> None:
    """A degree sign must not crash a legacy console."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def show_estimator_notes() -> None:
    """Pass on what the estimator logs, such as that it is compiling."""
    logger = logging.getLogger("estimator")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Notes()]


def say(text: str) -> None:
    """A line of the result."""
    _write(printable(text))


def _write(line: str) -> None:
    """A reader that has left, as `head` does, changes neither the work nor the exit code."""
    try:
        print(line, flush=True)
    except OSError as error:
        # Otherwise the interpreter fails again when it flushes at exit.
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise OutputError(
                f"standard output: cannot write: {error.strerror}. Check the free space."
            ) from error


def note(text: str) -> None:
    """Progress, or something that was assumed."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"warning: {text}")


@contextmanager
def stages() -> Iterator[Callable[[str], None]]:
    """Progress through work of unknown length: a spinner on a terminal, else a line for each stage."""
    from rich.console import Console

    shown = ""
    with Console(stderr=True).status("") as spinner:

        def show(stage: str) -> None:
            nonlocal shown
            spinner.update(stage)
            if stage != shown and not sys.stderr.isatty():
                note(f"{stage}...")
            shown = stage

        yield show


class Terminal(Listener):
    """Prints what a call has to say."""

    def note(self, text: str) -> None:
        note(text)

    def warn(self, text: str) -> None:
        warn(text)

    def stages(self) -> AbstractContextManager[Callable[[str], None]]:
        return stages()

    def progress(self) -> AbstractContextManager[Callable[[str], None]]:
        return stages() if sys.stderr.isatty() else super().progress()


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
    """Aligned columns, never wrapped, so that they can be piped."""
    lines = [[str(cell) for cell in row] for row in ([header, *rows] if header else rows)]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def print_json(result: Mapping[str, object]) -> None:
    """One strict JSON object; a number that is not finite becomes null."""
    _write(json.dumps(plain(result), indent=2, allow_nan=False))
