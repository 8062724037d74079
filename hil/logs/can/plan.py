"""Deciding from the start of a log how to read all of it: its bus, its battery's node, and its clock."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.can.chunk import Frames, joined
from hil.logs.can.clock import Beat, no_time_base, stamp_unit_s
from hil.logs.can.frames import FrameFile
from hil.logs.log import Findings, ReadOptions
from hil.samples import Samples
from hil.signals import j1939
from hil.signals.batch import BatchDecoder
from hil.signals.can_map import CanMap, bundled_can_maps, load_can_map
from hil.signals.dbc import EXTENDED, id_text
from hil.signals.rules import FrameRule
from hil.signals.senders import battery_source, source_for

SURVEY_FRAMES = 5000
_FRAMES_FOR_A_HINT = 100_000
_IDS_NAMED = 12
_STRAY_SHARE = 0.02  # Fewer frames than this on another bus, or from another node, are damaged lines


@dataclass(frozen=True)
class Plan:
    rules: tuple[FrameRule, ...]
    """Each with its bus and sender settled; the last carries the current."""
    survey: Frames
    """The map's first frames, from the first that carries the current."""
    unit_s: float
    frame_period_s: float | None
    sender_clock: bool


def make_plan(file: FrameFile, can_map: CanMap, options: ReadOptions, findings: Findings) -> Plan:
    rules = can_map.rules("sensors")
    survey = _survey(file, can_map, options.bus or rules[-1].bus)
    rules = _with_senders(file, can_map, survey, findings)
    bus = _battery_bus(file, rules[-1], survey, findings)
    rules = tuple(replace(rule, bus=bus) if rule.bus in (None, rules[-1].bus) else rule for rule in rules)
    plan = Plan(rules, survey, 0.0, options.frame_period_s, sender_clock=False)
    if options.frame_period_s is not None:
        if not 0 < options.frame_period_s < math.inf:
            raise InputError("--frame-period: give a number of seconds above 0, such as 0.01.")
        findings.assumed.append(
            f"frames {id_text(rules[-1].key)} come every {options.frame_period_s:g} s and none was lost; "
            "the time stamps are ignored"
        )
        return plan
    clocks = decode([BatchDecoder(rule, Counter()) for rule in rules], survey).get("time_s", np.empty(0))
    if np.isfinite(clocks).any():
        findings.recognised.append("times come from the sender's own clock")
        return replace(plan, unit_s=_unit_s_if_any(file, options), sender_clock=True)
    stamps = survey.stamp[survey.of_rule(rules[-1])]
    if len(stamps) > 20 and np.mean(np.diff(stamps) < 0) > 0.2:
        raise no_time_base(file.path, "the time stamps keep falling, as if each counted from the line before")
    return replace(
        plan, unit_s=stamp_unit_s(file, options, Beat(rules[-1].key, rules[-1].period_s, stamps), findings)
    )


def decode(decoders: Sequence[BatchDecoder], frames: Frames) -> Samples:
    """Every slot of the map, with an entry for each of `frames`: NaN where the frame is not the slot's."""
    readings = {}
    for decoder in decoders:
        places = np.flatnonzero(frames.of_rule(decoder.rule))
        for slot, values in decoder.decode(frames.batch(decoder.rule.needed_bytes, places)).items():
            readings[slot] = np.full(len(frames), np.nan)
            readings[slot][places] = values
    return readings


def matching_maps(keys: Collection[int]) -> list[str]:
    """The bundled maps that fit a log with these keys; of those that share their frames, the first."""
    found: dict[int, str] = {}
    for name in bundled_can_maps():
        *others, closing = load_can_map(name).rules("sensors")
        # One ID alone is chance, unless a checksum can show that it is not.
        if closing.key in keys and (closing.checksum or any(rule.key in keys for rule in others)):
            found.setdefault(closing.key, name)
    return list(found.values())


def _survey(file: FrameFile, can_map: CanMap, bus: str | None) -> Frames:
    """The map's frames from the first that carries the current, on this bus and from the node named."""
    rules, closing = can_map.rules("sensors"), can_map.rules("sensors")[-1]
    named = j1939.source_of(closing.key) if can_map.source is None else can_map.source
    attempts = [closing] if can_map.source is None or not closing.any_source else []
    if closing.any_source and (named != j1939.NO_SOURCE or not attempts):
        attempts.insert(0, _from(closing, named))
    buses: set[str] = set()
    sources: set[int] = set()
    for rule in attempts:
        chunks: list[Frames] = []
        for chunk in file.frames(Findings(), rules):
            current = chunk[closing.matches(chunk.key)]
            buses.update(current.buses()[:_IDS_NAMED] if len(buses) < _IDS_NAMED else ())
            sources.update(np.unique(current.key & j1939.SOURCE_BITS).tolist())
            if bus is not None:
                # A log that names no bus has only one.
                chunk = chunk[~closing.matches(chunk.key) | chunk.on_bus(bus) | chunk.on_bus("")]
            chunk = chunk if chunks else chunk[np.logical_or.accumulate(rule.matches(chunk.key))]
            chunks += [chunk] * bool(len(chunk))
            if sum(map(len, chunks)) >= SURVEY_FRAMES:
                break
        if chunks:
            return joined(chunks)[:SURVEY_FRAMES]
    if buses and can_map.source not in (None, *sources):
        raise _ask_for_source(file, closing, sources, f"does not come from {j1939.source_text(named)}, but")
    if buses:
        raise InputError(
            f"{file.path}: frames {id_text(closing.key)}, which carry the current, are not on bus {bus} "
            f"but on {', '.join(sorted(buses))}. Give --bus with that name."
        )
    raise _no_match(file, can_map)


def _no_match(file: FrameFile, can_map: CanMap) -> InputError:
    keys = np.unique(file.first_frames(_FRAMES_FOR_A_HINT).key).tolist()
    rule = can_map.rules("sensors")[-1]
    listed = ", ".join(map(id_text, keys[:_IDS_NAMED])) + (" and more" if len(keys) > _IDS_NAMED else "")
    by_pgn = replace(rule, key_bits=j1939.pgn_bits(rule.key))
    alike = (
        [key for key in keys if by_pgn.matches(key)] if rule.key & EXTENDED and not rule.any_source else []
    )
    if alike:
        remedy = (
            f'If this is J1939, {id_text(alike[0])} is the same message: add protocol = "j1939" to the map.'
        )
    elif others := matching_maps(keys):
        remedy = f"Try {' or '.join(f'--signals {name}' for name in others)}."
    else:
        remedy = "Run 'cellgauge inspect' on the log with --dbc and your DBC, and save its output as a map."
    place = f"PGN {j1939.pgn_of(rule.key)}, as in ID" if rule.any_source else "ID"
    return InputError(
        f"{file.path}: no frame matches the signal map '{can_map.path.stem}', which takes the current from "
        f"{place} {id_text(rule.key)}. The log has IDs {listed}. {remedy}"
    )


def _from(rule: FrameRule, source: int) -> FrameRule:
    return replace(
        rule, key=rule.key & ~j1939.SOURCE_BITS | source, key_bits=rule.key_bits | j1939.SOURCE_BITS
    )


def _sources(rule: FrameRule, survey: Frames) -> list[int]:
    counts = np.bincount(survey.key[rule.matches(survey.key)] & j1939.SOURCE_BITS, minlength=256)
    named = j1939.source_of(rule.key)
    least = _STRAY_SHARE * counts.max()
    return [source for source, count in enumerate(counts) if count > (0 if source == named else least)]


def _with_senders(
    file: FrameFile, can_map: CanMap, survey: Frames, findings: Findings
) -> tuple[FrameRule, ...]:
    """The map's rules, with those that go by a J1939 PGN tied to one node each."""
    *rules, closing = can_map.rules("sensors")
    battery = None
    if closing.any_source:
        heard = _sources(closing, survey)
        battery = battery_source(closing, None, heard) if can_map.source is None else can_map.source
        if battery is None:
            raise _ask_for_source(file, closing, heard, "comes")
        findings.recognised.append(f"the battery has the J1939 address {j1939.source_text(battery)}")
        if can_map.source is None and (
            rivals := [j1939.source_text(each) for each in heard if each != battery]
        ):
            findings.warnings.append(
                f"The current also comes from {', '.join(rivals)}. {j1939.source_text(battery)} is used, as "
                f"in {can_map.dbc_path.name}; --select source={rivals[0]} chooses another."
            )
        elif can_map.source is None and j1939.source_of(closing.key) not in (battery, j1939.NO_SOURCE):
            findings.assumed.append(
                f"{j1939.source_text(battery)} is the battery: no frame {id_text(closing.key)} is in the log"
            )
    settled = []
    for rule in rules:
        source = source_for(rule, closing, battery, _sources(rule, survey)) if rule.any_source else None
        settled.append(
            _from(rule, j1939.source_of(rule.key) if source is None else source) if rule.any_source else rule
        )
    return (*settled, closing if battery is None else _from(closing, battery))


def _ask_for_source(file: FrameFile, rule: FrameRule, sources: Collection[int], verb: str) -> InputError:
    choices = [j1939.source_text(source) for source in sorted(sources)[:_IDS_NAMED]]
    return InputError(
        f"{file.path}: the current (J1939 PGN {j1939.pgn_of(rule.key)}) {verb} from {' and '.join(choices)}. "
        f"Choose the battery, as in --select source={choices[0]}."
    )


def _battery_bus(file: FrameFile, rule: FrameRule, survey: Frames, findings: Findings) -> str:
    buses = survey[rule.matches(survey.key)].buses()[:_IDS_NAMED]
    readings = {bus: decode([BatchDecoder(replace(rule, bus=bus), Counter())], survey) for bus in buses}
    counts = {
        bus: max(np.isfinite(each).sum() for each in values.values()) for bus, values in readings.items()
    }
    best = max(counts, key=counts.__getitem__)
    rivals = [bus for bus in counts if bus != best and counts[bus] > _STRAY_SHARE * counts[best]]
    if not all(_alike(readings[best][name], readings[bus][name]) for bus in rivals for name in readings[bus]):
        raise InputError(
            f"{file.path}: frames {id_text(rule.key)} are on buses {', '.join(sorted([best, *rivals]))}, "
            "with different readings. Give --bus with the battery's bus."
        )
    if rivals:
        findings.warnings.append(
            f"Frames {id_text(rule.key)} are also on bus {', '.join(rivals)}, with like readings. "
            f"Bus {best} is used; --bus chooses another."
        )
    elif best:
        findings.recognised.append(f"the battery is on bus {best}")
    return best


def _alike(one: Floats, other: Floats) -> bool:
    """Whether one stream could be a gateway's copy of the other."""
    one, other = one[np.isfinite(one)], other[np.isfinite(other)]
    return not len(other) or bool(np.isin(other, one).mean() > 0.98)


def _unit_s_if_any(file: FrameFile, options: ReadOptions) -> float:
    """Beside the sender's clock, the log's own only places the frames that come without a time."""
    try:
        return stamp_unit_s(file, options, None, Findings())
    except InputError:
        return 0.0
