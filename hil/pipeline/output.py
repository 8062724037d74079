"""The table that `replay` and `simulate` write."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from estimator.errors import InputError
from hil.logs.writers import table_writer
from hil.pipeline.overlap import write_behind
from hil.pipeline.rows import NEVER_EMPTY, Rows


def steps_per_row(every_s: float | None, dt_s: float) -> int:
    """`--every` in steps."""
    if every_s is None:
        return 1
    steps = max(round(every_s / dt_s), 1)
    if abs(steps * dt_s - every_s) > 1e-6 * every_s:
        raise InputError(
            f"--every {every_s:g} is not a whole number of steps of {dt_s:g} s. "
            f"Give --every {steps * dt_s:g}, or another --dt."
        )
    return steps


@contextmanager
def row_writer(
    path: Path | None, stride: int, keep: Callable[[Rows], None] | None = None
) -> Iterator[Callable[[Rows, int], None]]:
    """Yield a function of a block and its first step's number. Every `stride`-th step is written and kept."""
    with ExitStack() as stack:
        sinks = [keep] if keep else []
        if path is not None:
            sinks.append(
                stack.enter_context(
                    write_behind(stack.enter_context(table_writer(path, never_empty=NEVER_EMPTY)))
                )
            )

        def write_some(rows: Rows, first: int) -> None:
            kept = {name: column[-first % stride :: stride] for name, column in rows.items()}
            if len(kept["time_s"]):
                for sink in sinks:
                    sink(kept)

        yield write_some
