"""What a CAN log's time stamps are worth: their unit, and whether they are times at all."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.can.frames import FrameFile
from hil.logs.log import Findings, ReadOptions
from hil.samples import Samples, concatenate
from hil.signals.dbc import id_text
from hil.signals.rules import FrameRule

UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}

_FRAMES_JUDGED = 2000
_FRAMES_TO_TELL = 20
_WINDOW_FRAMES = 200
# Lost frames stretch a period far more often than anything shrinks it.
_PERIOD_RATIOS = (0.3, 30.0)
_SHORTEST_PERIOD_S = 0.0005
_DOUBTFUL_PERIOD_S = 0.0025
_STANDSTILL_ROWS = 100_000


class NoTimeBase(InputError):
    """Stamps from which no times follow."""


def no_time_base(path: Path, cause: str) -> NoTimeBase:
    return NoTimeBase(
        f"{path}: no usable time base: {cause}. Give --frame-period with the seconds between the frames "
        "that carry the current; any frames that the logger lost then shorten the log."
    )


@dataclass(frozen=True)
class KnownPeriod:
    """A message whose period the map or DBC states, and its stamps at the start of the log."""

    key: int
    period_s: float
    stamps: Floats

    @classmethod
    def of(cls, rule: FrameRule, stamps: Floats) -> "KnownPeriod | None":
        return cls(rule.key, rule.period_s, stamps) if rule.period_s else None


def typical_step(stamps: Floats) -> float:
    """The usual distance between stamps, despite gaps and despite stamps that come in bunches."""
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return math.nan
    moves = np.flatnonzero(steps)
    if 3 <= len(moves) < len(steps) / 2:
        return float(np.median(steps[moves[1:]] / np.diff(moves)))
    window = min(_WINDOW_FRAMES, max(len(steps) // 4, 1))
    spread = float(np.median(stamps[window:] - stamps[:-window])) / window
    return spread if spread > 0 else float(steps[steps > 0].sum()) / len(steps)


def stamp_unit_s(
    file: FrameFile, options: ReadOptions, known: KnownPeriod | None, findings: Findings
) -> float:
    """Seconds for each unit of the stamps: as the user, the format or the frames' periods say."""
    first = file.first_frames(_FRAMES_JUDGED)
    if first["stamp"].n_unique() == 1:
        # A busy bus fits many frames into one tick of a clock that counts whole seconds.
        first = file.first_frames(_STANDSTILL_ROWS)
    _check_stamps(file, np.diff(first["stamp"].to_numpy()), options)
    if options.time_unit:
        unit_s = _named_unit_s(options.time_unit)
    else:
        unit_s = file.format.unit_s or _by_period(known, findings) or _by_busiest(file, first, findings)
    seen_s = typical_step(known.stamps) * unit_s if known else math.nan
    if known and (seen_s > 1.5 * known.period_s or seen_s < known.period_s / 1.5):
        findings.warnings.append(
            f"Frames {id_text(known.key)} are stamped {1000 * seen_s:.3g} ms apart, but are sent every "
            f"{1000 * known.period_s:.3g} ms. Frames were lost or the stamps are not the bus's own, "
            "so do not take resistances or time constants from this log."
        )
    return unit_s


def _named_unit_s(name: str) -> float:
    unit_s = UNITS_S.get(name)
    if unit_s is None:
        raise InputError(f"--time-unit {name}: not a unit for a CAN log. Give one of: {', '.join(UNITS_S)}.")
    return unit_s


def _check_stamps(file: FrameFile, steps: Floats, options: ReadOptions) -> None:
    if len(steps) < _FRAMES_TO_TELL:
        return
    if not steps.any():
        raise no_time_base(file.path, "the time stamps are missing or all the same")
    if file.format.unit_s is None and not options.time_unit and np.mean(steps == 1) > 0.99:
        raise no_time_base(file.path, "the time column is the row number (if it is not, give --time-unit)")


def _by_period(known: KnownPeriod | None, findings: Findings) -> float | None:
    if known is None:
        return None
    for name, unit_s in UNITS_S.items():
        if _PERIOD_RATIOS[0] < typical_step(known.stamps) * unit_s / known.period_s < _PERIOD_RATIOS[1]:
            findings.assumed.append(
                f"time stamps are in {name}, as frames {id_text(known.key)} are sent every "
                f"{1000 * known.period_s:g} ms (--time-unit overrides this)"
            )
            return unit_s
    return None


def _by_busiest(file: FrameFile, first: pl.DataFrame, findings: Findings) -> float:
    """The finest unit in which the busiest ID is no faster than frames are sent on real buses."""
    busiest = max(first.partition_by("bus", "key"), key=len)
    step, label = typical_step(busiest["stamp"].to_numpy()), id_text(busiest["key"][0])
    for name, unit_s in UNITS_S.items():
        if step * unit_s >= _SHORTEST_PERIOD_S:
            doubtful = step * unit_s < _DOUBTFUL_PERIOD_S and name != "s"
            (findings.warnings if doubtful else findings.assumed).append(
                f"time stamps are {'taken to be ' * doubtful}in {name}, which puts frames {label} "
                f"{1000 * step * unit_s:.3g} ms apart (--time-unit overrides this)"
            )
            return unit_s
    raise NoTimeBase(
        f"{file.path}: the unit of the time stamps is not stated, and too few frames repeat to show it. "
        f"Give --time-unit with one of: {', '.join(UNITS_S)}."
    )


def spread_out(chunks: Iterable[Samples], tick_s: float, period_s: float, path: Path) -> Iterator[Samples]:
    """Space the rows that share a stamp evenly over the tick of a clock that is slower than the frames."""
    waiting: list[Samples] = []
    started = False
    for chunk in chunks:
        rows = concatenate([*waiting, chunk])
        starts = np.flatnonzero(np.diff(rows["time_s"], prepend=np.nan) != 0)
        if np.diff(starts, append=len(rows["time_s"])).max(initial=0) > _STANDSTILL_ROWS:
            raise no_time_base(path, f"the clock stands still for more than {_STANDSTILL_ROWS} frames")
        end = starts[-1] if len(starts) else 0
        waiting = [{name: column[end:] for name, column in rows.items()}]
        if end:
            yield _spread({name: column[:end] for name, column in rows.items()}, tick_s, period_s, started)
            started = True
    for rows in waiting:
        yield _spread(rows, tick_s, period_s, started=True)


def _spread(rows: Samples, tick_s: float, period_s: float, started: bool) -> Samples:
    starts = np.flatnonzero(np.diff(rows["time_s"], prepend=np.nan) != 0)
    counts = np.diff(starts, append=len(rows["time_s"]))
    steps_s = np.minimum(tick_s / counts, period_s)
    offsets_s = (np.arange(counts.sum()) - np.repeat(starts, counts)) * np.repeat(steps_s, counts)
    if not started:
        # The log began part of the way through its first tick.
        offsets_s[: counts[0]] += tick_s - counts[0] * steps_s[0]
    return rows | {"time_s": rows["time_s"] + offsets_s}
