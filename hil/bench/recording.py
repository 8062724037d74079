"""A run as a canonical log, written as it goes so that a crash loses little."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from hil.bench.scenario import Scenario
from hil.bench.trace import Trace
from hil.logs.writers import Write
from hil.pipeline.growing import growing_table, set_aside
from hil.samples import REQUIRED, Samples

_WRITE_EVERY_S = 2.0


def as_log(trace: Trace, scenario: Scenario, simulated: bool, first: int = 0) -> Samples:
    """What the device was sent from row `first` on, with the rig's own ambient and count of charge."""
    log = {name: trace.column("sample", name, first) for name in (*REQUIRED, *scenario.signals)}
    log["time_s"] = np.round(trace.column("truth", "time_s", first), 6)
    log.setdefault("ambient_c", trace.column("truth", "ambient_c", first))
    log["discharged_ah"] = np.round(trace.column("truth", "discharged_ah", first), 9)
    if len(clock_s := trace.column("truth", "clock_s", first)) and np.isfinite(clock_s).all():
        # Instruments take their time, so a cycler says when each step really ended and each setting began.
        log["time_s"] = np.round(clock_s, 6)
        log["set_at_s"] = np.round(trace.column("truth", "set_at_s", first), 6)
    if simulated:
        log["reference_soc"] = np.round(trace.column("truth", "soc", first), 7)
    return log


@contextmanager
def recording(
    path: Path, trace: Trace, scenario: Scenario, simulated: bool, announce: Callable[[str], None]
) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each row. The file is left alone until there is a row for it."""
    write: Write | None = None
    written, written_at = 0, 0.0

    def flush() -> None:
        nonlocal write, written, written_at
        if write is None:
            # Hours on a real battery cannot be had again.
            if not simulated and path.is_file() and path.stat().st_size:
                announce(f"{path}: the earlier recording is kept as {set_aside(path).name}")
            write = stack.enter_context(growing_table(path))
        first, written, written_at = written, trace.rows, time.monotonic()
        write(as_log(trace, scenario, simulated, first))

    def keep_up() -> None:
        if write is None or time.monotonic() - written_at > _WRITE_EVERY_S:
            flush()

    with ExitStack() as stack:
        yield keep_up
        if written < trace.rows:
            flush()
