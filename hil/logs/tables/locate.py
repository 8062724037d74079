"""Finding the log among a file's sheets and title rows, and the column for each quantity."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from estimator.errors import InputError
from hil.logs.log import ReadOptions
from hil.logs.spectra import has_spectrum_headers
from hil.logs.tables import layouts, selection
from hil.logs.tables.grid import Grid
from hil.logs.tables.headers import Header
from hil.logs.tables.layouts import Layout
from hil.logs.tables.selection import ESSENTIAL, Choice
from hil.logs.tables.table import Table, find_table, guess_table, headers_of, open_grids
from hil.signals.table_map import TableMap, is_table_map, load_table_map


@dataclass(frozen=True)
class Located:
    tables: list[Table]
    """The log, then any later sheets with the same headers."""
    layout: Layout
    choices: dict[str, Choice]


def locate(path: Path, options: ReadOptions) -> Located:
    grids = list(open_grids(path))
    if not grids:
        raise InputError(f"{path}: this workbook has no sheets. Check the path.")
    located = _by_map(path, grids, options.signals) if options.signals else _by_name(path, grids)
    table = located.tables[0]
    for quantity, word in ESSENTIAL.items():
        if quantity not in located.choices and (quantity != "voltage_v" or options.needs_voltage):
            remedy = "Add it to the signal map" if options.signals else f"Name the column {quantity}"
            raise InputError(
                f"{table.place}: found no {word} column ({quantity}) among {table.listing()}. "
                f"{remedy}, or point to it in a signal map given with --signals."
            )
    return located


def _by_name(path: Path, grids: list[Grid]) -> Located:
    tables = _best_tables(path, grids, _heads_a_whole_log) or _best_tables(
        path, grids, lambda headers: selection.count_essentials(headers) == 2
    )
    if not tables:
        tables = [guess_table(path, grids[0])]
        if not tables[0].listing() or not tables[0].sample:
            raise InputError(
                f"{path}: not a log in any known format: no row names time, current and voltage columns. "
                "Add a header such as time_s,current_a,voltage_v,temperature_c, or give --signals."
            )
    table = tables[0]
    if has_spectrum_headers(table.headers):
        raise InputError(
            f"{path}: this is an impedance spectrum, not a log over time. Give it to 'cellgauge fit'."
        )
    layout = layouts.layout_of(table.headers)
    if layout.signals:
        try:
            return Located(tables, layout, selection.choose_by_map(table, load_table_map(layout.signals), ""))
        except InputError:
            layout = layouts.UNKNOWN  # It only resembles what the bundled map was written for.
    return Located(tables, layout, selection.choose_by_name(table.headers, layout))


def _heads_a_whole_log(headers: list[Header]) -> bool:
    return selection.count_essentials(headers) == len(ESSENTIAL) or has_spectrum_headers(headers)


def _is_canonical(headers: list[Header]) -> bool:
    return layouts.layout_of(headers) is layouts.CANONICAL


def _by_map(path: Path, grids: list[Grid], signals: str | Path) -> Located:
    if not is_table_map(signals) and any(find_table(path, grid, _is_canonical) for grid in grids):
        return _by_name(path, grids)  # A recording of a bus is replayed with the options that made it.
    table_map = load_table_map(signals)
    grids = _named_sheet(path, grids, table_map)
    tables = _best_tables(path, grids, lambda headers: selection.names_a_column(table_map, headers))
    tables = tables or [guess_table(path, grids[0])]
    own = Layout(f"table, by the signal map {Path(signals).name}", sign=1.0)
    layout = next((layout for layout in layouts.LAYOUTS if layout.signals == signals), own)
    return Located(tables, layout, selection.choose_by_map(tables[0], table_map, str(signals)))


def _named_sheet(path: Path, grids: list[Grid], table_map: TableMap) -> list[Grid]:
    named = [grid for grid in grids if table_map.sheet is None or grid.sheet in (table_map.sheet, None)]
    if not named:
        sheets = ", ".join(f"'{grid.sheet}'" for grid in grids)
        raise InputError(
            f"{path}: has no sheet '{table_map.sheet}'. Correct the map: the sheets are {sheets}."
        )
    return named


def _best_tables(path: Path, grids: list[Grid], accept: Callable[[list[Header]], bool]) -> list[Table]:
    """Cyclers put summaries with similar headers on sheets of their own, and split long logs over several."""
    found = (find_table(path, grid, accept) or _bare_bitrode_table(path, grid) for grid in grids)
    tables = [table for table in found if table]
    longest = max(tables, key=lambda table: len(table.grid.head) - table.first_row, default=None)
    return [table for table in tables if longest and table.headers == longest.headers]


def _bare_bitrode_table(path: Path, grid: Grid) -> Table | None:
    first_row = next((at for at, row in enumerate(grid.head[:50]) if layouts.is_bitrode_row(row)), None)
    return None if first_row is None else Table(path, grid, headers_of(layouts.BITRODE_HEADER), first_row)
