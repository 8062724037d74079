"""Two tables of estimates, matched by time and judged column by column."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from estimator import stored
from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.plain_table import read_named_columns
from hil.pipeline.errors import Errors
from hil.pipeline.reference import SETTLING_S
from hil.pipeline.rows import ESTIMATES
from hil.samples import ESTIMATOR_INPUTS, Samples

FRACTIONS = ("soc", "soc_sigma", "soe", "soh", "soc_min", "soc_max", "soc_display")
FRACTION_TOLERANCE = 0.001
_RELATIVE_TOLERANCE = 0.01  # Of a column's largest value
_LEAST_TOLERANCE = 0.001  # A CAN frame resolves no finer, and 1% of a column near zero would be its noise
STRAY_SHARE = 0.001  # Of the rows: two builds may pass a threshold a step apart
_SAME_TIME_S = 5e-4
_KNOWN = (*ESTIMATES, "range_km")

Indices = NDArray[np.intp]


class Difference(BaseModel):
    """One column, as B less A. For `flags`, `largest` is the share of the rows that differ."""

    column: str
    largest: float | None
    at_s: float | None
    rms: float | None
    tolerance: float
    one_sided_rows: int
    """Rows with a value in one table only."""
    same: bool


class Side(BaseModel):
    """One of the tables."""

    path: str
    rows: int
    uncovered_rows: int
    """Rows at times of which the other table says nothing."""
    soc_rmse: float | None
    """Against its own `reference_soc`."""


class Summary(BaseModel):
    """`--json` prints these fields under these names."""

    same: bool
    a: Side
    b: Side
    matched_rows: int
    columns: list[Difference]
    warnings: list[str]


@dataclass(frozen=True)
class Comparison:
    summary: Summary
    runs: int
    run: int
    """Of several runs in a table, the one in which the SOC differs most, counted from 0."""
    a: Samples
    b: Samples
    """The matched rows of that run."""


def parse_tolerances(texts: Iterable[str]) -> dict[str, float]:
    """`--tolerance` by column. A bare number is for all of `FRACTIONS`, under the name ''."""
    tolerances = {}
    for text in texts:
        column, _, number = text.rpartition("=")
        try:
            tolerances[column.strip().lower()] = value = float(number)
        except ValueError:
            value = np.nan
        if not value >= 0.0:
            raise InputError(f"--tolerance {text}: give a number of 0 or more, as in 0.002 or usable_wh=5.")
    return tolerances


def compare(path_a: Path, path_b: Path, tolerances: Mapping[str, float]) -> Comparison:
    """Every estimate that both tables have is judged, and any other column that `tolerances` names."""
    a, b = _read(path_a, tolerances), _read(path_b, tolerances)
    shared = [name for name in a if name in b]
    for name in tolerances.keys() - {"", *shared}:
        raise InputError(
            f"--tolerance {name}: not a column of both tables.{stored.suggestion(name, set(shared))}"
        )
    runs_a, runs_b = _runs(a["time_s"]), _runs(b["time_s"])
    if len(runs_a) != len(runs_b):
        raise InputError(
            f"{path_a} holds {len(runs_a)} runs and {path_b} {len(runs_b)}, going by where time_s starts "
            "again. Give tables of the same runs, each in order of time."
        )
    matches = [_match(a["time_s"], b["time_s"], *runs) for runs in zip(runs_a, runs_b, strict=True)]
    rows_a, rows_b = (np.concatenate(side) for side in zip(*matches, strict=True))
    if not len(rows_a):
        raise InputError(f"{path_a} and {path_b} have no time_s in common. Make both with the same --dt.")

    def difference(name: str) -> Difference:
        tolerance = tolerances.get(name, tolerances.get("") if name in FRACTIONS else None)
        return _difference(name, a["time_s"][rows_a], a[name][rows_a], b[name][rows_b], tolerance)

    columns = [difference(name) for name in shared if name in _KNOWN or name in tolerances]
    side_a = _side(path_a, a, _uncovered(a["time_s"], b["time_s"], runs_a, runs_b))
    side_b = _side(path_b, b, _uncovered(b["time_s"], a["time_s"], runs_b, runs_a))
    warnings = [*_side_warnings(side_a, a, b), *_side_warnings(side_b, b, a)]
    if unlike := [name for name in ESTIMATOR_INPUTS if name in shared and not difference(name).same]:
        warnings.append(f"the two runs were not given the same inputs: {', '.join(unlike)}")
    same = all(each.same for each in columns) and not side_a.uncovered_rows + side_b.uncovered_rows
    summary = Summary(
        same=same, a=side_a, b=side_b, matched_rows=len(rows_a), columns=columns, warnings=warnings
    )
    apart = [np.nan_to_num(abs(b["soc"][in_b] - a["soc"][in_a])).max(initial=-1.0) for in_a, in_b in matches]
    run = int(np.argmax(apart))
    shown = [
        {name: column[rows] for name, column in table.items()}
        for table, rows in zip((a, b), matches[run], strict=True)
    ]
    return Comparison(summary, len(matches), run, *shown)


def _read(path: Path, also: Iterable[str]) -> Samples:
    """A column with no value at all is kept: a device that never answers differs from one that does."""
    wanted = {"time_s", "reference_soc", *_KNOWN, *ESTIMATOR_INPUTS, *also} - {""}
    found, columns = read_named_columns(path, lambda header: header.text.lower() in wanted, "time_s and soc")
    empty, table = np.full(len(next(iter(columns.values()))), np.nan), {}
    for header in found.headers:
        if (name := header.text.lower()) in table:
            raise InputError(f"{path}: two columns are named {name}. Rename or remove one.")
        if name in wanted:
            table[name] = columns.get(header, empty)
    for name in ("time_s", "soc"):
        if name not in table:
            raise InputError(
                f"{path}: has no column {name}, so it is not a table of estimates. Give what "
                "'replay --out', 'run --out', 'bench --estimates' or the exported C's replay wrote."
            )
    if not np.isfinite(table["time_s"]).all():
        raise InputError(f"{path}: a row has no time_s. Remove it, or give it its time.")
    return table


def _runs(time_s: Floats) -> list[Indices]:
    """The rows of each run. Time starts again at each seed and scenario of a suite."""
    return np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(time_s) < 0.0) + 1)


def _nearest(times_s: Floats, wanted_s: Floats) -> Indices:
    return np.searchsorted(0.5 * (times_s[1:] + times_s[:-1]), wanted_s)


def _match(a_s: Floats, b_s: Floats, rows_a: Indices, rows_b: Indices) -> tuple[Indices, Indices]:
    """The rows of one run that have the same time in both tables. Rows that share a time pair in order."""
    a_s, b_s = a_s[rows_a], b_s[rows_b]
    repeat = np.arange(len(a_s)) - np.searchsorted(a_s, a_s)
    partner = np.minimum(np.searchsorted(b_s, a_s - _SAME_TIME_S) + repeat, len(b_s) - 1)
    close = abs(b_s[partner] - a_s) <= _SAME_TIME_S
    return rows_a[close], rows_b[partner[close]]


def _uncovered(own_s: Floats, other_s: Floats, own_runs: list[Indices], other_runs: list[Indices]) -> int:
    """A table with fewer rows, as from --every, still covers the times between them."""
    count = 0
    for own, other in zip(own_runs, other_runs, strict=True):
        wanted_s, times_s = own_s[own], other_s[other]
        spacing_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
        distance_s = abs(times_s[_nearest(times_s, wanted_s)] - wanted_s)
        count += int(np.count_nonzero(distance_s > spacing_s + _SAME_TIME_S))
    return count


def _difference(name: str, time_s: Floats, a: Floats, b: Floats, tolerance: float | None) -> Difference:
    both = np.isfinite(a) & np.isfinite(b)
    one_sided = int(np.count_nonzero(np.isfinite(a) != np.isfinite(b)))
    apart = abs(b[both] - a[both])
    tolerance = _usual_tolerance(name, a[both]) if tolerance is None else tolerance
    largest = at_s = rms = None
    if len(apart) and name == "flags":
        largest, at_s = float(np.mean(apart > 0.0)), time_s[both][np.argmax(apart > 0.0)]
    elif len(apart):
        largest, at_s, rms = float(apart.max()), time_s[both][apart.argmax()], np.sqrt(np.mean(apart**2))
    strays = 0.0 if tolerance == 0.0 else len(a) if np.isinf(tolerance) else STRAY_SHARE * len(a)
    return Difference(
        column=name,
        largest=largest,
        at_s=at_s if largest else None,
        rms=rms,
        tolerance=tolerance,
        one_sided_rows=one_sided,
        same=(largest or 0.0) <= tolerance and one_sided <= strays,
    )


def _usual_tolerance(name: str, values: Floats) -> float:
    if name in FRACTIONS:
        return FRACTION_TOLERANCE
    if name == "flags":
        return STRAY_SHARE
    return max(_RELATIVE_TOLERANCE * float(abs(values).max(initial=0.0)), _LEAST_TOLERANCE)


def _side(path: Path, table: Samples, uncovered_rows: int) -> Side:
    errors = Errors()
    if "reference_soc" in table:
        errors.add((table["soc"] - table["reference_soc"])[table["time_s"] >= SETTLING_S])
    return Side(path=str(path), rows=len(table["soc"]), uncovered_rows=uncovered_rows, soc_rmse=errors.rms)


def _side_warnings(side: Side, own: Samples, other: Samples) -> Iterable[str]:
    if side.uncovered_rows:
        yield f"{side.uncovered_rows:,} rows of {side.path} are at times that the other table does not reach"
    if alone := [name for name in own if name in _KNOWN and name not in other]:
        yield f"not compared, as only {side.path} has them: {', '.join(alone)}"
