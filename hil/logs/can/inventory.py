"""What a CAN log holds: its IDs, buses and periods, and what a signal map makes of it."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from estimator.errors import InputError
from hil.logs.can.clock import KnownPeriod, NoTimeBase, stamp_unit_s, typical_step
from hil.logs.can.frames import FrameFile, batch_of, open_frames
from hil.logs.can.plan import matching_maps
from hil.logs.can.reader import open_log
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.summary import Summary, describe
from hil.signals.can_map import load_can_map
from hil.signals.dbc import MAX_FRAME_BYTES, Dbc, id_text
from hil.signals.propose import Seen, propose_map

_FRAMES_SAMPLED = 200_000
_IDS_LIMIT = 200_000


def take_inventory(path: Path, options: ReadOptions, dbc_path: Path | None) -> dict[str, Any]:
    file = open_frames(path)
    dbc = Dbc(dbc_path) if dbc_path else None
    first = file.first_frames(_FRAMES_SAMPLED).with_row_index("place")
    findings, about_clock = file.new_findings(), Findings()
    totals = _totals(file, findings)
    signals = options.signals or next(iter(matching_maps(set(totals["key"]))), None)
    names = dbc or (Dbc(load_can_map(signals).dbc_path) if signals else None)
    unit_s = _unit_s(file, options, first, names, about_clock)
    log, summary = _read(path, options, signals, findings) if signals else (None, Summary())
    # Reading by a map judges the clock again, from the frames that matter.
    _merge(findings, log.findings if log else about_clock)
    proposal = _proposal(dbc, first, options.bus, findings) if dbc else None
    if not signals and not dbc:
        findings.warnings.append("No bundled signal map matches. Give --dbc with a DBC to have one proposed.")
    span = totals.select(pl.col("last").max() - pl.col("first").min()).item()
    whole = Log(path, file.format.name, lambda: iter(()), findings, log.start_unix_s if log else None)
    return describe(whole, summary) | {
        "frames": int(totals["frames"].sum()),
        "duration_s": round(span * unit_s, 6) if unit_s else None,
        "buses": sorted(set(totals["bus"]) - {""}),
        "ids": _ids(totals, first, unit_s, names),
        "signals": str(signals) if log else None,
        "proposed_map": proposal,
    }


def _merge(findings: Findings, more: Findings) -> None:
    for kind in ("recognised", "assumed", "warnings"):
        setattr(findings, kind, list(dict.fromkeys(getattr(findings, kind) + getattr(more, kind))))
    # Both passes met the same damaged lines, so their counts overlap.
    findings.dropped |= more.dropped
    findings.repaired |= more.repaired


def _totals(file: FrameFile, findings: Findings) -> pl.DataFrame:
    parts: list[pl.DataFrame] = []
    for chunk in file.frames(findings):
        size = pl.col("data").str.len_bytes() // 2
        single = chunk.select(
            "bus", "key", frames=pl.lit(1, pl.Int64), bytes=size, first="stamp", last="stamp"
        )
        merged = pl.concat([*parts, single]).group_by("bus", "key")
        parts = [merged.agg(pl.sum("frames"), pl.max("bytes"), pl.min("first"), pl.max("last"))]
        if len(parts[0]) > _IDS_LIMIT:
            raise InputError(
                f"{file.path}: over {_IDS_LIMIT} different IDs, too many to list. Filter the log."
            )
    return parts[0].sort("bus", "key")


def _unit_s(
    file: FrameFile, options: ReadOptions, first: pl.DataFrame, dbc: Dbc | None, findings: Findings
) -> float | None:
    known = None
    periods_s = {entry.key: entry.period_s for entry in dbc.entries if entry.period_s} if dbc else {}
    if groups := first.filter(pl.col("key").is_in(list(periods_s))).partition_by("bus", "key"):
        busiest = max(groups, key=len)
        known = KnownPeriod(busiest["key"][0], periods_s[busiest["key"][0]], busiest["stamp"].to_numpy())
    try:
        return stamp_unit_s(file, options, known, findings)
    except NoTimeBase as error:
        findings.warnings.append(str(error))
        return None


def _ids(
    totals: pl.DataFrame, first: pl.DataFrame, unit_s: float | None, dbc: Dbc | None
) -> list[dict[str, Any]]:
    names = {entry.key: entry.name for entry in dbc.entries} if dbc else {}
    repeated = first.group_by("bus", "key").agg("stamp").filter(pl.col("stamp").list.len() > 1)
    steps = {(bus, key): typical_step(np.array(stamps)) for bus, key, stamps in repeated.iter_rows()}
    rows = []
    for bus, key, frames, size in totals.select("bus", "key", "frames", "bytes").iter_rows():
        period_ms = 1000 * steps.get((bus, key), math.nan) * (unit_s or math.nan)
        rows.append(
            {"bus": bus, "id": id_text(key), "frames": frames, "bytes": size}
            | {"period_ms": float(f"{period_ms:.3g}") if period_ms > 0 else None, "message": names.get(key)}
        )
    return rows


def _proposal(dbc: Dbc, first: pl.DataFrame, bus: str | None, findings: Findings) -> str | None:
    known = first.filter(pl.col("key").is_in([entry.key for entry in dbc.entries]))
    # A DBC describes one bus: the one with most of its messages.
    on_bus = known.filter(pl.col("bus") == bus) if bus else known
    frames = max(on_bus.partition_by("bus"), key=lambda each: each["key"].n_unique(), default=on_bus)
    seen = {
        each["key"][0]: Seen(batch_of(each["data"], MAX_FRAME_BYTES), each["place"].to_numpy().astype(float))
        for each in frames.partition_by("key")
    }
    findings.warnings += [f"{dbc.path}, line {line}: cannot be parsed." for line in dbc.unreadable_lines[:5]]
    proposal = propose_map(dbc, dbc.path.resolve().as_posix(), seen, findings.warnings)
    if proposal is None:
        findings.warnings.append(
            f"No map is proposed: the log holds {len(seen)} of the {len(dbc.entries)} messages of "
            f"{dbc.path.name}, and none has a signal that looks like a battery current."
        )
    elif "CHECK" in proposal:
        findings.warnings.append("The proposed map is in doubt where it says CHECK.")
    return proposal


def _read(
    path: Path, options: ReadOptions, signals: str | Path, findings: Findings
) -> tuple[Log | None, Summary]:
    summary = Summary()
    try:
        log = open_log(path, replace(options, signals=signals))
        for chunk in log.chunks():
            summary.add(chunk)
    except InputError as error:
        # A map that was only tried, or a poor clock, must not hide what the log holds.
        if options.signals and not isinstance(error, NoTimeBase):
            raise
        findings.warnings.append(str(error))
        return None, Summary()
    return log, summary
