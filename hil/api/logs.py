"""`read_log`: any log as a frame."""

from typing import Unpack

import polars as pl

from hil.api.frames import LogLike, as_frame, log_path
from hil.api.listener import listener
from hil.api.options import Reading, call, read_options
from hil.logs import open_log


@call
def read_log(path: LogLike, **reading: Unpack[Reading]) -> pl.DataFrame:
    """Read a cycler, vehicle or CAN log into the table that `cellgauge convert` writes.

    The columns are `time_s`, `current_a` (discharge is positive), `voltage_v`, `temperature_c`, and any
    other canonical ones that the log has. Null means no new reading.
    """
    options = read_options(reading)
    with log_path(path) as file:
        log = open_log(file, options)
        frame = as_frame(log.chunks())
    listener().remarks(file, log.findings.notes(), log.findings.warnings)
    return frame
