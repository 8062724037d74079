"""What a CAN log holds: its IDs, buses and periods, and what a signal map makes of it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from estimator.errors import InputError
from hil.logs import open_log
from hil.logs.agreement import CAN_REMEDIES, checked
from hil.logs.can.chunk import Frames
from hil.logs.can.clock import Beat, NoTimeBase, stamp_unit_s, typical_step
from hil.logs.can.frames import FrameFile, open_frames
from hil.logs.can.plan import matching_maps
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.ordering import in_order
from hil.logs.summary import Summary, describe
from hil.samples import Samples
from hil.signals.can_map import load_can_map
from hil.signals.candidates import Seen
from hil.signals.dbc import MAX_FRAME_BYTES, Dbc, Entry, id_text
from hil.signals.propose import propose_map
from hil.signals.senders import entries_by_key

_FRAMES_SAMPLED = 200_000
_IDS_LIMIT = 200_000
_END_FRAMES = 50


def take_inventory(path: Path, options: ReadOptions, dbc_path: Path | None) -> dict[str, Any]:
    file = open_frames(path)
    dbc = Dbc(dbc_path) if dbc_path else None
    first = file.first_frames(_FRAMES_SAMPLED)
    findings, about_clock = file.new_findings(), Findings()
    totals = _Totals(file, findings)
    keys = {key for _, key in totals.frames}
    signals = options.signals or next(iter(matching_maps(keys)), None)
    names = dbc or (Dbc(load_can_map(signals).dbc_path) if signals else None)
    entries = entries_by_key(names, keys) if names else {}
    unit_s = _unit_s(file, options, first, entries, about_clock)
    log, summary = _read(path, options, signals, findings) if signals else (None, Summary())
    # Reading by a map judges the clock again, from the frames that matter.
    _merge(findings, log.findings if log else about_clock)
    proposal = _proposal(dbc, entries, first, options.bus, findings) if dbc else None
    if not signals and not dbc:
        findings.warnings.append(
            "No bundled signal map matches. Give --dbc with a CAN database to have one proposed."
        )
    whole = Log(path, file.format.name, lambda: iter(()), findings, log.start_unix_s if log else None)
    return describe(whole, summary) | {
        "frames": totals.frames.total(),
        "duration_s": round(totals.span * unit_s, 6) if unit_s else None,
        "buses": sorted({bus for bus, _ in totals.frames} - {""}),
        "ids": _ids(totals, first, unit_s, entries),
        "signals": str(signals) if log else None,
        "proposed_map": proposal,
    }


def _merge(findings: Findings, more: Findings) -> None:
    for kind in ("recognised", "assumed", "warnings"):
        setattr(findings, kind, list(dict.fromkeys(getattr(findings, kind) + getattr(more, kind))))
    # Both passes met the same damaged lines, so their counts overlap.
    findings.dropped |= more.dropped
    findings.repaired |= more.repaired


class _Totals:
    """For each bus and key, its count of frames and their greatest length; and the span of the stamps."""

    def __init__(self, file: FrameFile, findings: Findings) -> None:
        self.frames: Counter[tuple[str, int]] = Counter()
        self.lengths: Counter[tuple[str, int]] = Counter()
        first = last = math.nan
        # Stray stamps and restarts are mended as in the rows, so that neither stretches the span.
        for chunk in in_order(self._count(file, findings), Findings()):
            first, last = (
                np.nanmin([first, *chunk["time_s"][:1], math.inf]),
                [last, *chunk["time_s"][-1:]][-1],
            )
        self.span = float(last - first) if last >= first else 0.0

    def _count(self, file: FrameFile, findings: Findings) -> Iterator[Samples]:
        """Yields enough of the stamps to follow the clock."""
        origin = None
        for chunk in file.frames(findings):
            for name, places in chunk.by_id().items():
                self.frames[name] += len(places)
                self.lengths[name] = max(self.lengths[name], int(chunk.length[places].max()))
            if len(self.frames) > _IDS_LIMIT:
                raise InputError(
                    f"{file.path}: over {_IDS_LIMIT} different IDs, too many to list. Filter the log."
                )
            origin = np.median(chunk.stamp) if origin is None else origin
            places = np.arange(len(chunk))
            kept = (places < _END_FRAMES) | (places % _END_FRAMES == 0) | (places[::-1] < _END_FRAMES)
            yield {"time_s": chunk.stamp[kept] - origin}


def _unit_s(
    file: FrameFile, options: ReadOptions, first: Frames, entries: dict[int, Entry], findings: Findings
) -> float | None:
    beats = [
        Beat(key, entries[key].period_s, first.stamp[places])
        for (_, key), places in first.by_id().items()
        if key in entries and entries[key].period_s
    ]
    try:
        return stamp_unit_s(
            file, options, max(beats, key=lambda each: len(each.stamps), default=None), findings
        )
    except NoTimeBase as error:
        findings.warnings.append(str(error))
        return None


def _ids(
    totals: _Totals, first: Frames, unit_s: float | None, entries: dict[int, Entry]
) -> list[dict[str, Any]]:
    steps = {
        name: typical_step(first.stamp[places]) for name, places in first.by_id().items() if len(places) > 1
    }
    rows = []
    for (bus, key), frames in sorted(totals.frames.items()):
        period_ms = 1000 * steps.get((bus, key), math.nan) * (unit_s or math.nan)
        rows.append(
            {
                "bus": bus,
                "id": id_text(key),
                "frames": frames,
                "bytes": totals.lengths[bus, key],
                "period_ms": float(f"{period_ms:.3g}") if period_ms > 0 else None,
                "message": entries[key].name if key in entries else None,
            }
        )
    return rows


def _proposal(
    dbc: Dbc, entries: dict[int, Entry], first: Frames, bus: str | None, findings: Findings
) -> str | None:
    known = {name: places for name, places in first.by_id().items() if name[1] in entries}
    # A DBC describes one bus: the one with most of its messages.
    buses = Counter(name for name, _ in known)
    bus = bus or max(buses, key=buses.__getitem__, default="")
    seen = [
        Seen(
            entries[key],
            key,
            first.batch(min(entries[key].length, MAX_FRAME_BYTES), places),
            places.astype(float),
        )
        for (name, key), places in known.items()
        if name in (bus, "")
    ]
    findings.warnings += [f"{dbc.path}, line {line}: cannot be parsed." for line in dbc.unreadable_lines[:5]]
    proposal = propose_map(dbc, dbc.path.resolve().as_posix(), seen, findings.warnings)
    if proposal is None:
        findings.warnings.append(
            f"No map is proposed: the log holds {len({each.entry.name for each in seen})} of the "
            f"{len(dbc.entries)} messages of {dbc.path.name}, and none has a signal that looks like a "
            "battery's current or power."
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
        for chunk in checked(log.chunks(), log.findings, CAN_REMEDIES):
            summary.add(chunk)
    except InputError as error:
        # A map that was only tried, or a poor clock, must not hide what the log holds.
        if options.signals and not isinstance(error, NoTimeBase):
            raise
        findings.warnings.append(str(error))
        return None, Summary()
    return log, summary
