"""The table of log formats, each recognised by its content."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hil.logs import can, neware, ulog
from hil.logs.hold import held
from hil.logs.log import Log, ReadOptions
from hil.logs.matlab import variables as matlab
from hil.logs.matlab.reader import open_matlab
from hil.logs.ordering import rechunked
from hil.logs.streams import read_head
from hil.logs.tables.reader import open_table


class Format(NamedTuple):
    recognise: Callable[[bytes, Path], bool]
    open: Callable[[Path, ReadOptions], Log]


# The first that recognises a file reads it. Tables come last, and explain what they cannot read.
FORMATS = (
    Format(matlab.recognise, open_matlab),
    Format(neware.recognise, neware.open_neware),
    Format(ulog.recognise, ulog.open_ulog),
    Format(can.recognise, can.open_can_log),
    Format(lambda head, path: True, open_table),
)


def open_by_content(path: Path, options: ReadOptions) -> Log:
    head = read_head(path)
    form = next(known for known in FORMATS if known.recognise(head, path))
    log = form.open(path, options)
    if form.open is not can.open_can_log and (options.bus or options.frame_period_s):
        log.findings.assumed.append("--bus and --frame-period are not used, as this is not a CAN log")
    if options.hold and not log.held:
        return replace(log, chunks=lambda: rechunked(held(log.chunks(), log.findings), options.chunk_rows))
    return log
