"""What a CAN log's time stamps are worth: their unit, and whether they are times at all."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.can.chunk import Frames
from hil.logs.can.formats import UNITS_S
from hil.logs.can.frames import FrameFile
from hil.logs.log import Findings, ReadOptions
from hil.samples import Samples, concatenate
from hil.signals.dbc import id_text

_FRAMES_JUDGED = 2000
_FRAMES_TO_TELL = 20
_WINDOW_FRAMES = 200
# Lost frames stretch a period far more often than anything shrinks it.
_PERIOD_RATIOS = (0.3, 30.0)
# What real buses and batteries do: a frame takes 47 µs at least, and a current is sent at 2 kHz at most.
_SHORTEST_FRAME_S, _SHORTEST_PERIOD_S, _LONGEST_PERIOD_S = 40e-6, 0.0005, 65.0
_DOUBTFUL_PERIOD_S, _DOUBTFUL_IF_CROWDED_S = 0.0025, 0.008
_UNIX_YEARS_S = (1.2e9, 2.5e9)
_STANDSTILL_ROWS = 100_000


class NoTimeBase(InputError):
    """Stamps from which no times follow."""


def no_time_base(path: Path, cause: str) -> NoTimeBase:
    return NoTimeBase(
        f"{path}: no usable time base: {cause}. Give --frame-period with the seconds between the frames "
        "that carry the current; any frames that the logger lost then shorten the log."
    )


@dataclass(frozen=True)
class Beat:
    """A message to judge the clock by: its first stamps, and its period if that is stated."""

    key: int
    period_s: float | None
    stamps: Floats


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


def stamp_unit_s(file: FrameFile, options: ReadOptions, beat: Beat | None, findings: Findings) -> float:
    """Seconds for each unit of the stamps: as the user, the format or the frames' periods say."""
    first = file.first_frames(_FRAMES_JUDGED)
    if np.ptp(first.stamp) == 0:
        # A busy bus fits many frames into one tick of a clock that counts whole seconds.
        first = file.first_frames(_STANDSTILL_ROWS)
    _check_stamps(file, np.diff(first.stamp), options)
    if options.time_unit:
        unit_s = _named_unit_s(options.time_unit)
    elif file.format.unit_is_sure:
        unit_s = UNITS_S[file.format.unit]
    else:
        usual = _usual_unit(file, first.stamp)
        unit_s = UNITS_S[_by_period(beat, usual, findings) or _by_traffic(file, first, beat, usual, findings)]
    if beat and beat.period_s:
        seen_s = typical_step(beat.stamps) * unit_s
        if seen_s > 1.5 * beat.period_s or seen_s < beat.period_s / 1.5:
            findings.warnings.append(
                f"Frames {id_text(beat.key)} are stamped {1000 * seen_s:.3g} ms apart, but are sent every "
                f"{1000 * beat.period_s:.3g} ms. Frames were lost or the stamps are not the bus's own, "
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
    if not file.format.unit_is_sure and not options.time_unit and np.mean(steps == 1) > 0.99:
        raise no_time_base(file.path, "the time column is the row number (if it is not, give --time-unit)")


def _is_unix_time(stamps: Floats, unit: str) -> bool:
    # Unix seconds cannot be told from half an hour of microseconds.
    return unit != "s" and bool(_UNIX_YEARS_S[0] < np.median(stamps) * UNITS_S[unit] < _UNIX_YEARS_S[1])


def _usual_unit(file: FrameFile, stamps: Floats) -> str:
    """That of the format's own tool, unless the stamps look like nothing that it writes."""
    for name in ("ns", "us"):
        if _is_unix_time(stamps, name):
            return name
    return "s" if file.format.unit == "us" and np.mean(stamps % 1 != 0) > 0.2 else file.format.unit


def _by_period(beat: Beat | None, usual: str, findings: Findings) -> str | None:
    if beat is None or not beat.period_s:
        return None
    for name, unit_s in UNITS_S.items():
        # A logger that keeps one frame in a thousand must not pass for one with a finer clock.
        low, high = _PERIOD_RATIOS if unit_s >= UNITS_S[usual] else (1 / 1.5, 1.5)
        if low < typical_step(beat.stamps) * unit_s / beat.period_s < high:
            findings.assumed.append(
                f"time stamps are in {name}, as frames {id_text(beat.key)} are sent every "
                f"{1000 * beat.period_s:g} ms (--time-unit overrides this)"
            )
            return name
    return None


def _by_traffic(file: FrameFile, first: Frames, beat: Beat | None, usual: str, findings: Findings) -> str:
    """The usual unit, or the finest in which a bus could carry the frames. It asks if two fit."""
    steps = {key: typical_step(first.stamp[places]) for (_, key), places in first.by_id().items()}
    steps = {key: step for key, step in steps.items() if step > 0}
    if beat and typical_step(beat.stamps) > 0:
        steps[key := beat.key] = typical_step(beat.stamps)
    elif steps:
        # Not the busiest ID: a node that nobody acknowledges floods the bus.
        key = sorted(steps, key=steps.__getitem__)[len(steps) // 2]
    else:
        findings.assumed.append(
            f"time stamps are in {usual}, as usual in this format (--time-unit overrides this)"
        )
        return usual
    on_bus = first.stamp[first.on_bus(first.buses()[0])]
    spacing, step = typical_step(on_bus), steps[key]
    possible = [
        name
        for name, unit_s in UNITS_S.items()
        if step * unit_s >= _SHORTEST_PERIOD_S and not spacing * unit_s < _SHORTEST_FRAME_S
    ]
    name = usual if usual in possible else next(iter(possible), "s")
    period_s, coarser = step * UNITS_S[name], [each for each in possible if UNITS_S[each] > UNITS_S[name]][:1]
    crowded = np.mean(np.diff(on_bus) * UNITS_S[name] < _SHORTEST_FRAME_S) > 0.3 if len(on_bus) > 1 else False
    too_fast = period_s < (_DOUBTFUL_IF_CROWDED_S if crowded else _DOUBTFUL_PERIOD_S)
    rivals = coarser if too_fast and 1000 * max(steps.values()) * UNITS_S[name] < _LONGEST_PERIOD_S else []
    if period_s > _LONGEST_PERIOD_S:
        rivals = [each for each in possible if UNITS_S[each] < UNITS_S[name]][-1:]
    if rivals and _is_unix_time(first.stamp, rivals[0]):
        name, rivals, period_s = rivals[0], [], step * UNITS_S[rivals[0]]
    if rivals or not possible:
        choices = [f"{each} puts them {_spoken(step * UNITS_S[each])} apart" for each in (name, *rivals)]
        raise NoTimeBase(
            f"{file.path}: the unit of the time stamps is not stated, and frames {id_text(key)} leave it in "
            f"doubt: {', and '.join(choices)}. Give --time-unit with one of: {', '.join(UNITS_S)}."
        )
    findings.assumed.append(
        f"time stamps are in {name}, which puts frames {id_text(key)} {_spoken(period_s)} apart "
        "(--time-unit overrides this)"
    )
    return name


def _spoken(period_s: float) -> str:
    return f"{1000 * period_s:.3g} ms" if period_s < 0.9995 else f"{period_s:.3g} s"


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
