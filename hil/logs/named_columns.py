"""A small table whose reader knows the headers that it wants, and must lose none of them."""

from collections.abc import Callable
from pathlib import Path

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.plain_table import read_columns, refuse_unread
from hil.logs.tables.headers import Header
from hil.logs.tables.table import Table, guess_table, open_grids
from hil.signals.units import squashed


def spelling(header: Header) -> str:
    """The header and the unit under it as one squashed word, with a unit that is given twice only once."""
    text, below = (squashed(_spell_out(part)) for part in (header.text, header.unit_below))
    return text if len(text) > len(below) + 1 and text.endswith(below) else text + below


def _spell_out(text: str) -> str:
    return text.lower().replace("\u03c9", "ohm").replace("percent", "%")


def read_named_columns(
    path: Path, wanted: Callable[[Header], object], expected: str
) -> tuple[Table, dict[Header, Floats]]:
    """The wanted columns of the first sheet that has any. `expected` names them, for a message."""
    for grid in open_grids(path, typed=True):
        table = guess_table(path, grid)
        headers = [header for header in table.headers if header.text and wanted(header)]
        columns = read_columns(table, headers) if headers else {}
        refuse_unread(table, headers, columns)
        if columns:
            return table, columns
    raise InputError(f"{path}: found no row of headers with numbers under it. Expected {expected}.")
