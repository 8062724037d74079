"""Logs written on change: each value holds until the next row."""

from collections.abc import Iterable, Iterator
from itertools import filterfalse

import numpy as np

from estimator.arrays import Floats
from hil.logs.log import CHUNK_ROWS, Findings
from hil.samples import Samples, is_voltage

REPEAT_S = 60.0
"""A held value is repeated this often, so that no later stage sees a gap."""
LONGEST_HOLD_S = 31 * 86_400.0


def held(chunks: Iterable[Samples], findings: Findings, over_blanks: bool = True) -> Iterator[Samples]:
    """Repeat each row up to the next one's stamp, where the values then change in an instant.

    With `over_blanks` an empty cell keeps the value before it. A row without a current is not repeated.
    Nor is a voltage or a count of charge, which moves on under a held load and would pass for a new reading.
    """
    last: Samples = {}
    for chunk in chunks:
        if not len(chunk["time_s"]):
            continue
        rows = {name: np.append(last.get(name, []), column) for name, column in chunk.items()}
        if over_blanks:
            rows |= {name: filled(column) for name, column in rows.items() if _is_held(name)}
        yield from _with_repeats(rows, findings)
        last = {name: column[-1:] for name, column in rows.items()}
    if last:
        yield last


def _is_held(name: str) -> bool:
    return name != "discharged_ah" and not is_voltage(name)


def filled(column: Floats) -> Floats:
    """Each NaN replaced by the last reading before it."""
    return column[np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))]


def _with_repeats(rows: Samples, findings: Findings) -> Iterator[Samples]:
    """Every row but the last, each followed by its repeats."""
    time_s, steps_s = rows["time_s"], np.diff(rows["time_s"])
    holds = np.isfinite(rows["current_a"][:-1]) & (steps_s > 0) & (steps_s <= LONGEST_HOLD_S)
    counts = 1 + np.where(holds, np.ceil(steps_s / REPEAT_S), 0).astype(np.int64)
    ends, total = np.cumsum(counts), int(counts.sum())
    findings.repaired["held values, repeated up to the next row"] += total - len(counts)
    for start in range(0, total, CHUNK_ROWS):
        places = np.arange(start, min(start + CHUNK_ROWS, total))
        source = np.searchsorted(ends, places, side="right")
        repeat = places - (ends - counts)[source]
        chunk = {name: column[source] for name, column in rows.items()}
        at_end = (repeat > 0) & (repeat == counts[source] - 1)
        chunk["time_s"] = np.where(at_end, time_s[source + 1], time_s[source] + REPEAT_S * repeat)
        for name in filterfalse(_is_held, chunk):
            chunk[name][repeat > 0] = np.nan
        yield chunk
