"""Deciding from the start of a log how to read all of it: on which bus, and by which clock."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.can.clock import KnownPeriod, no_time_base, stamp_unit_s
from hil.logs.can.frames import FrameFile, batch_of
from hil.logs.log import Findings, ReadOptions
from hil.samples import Samples
from hil.signals.batch import BatchDecoder
from hil.signals.can_map import CanMap, bundled_can_maps, load_can_map
from hil.signals.dbc import id_text
from hil.signals.rules import FrameRule

SURVEY_FRAMES = 5000
_FRAMES_FOR_A_HINT = 100_000
_IDS_NAMED = 12


@dataclass(frozen=True)
class Plan:
    rules: tuple[FrameRule, ...]
    """Each with its bus settled; the last carries the current."""
    survey: pl.DataFrame
    """The map's first frames, from the first that carries the current."""
    unit_s: float
    frame_period_s: float | None
    sender_clock: bool


def make_plan(file: FrameFile, can_map: CanMap, options: ReadOptions, findings: Findings) -> Plan:
    rules = can_map.rules("sensors")
    survey = _survey(file, can_map, options.bus or rules[-1].bus)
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
    stamps = survey.filter(is_of(rules[-1], survey))["stamp"].to_numpy()
    if len(stamps) > 20 and np.mean(np.diff(stamps) < 0) > 0.2:
        raise no_time_base(file.path, "the time stamps keep falling, as if each counted from the line before")
    return replace(plan, unit_s=stamp_unit_s(file, options, KnownPeriod.of(rules[-1], stamps), findings))


def is_of(rule: FrameRule, frames: pl.DataFrame) -> pl.Series:
    """Which of `frames` are the rule's."""
    return (frames["key"] == rule.key) & (frames["bus"] == rule.bus)


def decode(decoders: list[BatchDecoder], frames: pl.DataFrame) -> Samples:
    """Every quantity of the map, with a value or NaN for each of `frames`."""
    readings = {}
    for decoder in decoders:
        own = is_of(decoder.rule, frames)
        places = np.flatnonzero(own.to_numpy())
        batch = batch_of(frames["data"].filter(own), decoder.rule.needed_bytes)
        for name, values in decoder.decode(batch).items():
            readings[name] = np.full(len(frames), np.nan)
            readings[name][places] = values
    return readings


def matching_maps(keys: set[int]) -> list[str]:
    """The bundled maps whose current is in a frame with one of these keys."""
    return [name for name in bundled_can_maps() if load_can_map(name).rules("sensors")[-1].key in keys]


def _survey(file: FrameFile, can_map: CanMap, bus: str | None) -> pl.DataFrame:
    rules = can_map.rules("sensors")
    is_current = pl.col("key") == rules[-1].key
    elsewhere: set[str] = set()
    chunks: list[pl.DataFrame] = []
    for chunk in file.frames(Findings(), [rule.key for rule in rules]):
        if bus is not None:
            elsewhere.update(chunk.filter(is_current)["bus"].unique().head(_IDS_NAMED))
            # A log that names no bus has only one.
            chunk = chunk.filter(~is_current | pl.col("bus").is_in([bus, ""]))
        chunk = chunk if chunks else chunk.filter(is_current.cum_max())
        if len(chunk):
            chunks.append(chunk)
        if sum(map(len, chunks)) >= SURVEY_FRAMES:
            break
    if chunks:
        return pl.concat(chunks).head(SURVEY_FRAMES)
    if elsewhere:
        raise InputError(
            f"{file.path}: frames {id_text(rules[-1].key)}, which carry the current, are not on bus {bus} "
            f"but on {', '.join(sorted(elsewhere))}. Give --bus with that name."
        )
    raise _no_match(file, can_map)


def _no_match(file: FrameFile, can_map: CanMap) -> InputError:
    keys = file.first_frames(_FRAMES_FOR_A_HINT)["key"].unique().sort().to_list()
    listed = ", ".join(map(id_text, keys[:_IDS_NAMED])) + (" and more" if len(keys) > _IDS_NAMED else "")
    remedy = "Run 'cellgauge inspect' on the log with --dbc and your DBC file to have a map proposed."
    if others := matching_maps(set(keys)):
        remedy = f"Try {' or '.join(f'--signals {name}' for name in others)}."
    return InputError(
        f"{file.path}: no frame matches the signal map '{can_map.path.stem}', which takes the current from "
        f"ID {id_text(can_map.rules('sensors')[-1].key)}. The log has IDs {listed}. {remedy}"
    )


def _battery_bus(file: FrameFile, rule: FrameRule, survey: pl.DataFrame, findings: Findings) -> str:
    buses = survey.filter(pl.col("key") == rule.key)["bus"].unique(maintain_order=True).head(_IDS_NAMED)
    readings = {bus: decode([BatchDecoder(replace(rule, bus=bus), Counter())], survey) for bus in buses}
    counts = {bus: int(np.isfinite(values["current_a"]).sum()) for bus, values in readings.items()}
    best: str = max(counts, key=counts.__getitem__)
    # A few frames on another bus are strays, or damaged lines.
    rivals = [bus for bus in counts if bus != best and counts[bus] > 0.02 * counts[best]]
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
