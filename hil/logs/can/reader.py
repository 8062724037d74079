"""From frames to rows: one for each valid current sample, with the latest of every other reading."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.can.clock import spread_out, typical_step
from hil.logs.can.frames import FrameFile, open_frames
from hil.logs.can.plan import Plan, decode, is_of, make_plan
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.ordering import in_order, rechunked
from hil.samples import OPTIONAL, REQUIRED, Samples
from hil.signals.batch import BatchDecoder
from hil.signals.can_map import load_can_map
from hil.signals.dbc import id_text

# A reading goes stale after ten of its periods, but no sooner than this.
_STALE_PERIODS = 10
_HELD_S = {"temperature_c": 60.0, "ambient_c": 60.0, "reference_soc": 10.0}
_OTHERS_HELD_S = 1.0
_UNIX_YEARS_S = (1e9, 4e9)


def open_log(path: Path, options: ReadOptions) -> Log:
    file, can_map = open_frames(path), load_can_map(options.signals)
    if options.current_sign or options.current_unit:
        raise InputError(
            f"{path}: on CAN the current's sign and unit come from the signal map. Leave out "
            f"--current-sign and --current-unit, and set 'sign' and 'scale' in a copy of {can_map.path}."
        )
    findings = file.new_findings()
    findings.recognised.append(f"signal map {can_map.path.stem}, with {can_map.dbc_path.name}")
    plan = make_plan(file, can_map, options, findings)
    reader = _Reader(file, plan, findings)
    return Log(
        path,
        file.format.name,
        lambda: rechunked(reader.rows(), options.chunk_rows),
        findings,
        reader.start_unix_s,
    )


class _Latest:
    """The last value of a column that is not NaN, carried from chunk to chunk."""

    def __init__(self) -> None:
        self._last = np.nan

    def fill(self, column: Floats) -> Floats:
        known = np.isfinite(column)
        values: Floats = np.append(self._last, column[known])
        self._last = values[-1]
        return values.take(np.cumsum(known))


class _Timer:
    """Each frame's time in seconds: by its stamp, by counting frames, or by the sender's clock."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._origin = float(plan.survey["stamp"][0])
        self._counted = 0
        self._sender, self._stamp, self._sample = _Latest(), _Latest(), _Latest()

    def times_s(self, frames: pl.DataFrame, readings: Samples) -> Floats:
        plan = self._plan
        stamps_s: Floats = (frames["stamp"].to_numpy() - self._origin) * plan.unit_s
        if not (plan.frame_period_s or plan.sender_clock):
            return stamps_s
        closes = is_of(plan.rules[-1], frames).to_numpy()
        sample = self._counted + np.cumsum(closes) - closes
        self._counted += int(closes.sum())
        if plan.frame_period_s:
            return np.asarray(sample * plan.frame_period_s)
        timed = np.isfinite(readings["time_s"])
        # A sample that came without a time of its own is placed by the log's stamps.
        own_time = sample == self._sample.fill(np.where(timed, sample, np.nan))
        since_s = stamps_s - self._stamp.fill(np.where(timed, stamps_s, np.nan))
        return self._sender.fill(readings["time_s"]) + np.where(own_time, 0.0, since_s)


class _Reader:
    def __init__(self, file: FrameFile, plan: Plan, findings: Findings) -> None:
        self._file, self._plan, self._findings = file, plan, findings
        readings = decode([BatchDecoder(rule, Counter()) for rule in plan.rules], plan.survey)
        times_s = _Timer(plan).times_s(plan.survey, readings)
        seen_s = {name: times_s[np.isfinite(values + times_s)] for name, values in readings.items()}
        self._held_s = {name: self._hold_s(name, seen_s[name]) for name in readings if name != "time_s"}
        self._period_s = typical_step(seen_s["current_a"])
        self._tick_s = None if plan.sender_clock else _coarse_tick_s(seen_s["current_a"])
        if self._tick_s:
            findings.assumed.append(
                f"the clock ticks only every {self._tick_s:.3g} s, so frames are spread evenly over a tick"
            )
        first_s = plan.survey["stamp"][0] * plan.unit_s + (0.0 if plan.sender_clock else _first(seen_s))
        self.start_unix_s = first_s if _UNIX_YEARS_S[0] < first_s < _UNIX_YEARS_S[1] else None

    def _hold_s(self, name: str, seen_s: Floats) -> float:
        stated_s = next(rule.period_s for rule in self._plan.rules if rule.carries(name)) or 0.0
        period_s = np.fmax(stated_s, typical_step(seen_s))
        return max(_STALE_PERIODS * float(period_s), _HELD_S.get(name, _OTHERS_HELD_S))

    def rows(self) -> Iterator[Samples]:
        findings = self._findings
        findings.dropped.clear()
        findings.repaired.clear()
        rows: Iterable[Samples] = self._joined()
        if self._tick_s:
            rows = spread_out(rows, self._tick_s, self._period_s, self._file.path)
        origin_s = 0.0 if self._plan.sender_clock else None
        seen: set[str] = set()
        for chunk in in_order(rows, findings):
            if len(chunk["time_s"]):
                origin_s = chunk["time_s"][0] if origin_s is None else origin_s
                seen.update(name for name in chunk.keys() - seen if np.isfinite(chunk[name]).any())
                # No logger stamps finer than 1 µs; what lies below is rounding.
                times_s: Floats = chunk["time_s"] - origin_s
                yield chunk | {"time_s": times_s.round(6)}
        self._check_found(seen)

    def _joined(self) -> Iterator[Samples]:
        rules = self._plan.rules
        decoders = [BatchDecoder(rule, self._findings.dropped) for rule in rules]
        timer = _Timer(self._plan)
        held = {name: (_Latest(), _Latest()) for name in self._held_s if name != "current_a"}
        names = [*REQUIRED, *(name for name in OPTIONAL if name in held)]
        for frames in self._file.frames(self._findings, [rule.key for rule in rules]):
            readings = decode(decoders, frames)
            times_s = timer.times_s(frames, readings)
            self._count_other_buses(frames)
            is_row = np.isfinite(readings["current_a"])
            rows = {"time_s": times_s[is_row], "current_a": readings["current_a"][is_row]}
            for name, (value, time) in held.items():
                taken_s = time.fill(np.where(np.isfinite(readings[name]), times_s, np.nan))[is_row]
                fresh = abs(rows["time_s"] - taken_s) <= self._held_s[name]
                rows[name] = np.where(fresh, value.fill(readings[name])[is_row], np.nan)
            yield {name: rows.get(name, np.full(len(rows["time_s"]), np.nan)) for name in names}

    def _count_other_buses(self, frames: pl.DataFrame) -> None:
        used = int(sum(is_of(rule, frames).sum() for rule in self._plan.rules))
        if used < len(frames):
            self._findings.dropped["frames with an ID of the map on another bus"] += len(frames) - used

    def _check_found(self, seen: set[str]) -> None:
        if "current_a" not in seen:
            faults = ", ".join(f"{count} {fault}" for fault, count in self._findings.dropped.items())
            raise InputError(
                f"{self._file.path}: no frame {id_text(self._plan.rules[-1].key)} holds a valid current "
                f"({faults or 'its multiplexer never selects it'}). Check that the map is for this battery."
            )
        for rule in self._plan.rules:
            for name in REQUIRED[2:]:
                warning = f"No frame {id_text(rule.key)} gave a valid {name}."
                if rule.carries(name) and name not in seen and warning not in self._findings.warnings:
                    self._findings.warnings.append(warning)


def _first(seen_s: Samples) -> float:
    return float(seen_s["current_a"][0]) if len(seen_s["current_a"]) else 0.0


def _coarse_tick_s(times_s: Floats) -> float | None:
    """The step of the clock, if most rows share their stamp with the row before."""
    steps_s = np.diff(times_s)
    if (steps_s > 0).any() and np.mean(steps_s == 0) > 0.4:
        return float(np.percentile(steps_s[steps_s > 0], 10, method="lower"))
    return None
