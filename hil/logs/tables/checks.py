"""Signs that a table is not what its headers say, and cells that are not numbers."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.tables import layouts, numbers
from hil.logs.tables.channels import Channel
from hil.logs.tables.grid import Cells
from hil.logs.tables.headers import Header
from hil.logs.tables.naming import essentials_named
from hil.logs.tables.selection import ELECTRICAL
from hil.logs.tables.table import Table, headers_of

_TEXTS_EXAMINED = 100


def check_shape(table: Table, layout: layouts.Layout) -> None:
    """Cells beyond the last header mean that the headers may not stand over their own columns."""
    wider = sum(not all(map(numbers.is_missing, row[len(table.headers) :])) for row in table.sample)
    if 2 * wider > len(table.sample) and layout in (layouts.CANONICAL, layouts.UNKNOWN):
        raise InputError(
            f"{table.place}: the rows have more cells than the header's {len(table.headers)}. Give every "
            "column a header; if the numbers have decimal commas, separate the cells with semicolons."
        )


def check_sample(channels: Mapping[str, Channel], sample: Cells, time_s: Floats) -> None:
    """A few markers such as 'OVLD' are lost readings, but many numbers in an unknown style are a fault."""
    for channel in (channel for name, channel in channels.items() if name in ELECTRICAL):
        header = channel.choice.headers[0]
        cells, values = sample[header.index], channel.column(sample, header.index, markers=True)
        if cells.dtype == pl.Boolean:
            values = np.full_like(values, np.nan)  # A switch is no reading, though it would pass for 0 and 1
        rows = numbers.unreadable(cells, values)
        if not len(rows := rows[np.isfinite(time_s[rows])]):
            continue
        texts = cells.gather(rows).cast(pl.String)
        if len(rows) > np.isfinite(values).sum() or texts.str.contains(r"\d").sum() > 3 + 0.02 * len(cells):
            raise InputError(
                f"{channel.table.place}, column '{header.text}': '{texts[0][:40]}' is not a number. "
                "Keep only numbers in the cells, and put the unit in the header."
            )


def count_unreadable(
    channels: Mapping[str, Channel], cells: Cells, time_s: Floats, findings: Findings
) -> None:
    """Count the cells that hold something other than a number, and name the first of each column."""
    columns = [(channel, header) for channel in channels.values() for header in channel.choice.headers]
    for channel, header in columns:
        column = cells[header.index]
        if column.dtype == pl.Float64 and not column.is_infinite().any():
            continue
        rows = numbers.unreadable(column, channel.column(cells, header.index, markers=True))
        timed = np.isfinite(time_s[rows])
        if channel.quantity in ELECTRICAL and not timed.all():
            _check_later_headers(channel.table, header, column.gather(rows[~timed]).cast(pl.String))
        if not len(rows := rows[timed]):
            continue
        what = f"cells of '{header.text}' that are not numbers"
        if not findings.dropped[what]:
            findings.warnings.append(
                f"'{str(column[int(rows[0])])[:40]}' in '{header.text}' at {time_s[rows[0]]:.10g} s "
                "is not a number, and counts as no reading"
            )
        findings.dropped[what] += len(rows)


def _check_later_headers(table: Table, header: Header, texts: pl.Series) -> None:
    """Logs that were joined end to end must agree on their columns and units."""
    for later in headers_of(texts.unique(maintain_order=True).head(_TEXTS_EXAMINED).to_list()):
        if later.key != header.key and essentials_named([later]):
            raise InputError(
                f"{table.place}: further down, a second header has '{later.text}' where the first has "
                f"'{header.text}'. Split the file there."
            )
