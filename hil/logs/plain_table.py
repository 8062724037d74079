"""Small tables that are not logs: drive cycles, load profiles, datasheet tables."""

import re
from collections import Counter
from collections.abc import Callable, Container
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.tables import numbers
from hil.logs.tables.headers import Header
from hil.logs.tables.table import Table, guess_table, open_grids
from hil.signals.units import squashed

_NUMBER_AND_UNIT = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?\s*([%°/]|[^\W\d_]){1,6}")


def read_plain_table(path: Path) -> dict[str, Floats]:
    """The numeric columns of a drive cycle, profile or datasheet table, by header, however it was saved.

    Encodings, separators, decimal commas, title rows, blank rows and workbooks are all dealt with. A row of
    units joins the headers, as in 'speed [km/h]'. An empty cell is NaN. Text among numbers is an error,
    and so is a column of cells such as '2%'; columns of words or dates are left out.
    No unit is converted: `hil.signals.units.find_unit` and `Header.unit` do that.
    """
    for grid in open_grids(path, typed=True):
        table = guess_table(path, grid)
        named = [header for header in table.headers if header.text]
        columns = read_columns(table, named) if named else {}
        refuse_unread(table, [header for header in named if _carries_units(table, header)], columns)
        if columns:
            _refuse_twins(table, list(columns))
            return {_label(header): column for header, column in columns.items()}
    raise InputError(
        f"{path}: found no row of headers with columns of numbers under it. Add one, or check the path."
    )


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


def read_columns(table: Table, headers: list[Header]) -> dict[Header, Floats]:
    """Those of the columns that hold numbers, whole, without the rows that hold none."""
    findings = Findings()
    indices = [header.index for header in headers]
    batches = list(table.batches(indices, (), findings))
    del findings.dropped[numbers.TOTALS_ROW]
    if findings.dropped:
        raise InputError(
            f"{table.place}: has {next(iter(findings.dropped))}. Give every line the same number of cells."
        )
    parts = [{index: table.floats(cells, index) for index in indices} for cells in batches]
    headers = [header for header in headers if any(np.isfinite(part[header.index]).any() for part in parts)]
    if not headers:
        return {}
    for cells, part in zip(batches, parts, strict=True):
        has_numbers = np.logical_or.reduce([np.isfinite(part[header.index]) for header in headers])
        for header in headers:
            rows = numbers.unreadable(cells[header.index], part[header.index])
            if len(rows := rows[has_numbers[rows]]):
                raise InputError(
                    f"{table.place}, column '{header.text}': '{str(cells[header.index][int(rows[0])])[:40]}' "
                    "is not a number. Correct that cell."
                )
            part[header.index] = part[header.index][has_numbers]
    return {header: np.concatenate([part[header.index] for part in parts]) for header in headers}


def refuse_unread(table: Table, headers: list[Header], columns: Container[Header]) -> None:
    """Raise for any of these headers that has cells, yet is not among the columns of numbers."""
    for header in headers:
        if header not in columns and (cells := table.sample_of(header.index)):
            raise InputError(
                f"{table.place}, column '{header.text}': '{cells[0][:40]}' is not a number. "
                "Keep units in the header, and only numbers under it."
            )


def _refuse_twins(table: Table, headers: list[Header]) -> None:
    """Callers look columns up in any letter case, so one twin would hide the other."""
    label, count = Counter(_label(header).lower() for header in headers).most_common(1)[0]
    if count > 1:
        raise InputError(f"{table.place}: {count} columns are named '{label}'. Rename or remove all but one.")


def _carries_units(table: Table, header: Header) -> bool:
    return all(_NUMBER_AND_UNIT.fullmatch(cell.strip()) for cell in table.sample_of(header.index))


def _label(header: Header) -> str:
    unit = header.unit_below.strip("()[]{} ")
    return f"{header.text} [{unit}]" if unit and not numbers.is_missing(unit) else header.text
