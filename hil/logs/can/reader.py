"""From frames to rows: one for each valid current sample, with the latest of every other reading."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.can.chunk import Frames
from hil.logs.can.clock import spread_out, typical_step
from hil.logs.can.frames import FrameFile, open_frames
from hil.logs.can.plan import Plan, decode, make_plan
from hil.logs.can.ranges import RangeWatch
from hil.logs.hold import held
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.ordering import in_order, rechunked
from hil.samples import OPTIONAL, REQUIRED, Samples
from hil.signals.batch import BatchDecoder
from hil.signals.can_map import CanMap, load_can_map
from hil.signals.dbc import id_text
from hil.signals.joining import hold_s

_UNIX_YEARS_S = (1e9, 4e9)


def open_log(path: Path, options: ReadOptions) -> Log:
    file, can_map = open_frames(path), load_can_map(options.signals, options.select)
    if options.current_sign or options.current_unit:
        raise InputError(
            f"{path}: on CAN the current's sign and unit come from the signal map. Leave out "
            f"--current-sign and --current-unit, and set 'sign' and 'scale' in a copy of {can_map.path}."
        )
    findings = file.new_findings()
    findings.recognised.append(f"signal map {can_map.path.stem}, with {can_map.dbc_path.name}")
    plan = make_plan(file, can_map, options, findings)
    reader = _Reader(file, can_map, plan, findings, hold=options.hold or can_map.hold)

    def chunks() -> Iterator[Samples]:
        return rechunked(held(reader.rows(), findings) if can_map.hold else reader.rows(), options.chunk_rows)

    return Log(path, file.format.name, chunks, findings, reader.start_unix_s, held=can_map.hold)


class _Latest:
    """The last value of a column that is not NaN, carried from chunk to chunk."""

    def __init__(self) -> None:
        self._last = np.nan

    def fill(self, column: Floats) -> Floats:
        known = np.isfinite(column)
        values: Floats = np.append(self._last, column[known])
        self._last = values[-1]
        return values.take(np.cumsum(known))


class _Held:
    """One slot's latest reading at each row, or NaN once that is stale."""

    def __init__(self, hold_s: float, *, keeps_markers: bool) -> None:
        self._hold_s, self._keeps_markers = hold_s, keeps_markers
        self._value = self._time_s = np.nan

    def at(self, rows: NDArray[np.intp], readings: Floats, times_s: Floats) -> Floats:
        known = ~np.isnan(readings) if self._keeps_markers else np.isfinite(readings)
        places = np.flatnonzero(known)
        values, taken_s = np.append(self._value, readings[places]), np.append(self._time_s, times_s[places])
        self._value, self._time_s = values[-1], taken_s[-1]
        latest = np.cumsum(known, dtype=np.int32)[rows]
        return np.where(
            abs(times_s[rows] - taken_s.take(latest)) <= self._hold_s, values.take(latest), np.nan
        )


class _Timer:
    """Each frame's time in seconds: by its stamp, by counting frames, or by the sender's clock."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._origin = float(plan.survey.stamp[0])
        self._counted = 0
        self._sender, self._stamp, self._sample = _Latest(), _Latest(), _Latest()

    def times_s(self, frames: Frames, readings: Samples) -> Floats:
        plan = self._plan
        stamps_s: Floats = (frames.stamp - self._origin) * plan.unit_s
        if not (plan.frame_period_s or plan.sender_clock):
            return stamps_s
        closes = frames.of_rule(plan.rules[-1])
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
    def __init__(
        self, file: FrameFile, can_map: CanMap, plan: Plan, findings: Findings, *, hold: bool
    ) -> None:
        self._file, self._map, self._plan, self._findings = file, can_map, plan, findings
        self._lead = can_map.joiner.recipe.parts[0]
        readings = decode([BatchDecoder(rule, Counter()) for rule in plan.rules], plan.survey)
        times_s = _Timer(plan).times_s(plan.survey, readings)
        seen_s = {slot: times_s[np.isfinite(values + times_s)] for slot, values in readings.items()}
        self._held_s = {
            each.slot: np.inf
            if hold
            else hold_s(each.name, np.fmax(rule.period_s or 0.0, typical_step(seen_s[each.slot])))
            for rule in plan.rules
            for each in rule.quantities
            if each.slot not in ("time_s", self._lead)
        }
        rows_s = seen_s[self._lead]
        self._period_s = typical_step(rows_s)
        self._tick_s = None if plan.sender_clock else _coarse_tick_s(rows_s)
        if self._tick_s:
            findings.assumed.append(
                f"the clock ticks only every {self._tick_s:.3g} s, so frames are spread evenly over a tick"
            )
        first_s = plan.survey.stamp[0] * plan.unit_s + (0.0 if plan.sender_clock else rows_s[:1].sum())
        self.start_unix_s = float(first_s) if _UNIX_YEARS_S[0] < first_s < _UNIX_YEARS_S[1] else None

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
        rules, joiner, findings = self._plan.rules, self._map.joiner, self._findings
        decoders = [BatchDecoder(rule, findings.dropped) for rule in rules]
        timer, watch = _Timer(self._plan), RangeWatch(self._file.path, self._map, findings)
        latest = {
            slot: _Held(limit_s, keeps_markers=slot in joiner.inputs)
            for slot, limit_s in self._held_s.items()
        }
        names = [*REQUIRED, *(name for name in OPTIONAL if name in latest or name in joiner.lists)]
        for frames in self._file.frames(findings, self._map.rules("sensors")):
            readings = decode(decoders, frames)
            times_s = timer.times_s(frames, readings)
            self._count_unused(frames)
            watch.add(readings)
            lead = readings[self._lead]
            places = np.flatnonzero(~np.isnan(lead) if joiner.inputs else np.isfinite(lead))
            rows = {slot: each.at(places, readings[slot], times_s) for slot, each in latest.items()}
            rows |= {"time_s": times_s[places], self._lead: lead[places]}
            if joiner.inputs:
                rows |= {name: joiner.combined(name, rows) for name in joiner.lists}
                rows["current_a"] = joiner.current_a(rows)
                rows = {name: column[np.isfinite(rows["current_a"])] for name, column in rows.items()}
                if unsettled := int(np.isfinite(lead).sum()) - len(rows["time_s"]):
                    findings.dropped[f"samples that lack a part of {joiner.recipe}"] += max(unsettled, 0)
            yield {
                name: rows[name] if name in rows else np.full(len(rows["time_s"]), np.nan) for name in names
            }
        watch.finish()

    def _count_unused(self, frames: Frames) -> None:
        rules = self._plan.rules
        if unused := len(frames) - int(np.logical_or.reduce([frames.of_rule(rule) for rule in rules]).sum()):
            elsewhere = "on another bus" + " or from another node" * any(
                rule.any_source for rule in self._map.rules("sensors")
            )
            self._findings.dropped[f"frames with an ID of the map {elsewhere}"] += unused

    def _check_found(self, seen: set[str]) -> None:
        if "current_a" not in seen:
            faults = ", ".join(f"{count} {fault}" for fault, count in self._findings.dropped.items())
            raise InputError(
                f"{self._file.path}: no frame {id_text(self._plan.rules[-1].key)} holds a valid current "
                f"({faults or 'its multiplexer, or select, never picks it'}). "
                "Check that the map is for this battery."
            )
        for rule in self._plan.rules:
            for name in REQUIRED[2:]:
                warning = f"No frame {id_text(rule.key)} gave a valid {name}."
                if rule.carries(name) and name not in seen and warning not in self._findings.warnings:
                    self._findings.warnings.append(warning)


def _coarse_tick_s(times_s: Floats) -> float | None:
    """The step of the clock, if most rows share their stamp with the row before."""
    steps_s = np.diff(times_s)
    if (steps_s > 0).any() and np.mean(steps_s == 0) > 0.4:
        return float(np.percentile(steps_s[steps_s > 0], 10, method="lower"))
    return None
