"""The table of log formats, each recognised by its content."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hil.logs import can, mdf, neware, ulog, ve_direct
from hil.logs.agreement import CAN_REMEDIES, TABLE_REMEDIES, checked
from hil.logs.hold import held
from hil.logs.log import DRAFT_HINT, Log, NeedsMap, ReadOptions
from hil.logs.matlab import variables as matlab
from hil.logs.matlab.reader import open_matlab
from hil.logs.ordering import rechunked
from hil.logs.streams import read_head
from hil.logs.tables.reader import open_table
from hil.samples import Samples
from hil.signals.table_map import is_table_map


class Format(NamedTuple):
    recognise: Callable[[bytes, Path], bool]
    open: Callable[[Path, ReadOptions], Log]


# The first that recognises a file reads it. Tables come last, and explain what they cannot read.
FORMATS = (
    Format(matlab.recognise, open_matlab),
    Format(neware.recognise, neware.open_neware),
    Format(ulog.recognise, ulog.open_ulog),
    Format(ve_direct.recognise, ve_direct.open_dump),
    Format(can.recognise, can.open_can_log),
    Format(mdf.recognise, mdf.open_channels),
    Format(lambda head, path: True, open_table),
)


def open_by_content(path: Path, options: ReadOptions) -> Log:
    head = read_head(path)
    form = next(known for known in FORMATS if known.recognise(head, path))
    if mdf.recognise(head, path) and options.signals and is_table_map(options.signals):
        form = Format(mdf.recognise, mdf.open_channels)  # It may hold channels beside its frames.
    try:
        log = form.open(path, options)
    except NeedsMap as error:
        raise error if options.signals else NeedsMap(f"{error}{DRAFT_HINT}") from None
    is_bus = form.open in (can.open_can_log, ve_direct.open_dump)
    if not is_bus and (options.bus or options.frame_period_s):
        log.findings.assumed.append("--bus and --frame-period are not used, as this is not a CAN log")

    def chunks() -> Iterator[Samples]:
        rows = log.chunks()
        if options.hold and not log.held:
            rows = rechunked(held(rows, log.findings), options.chunk_rows)
        return checked(rows, log.findings, CAN_REMEDIES if is_bus else TABLE_REMEDIES)

    return replace(log, chunks=chunks)
