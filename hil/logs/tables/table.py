"""Finding the table in a file: its header, any row of units, and where the data starts."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, pairwise, takewhile
from pathlib import Path

import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.streams import read_head
from hil.logs.tables import numbers, workbook
from hil.logs.tables.delimited import DelimitedText
from hil.logs.tables.grid import Cells, Grid, as_text
from hil.logs.tables.headers import Header
from hil.logs.tables.parquet import Parquet
from hil.logs.tables.spool import backwards
from hil.signals.units import is_unit

_SAMPLE_ROWS = 300
_JUDGED_CELLS = 60
_HEADER_SEARCH_CELLS = 10_000


def open_grids(path: Path, typed: bool = False) -> Iterator[Grid]:
    """A workbook's sheets, or the one grid of any other file. A `typed` file is never taken as torn."""
    head = read_head(path)
    if workbook.recognise(head):
        yield from workbook.sheets(path)
    elif head.startswith(b"PAR1"):
        yield Parquet(path)
    else:
        yield DelimitedText(path, typed)


@dataclass
class Table:
    path: Path
    grid: Grid
    headers: list[Header]
    first_row: int
    filters: dict[int, str] = field(default_factory=dict)
    """Only the rows with these values in these columns count."""
    newest_first: bool = False

    @property
    def place(self) -> str:
        return f"{self.path}, {self.grid.kind}" if self.grid.sheet else str(self.path)

    @cached_property
    def sample(self) -> list[list[str]]:
        """Some of the first rows of data, as text."""
        head = self.grid.head[self.first_row :]
        rows = list(filter(_is_data, head)) or list(filter(_has_values, head))
        return rows[:: 1 + len(rows) // _SAMPLE_ROWS]

    @cached_property
    def outline_columns(self) -> set[int]:
        """Unnamed first columns that only summary rows fill, as when cycles and steps head their records."""
        unnamed = [header.index for header in takewhile(lambda header: not header.text, self.headers)]
        return {index for index in unnamed[:2] if 0 < 2 * len(self.sample_of(index)) < len(self.sample)}

    def sample_of(self, index: int) -> list[str]:
        return [row[index] for row in self.sample if index < len(row) and not numbers.is_missing(row[index])]

    def listing(self) -> str:
        """The headers, for a message."""
        names = [f"'{header.full_text[:60]}'" for header in self.headers if header.text]
        return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")

    def batches(self, numeric: Iterable[int], text: Iterable[int], findings: Findings) -> Iterator[Cells]:
        wanted = {index: self._mark(index) == "," for index in numeric} | dict.fromkeys(text, True)
        batches = self.grid.batches(self.first_row, wanted | dict.fromkeys(self.filters, True), findings)
        for index, value in self.filters.items():
            batches = self._having(batches, index, value)
        return _backwards(batches) if self.newest_first else batches

    def _having(self, batches: Iterable[Cells], index: int, value: str) -> Iterator[Cells]:
        others: dict[str, None] = {}
        found = False
        number = pl.Series([value]).cast(pl.Float64, strict=False)[0]
        for cells in batches:
            texts = as_text(cells[index]).str.strip_chars()
            keep = texts.str.to_lowercase() == value.lower()
            if number is not None and abs(number) < 1e15:  # Longer serial numbers would be rounded.
                keep |= texts.cast(pl.Float64, strict=False) == number
            if keep.any():
                found = True
                yield {column: series.filter(keep) for column, series in cells.items()}
            elif len(others) < 12:
                others |= dict.fromkeys(texts.drop_nulls().unique(maintain_order=True).head(12).str.head(40))
        if not found:
            raise InputError(
                f"{self.place}: no row has '{value}' in the column '{self.headers[index].text}'. "
                f"Select one of: {', '.join(others)}."
            )

    def floats(self, cells: Cells, index: int) -> Floats:
        return numbers.to_floats(cells[index], self._mark(index))

    def with_units(self, cells: Cells, index: int, quantity: str) -> Floats:
        return numbers.in_own_units(cells[index], self._mark(index), quantity)

    def _numbers_of(self, index: int) -> list[str]:
        return [numbers.without_unit(cell) for cell in self.sample_of(index)]

    def _mark(self, index: int) -> str:
        if index not in self._marks:
            cells = self._numbers_of(index)
            self._marks[index] = numbers.decimal_mark(cells) or self._file_mark or self._only_mark(index)
        return self._marks[index]

    @cached_property
    def _marks(self) -> dict[int, str]:
        return {}

    @cached_property
    def _file_mark(self) -> str | None:
        proven = numbers.decimal_mark(
            numbers.without_unit(cell) for row in self.sample for cell in _first_cells(row)
        )
        constant = {
            numbers.constant_mark(self._numbers_of(header.index)) for header in self.headers[:_JUDGED_CELLS]
        }
        return proven or next((mark for mark in ".," if constant - {None} == {mark}), None)

    def _only_mark(self, index: int) -> str:
        doubtful = next(
            (cell for cell in self._numbers_of(index) if "," in cell and numbers.is_number(cell)), ""
        )
        if doubtful:
            raise InputError(
                f"{self.place}, column '{self.headers[index].text}': the comma in '{doubtful}' may mark "
                "decimals or thousands. Save the file with decimal points and no thousands separator."
            )
        return "."


def table_under(path: Path, grid: Grid, header_row: int) -> Table:
    """The table whose header is on the given row."""
    rows = grid.head
    below = range(header_row + 1, len(rows))
    first_row = next((at for test in (_is_data, _has_values) for at in below if test(rows[at])), len(rows))
    units = next((row for row in rows[header_row + 1 : first_row] if _is_units(row)), [])
    headers = headers_of(rows[header_row], units)
    return Table(path, grid, _grouped(headers, rows[header_row - 1]) if header_row else headers, first_row)


def _grouped(headers: list[Header], above: Sequence[str]) -> list[Header]:
    """With the row above as their groups, if that is what tells several voltages or currents apart."""
    groups: list[str] = []
    for cell in above:  # A merged cell is filled only at its start.
        groups.append(cell.strip()[:200] or "".join(groups[-1:]))
    groups += groups[-1:] * len(headers)
    names = [header.key for header in headers if re.search("volt|curr|spannung|strom", header.key)]
    if len(set(names)) == len(names) or not groups:
        return headers
    grouped = [replace(header, group=group) for header, group in zip(headers, groups, strict=False)]
    distinct = {(header.group, header.key) for header in grouped if header.key in set(names)}
    return grouped if len(distinct) == len(names) else headers


def _backwards(batches: Iterable[Cells]) -> Iterator[Cells]:
    frames = (pl.DataFrame({str(index): column for index, column in cells.items()}) for cells in batches)
    return ({int(column.name): column for column in frame} for frame in backwards(frames))


def headers_of(row: Sequence[str], units: Sequence[str] = ()) -> list[Header]:
    return [
        Header(
            index, text.strip().lstrip("#~\ufeff").strip()[:200], units[index] if index < len(units) else ""
        )
        for index, text in enumerate(row)
    ]


def find_table(path: Path, grid: Grid, accept: Callable[[list[Header]], object]) -> Table | None:
    """The table under the first row of headers that is accepted."""
    budget = _HEADER_SEARCH_CELLS
    for at, row in enumerate(grid.head):
        if budget > 0 and len(row) > 1 and not _is_data(row):
            if accept(headers_of(row)):
                return table_under(path, grid, at)
            budget -= len(row)
    return None


def guess_table(path: Path, grid: Grid) -> Table:
    """The table by its shape alone: the text above the columns of numbers. Without any, headers are empty."""
    filled = [at for at, row in enumerate(grid.head) if not all(map(numbers.is_missing, row))]
    late = [grid.head[at] for at in filled[len(filled) // 2 :][-50:]]
    width = max(map(len, late), default=0)
    numeric = [index for index in range(width) if _mostly_values([row[index:][:1] for row in late])]

    def is_data(at: int) -> bool:
        cells = [cell for index in numeric for cell in grid.head[at][index : index + 1]]
        cells = [cell for cell in cells if not numbers.is_missing(cell)]
        return 2 * len(cells) > len(numeric) and all(map(numbers.is_value, cells))

    first_row = next(filter(is_data, filled), len(grid.head))
    # A first row with an empty or spoilt cell is still data, if headers stand above it.
    earlier = [at for at in filled if at < first_row]
    for header_row, row in reversed(list(pairwise(earlier))):
        if not _is_data(grid.head[row]):
            break
        if not _is_data(grid.head[header_row]) and _count_filled(grid.head[header_row]) >= len(numeric):
            first_row = row
    above = [grid.head[at] for at in filled if at < first_row][-2:]
    if not above:
        return Table(path, grid, headers_of([""] * width), first_row)
    has_units = len(above) == 2 and _is_units(above[1]) and _count_filled(above[0]) >= _count_filled(above[1])
    return Table(path, grid, headers_of(*above) if has_units else headers_of(above[-1]), first_row)


def _mostly_values(cells: list[list[str]]) -> bool:
    filled = [cell for part in cells for cell in part if not numbers.is_missing(cell)]
    return 2 * sum(map(numbers.is_value, filled)) > len(filled)


def _count_filled(row: Sequence[str]) -> int:
    return sum(not numbers.is_missing(cell) for cell in row)


def _is_data(row: Sequence[str]) -> bool:
    cells = _first_cells(row)
    values = sum(map(numbers.is_value, cells))
    return values > 0 and 3 * values > _count_filled(cells)


def _has_values(row: Sequence[str]) -> bool:
    """As the rows of a long table do, among their labels."""
    return sum(map(numbers.is_value, _first_cells(row))) >= 2


def _first_cells(row: Sequence[str]) -> list[str]:
    """Enough of a row to judge it by, however wide it is."""
    return list(islice(filter(None, row), _JUDGED_CELLS))


def _is_units(row: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in row if not numbers.is_missing(cell)]
    known = sum(is_unit(cell) or cell.startswith(("[", "(")) for cell in filled)
    has_reading = any(numbers.is_number(cell) and cell not in ("0", "1") for cell in filled)
    return known > 0 and 3 * known >= len(filled) and not has_reading
