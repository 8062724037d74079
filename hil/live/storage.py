"""Writing the recording, the estimates and the state on a thread of their own."""

import errno
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from estimator.errors import InputError, OutputError
from estimator.files import cannot_write, check_outputs, move
from hil.logs.writers import Write, check_suffix, is_parquet
from hil.pipeline.growing import growing_table, set_aside
from hil.pipeline.notices import Notices
from hil.pipeline.rows import Rows
from hil.pipeline.state_file import start_state_path, write_state
from hil.samples import concatenate

_FLUSH_EVERY_S = 0.2
_BACKLOG_ROWS = 60_000  # Ten minutes at 100 Hz. Behind a slower disk the loop waits, and catches up later


@dataclass(frozen=True)
class Paths:
    out: Path | None = None
    record: Path | None = None
    state: Path | None = None

    def check(self, inputs: Iterable[Path | str | None]) -> None:
        """Refuse now what would otherwise fail once the run is under way."""
        outputs = [path for path in (self.out, self.record, self.state) if path]
        check_outputs([*outputs, self.record and start_state_path(self.record)], inputs)
        for path in filter(None, (self.out, self.record)):
            check_suffix(path)
        if self.record and is_parquet(self.record):
            raise InputError(f"{self.record}: a recording is CSV, which survives a crash. End it in .csv.")
        for path in outputs:
            if not os.access(path if path.exists() else path.resolve().parent, os.W_OK):
                raise cannot_write(path, PermissionError(errno.EACCES, os.strerror(errno.EACCES)))


class Storage:
    """Nothing is written before `start`. A file that fails sets `failure`; the others go on."""

    def __init__(self, paths: Paths, notices: Notices, start_state: dict[str, Any] | None) -> None:
        self.failure: OutputError | None = None
        self.started = False
        self.keeps_state = paths.state is not None
        self._paths, self._notices, self._start_state = paths, notices, start_state
        self._blocks: queue.SimpleQueue[tuple[Rows, Rows]] = queue.SimpleQueue()
        self._added = self._written = 0
        self._states: queue.SimpleQueue[tuple[dict[str, Any], datetime]] = queue.SimpleQueue()
        self._tables: dict[Path, tuple[Write, ExitStack]] = {}
        self._failed: set[Path] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="storage", daemon=True)

    def start(self) -> None:
        if not self.started:
            self.started = True
            self._thread.start()

    def add(self, inputs: Rows, rows: Rows) -> None:
        if not (self._paths.record or self._paths.out):
            return
        while self._added - self._written > _BACKLOG_ROWS:
            self.start()
            time.sleep(0.01)
        self._added += len(rows["time_s"])
        self._blocks.put((inputs, rows))

    def save(self, state: dict[str, Any]) -> None:
        self._states.put((state, datetime.now(UTC)))

    def close(self) -> None:
        """Write all that is waiting."""
        self._closing.set()
        if self.started:
            self._thread.join()

    def _work(self) -> None:
        self._attempt(self._paths.record, self._prepare_recording)
        while not self._closing.wait(_FLUSH_EVERY_S):
            self._flush()
        self._flush()
        for path in self._tables:
            self._attempt(path, lambda path: self._tables[path][1].close())

    def _flush(self) -> None:
        blocks = [self._blocks.get() for _ in range(self._blocks.qsize())]
        if blocks:
            inputs, rows = zip(*blocks, strict=True)
            self._attempt(self._paths.record, lambda path: self._append(path, concatenate(inputs)))
            self._attempt(self._paths.out, lambda path: self._append(path, concatenate(rows)))
            self._written += sum(len(each["time_s"]) for each in rows)
        states = [self._states.get() for _ in range(self._states.qsize())]
        if states:
            self._attempt(self._paths.state, lambda path: write_state(path, *states[-1]))

    def _prepare_recording(self, path: Path) -> None:
        """A recording cannot be made again, so a restart must not overwrite the last one."""
        if path.exists() and not path.is_file():
            return
        start = start_state_path(path)
        if path.exists() and path.stat().st_size:
            kept = set_aside(path)
            self._notices.note(f"{path}: the earlier recording is kept as {kept.name}")
            if start.exists():
                move(start, start_state_path(kept))
        if self._start_state is None:
            start.unlink(missing_ok=True)
        else:
            write_state(start, self._start_state, datetime.now(UTC))
            self._notices.note(f"{path}: the state that it starts from is in {start.name}")

    def _append(self, path: Path, columns: Rows) -> None:
        if path not in self._tables:
            closer = ExitStack()
            self._tables[path] = closer.enter_context(growing_table(path)), closer
        write, closer = self._tables[path]
        with closer:  # A table that fails is closed with its error, so that half a file replaces nothing
            write(columns)
            self._tables[path] = write, closer.pop_all()

    def _attempt(self, path: Path | None, write: Callable[[Path], None]) -> None:
        if path is None or path in self._failed:
            return
        try:
            write(path)
        except (OutputError, OSError) as error:
            self._failed.add(path)
            self.failure = self.failure or (
                cannot_write(path, error) if isinstance(error, OSError) else error
            )
