"""A dump of a VE.Direct port. It has no clock, so time is counted in blocks."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from estimator.errors import InputError
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.ordering import rechunked
from hil.logs.streams import open_bytes
from hil.samples import OPTIONAL, REQUIRED, Samples
from hil.signals import ve_direct

_READ_BYTES = 1 << 20
_BLOCK_END = re.compile(rb"\n[!-~]{1,16}\t[ -~]{0,40}\r{0,2}\nChecksum\t")
_MUCH_DAMAGE = 0.02


def recognise(head: bytes, path: Path) -> bool:
    return bool(_BLOCK_END.search(head))


def open_dump(path: Path, options: ReadOptions) -> Log:
    """One row for each sound block with a current."""
    signals = options.signals or ve_direct.NAME
    if not ve_direct.is_map(signals):
        raise InputError(
            f"{path}: this is a VE.Direct dump, and {signals} is no map for one. Give --signals ve-direct."
        )
    if options.current_sign or options.current_unit or options.time_unit or options.select:
        raise InputError(
            f"{path}: VE.Direct is one device with fixed units and signs. Leave out --current-sign, "
            "--current-unit, --time-unit and --select."
        )
    period_s = ve_direct.PERIOD_S if options.frame_period_s is None else options.frame_period_s
    if not 0 < period_s < math.inf:
        raise InputError("--frame-period: give a number of seconds above 0, such as 1.")
    signal_map = ve_direct.load_map(signals)
    assumed = f"a dump has no clock, so blocks come every {period_s:g} s without a pause (see --frame-period)"
    findings = Findings(recognised=[f"signal map {Path(signals).stem}"], assumed=[assumed])
    return Log(
        path,
        "VE.Direct",
        lambda: rechunked(_rows(path, signal_map, period_s, findings), options.chunk_rows),
        findings,
    )


def _rows(
    path: Path, signal_map: ve_direct.VeDirectMap, period_s: float, findings: Findings
) -> Iterator[Samples]:
    parser, first = ve_direct.BlockParser(signal_map), None
    names = [*REQUIRED[1:], *(name for name in OPTIONAL if name in parser.quantities)]
    findings.dropped = parser.rejected
    with open_bytes(path, streamed=True) as stream:
        while data := stream.read(_READ_BYTES):
            if rows := [row for row in parser.numbered(data) if not math.isnan(row[1]["current_a"])]:
                first = rows[0][0] if first is None else first
                yield {"time_s": np.array([number - first for number, _ in rows]) * period_s} | {
                    name: np.array([readings.get(name, math.nan) for _, readings in rows]) for name in names
                }
    damaged = parser.rejected[ve_direct.DAMAGED]
    as_bytes = "Save the port's bytes as they are, not as text: the checksum can be any byte."
    if first is None:
        field = signal_map.sensors["current_a"].field
        raise InputError(
            f"{path}: no block passes its checksum and has a current (field {field}). "
            + (
                as_bytes
                if 2 * damaged >= parser.heard - 1
                else "Give the dump of a battery monitor or shunt."
            )
        )
    findings.warnings = [ve_direct.CHARGER_ONLY] * parser.is_charger
    if damaged > _MUCH_DAMAGE * parser.heard:
        findings.warnings.append(
            f"{damaged:,} of {parser.heard:,} blocks are damaged, so time may be short. {as_bytes}"
        )
