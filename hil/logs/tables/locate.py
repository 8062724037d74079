"""Finding the log among a file's sheets and title rows, and the column for each quantity."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from estimator.errors import InputError
from hil.logs.log import NeedsMap, ReadOptions
from hil.logs.spectra import has_spectrum_headers
from hil.logs.tables import layouts, naming, selection
from hil.logs.tables.grid import Grid
from hil.logs.tables.headers import Header
from hil.logs.tables.layouts import Layout
from hil.logs.tables.long import LongTable, Roles, find_roles, roles_of
from hil.logs.tables.naming import Picks
from hil.logs.tables.selection import ESSENTIAL, FLOWS, Choice
from hil.logs.tables.table import Table, find_table, guess_table, headers_of, open_grids
from hil.signals.table_map import TableMap, is_table_map, load_table_map
from hil.signals.units import is_unit

Accept = Callable[[list[Header]], object]


@dataclass(frozen=True)
class Located:
    tables: list[Table]
    """The log, then any later sheets with the same headers."""
    layout: Layout
    choices: dict[str, Choice]
    hold: bool = False


def locate(path: Path, options: ReadOptions) -> Located:
    grids = list(open_grids(path))
    if not grids:
        raise InputError(f"{path}: this workbook has no sheets. Check the path.")
    signals = options.signals
    if signals and not is_table_map(signals) and any(find_table(path, grid, _is_canonical) for grid in grids):
        signals = None  # A recording of a bus is replayed with the options that made it.
    table_map = load_table_map(signals) if signals else None
    tables = _mapped_tables(path, grids, table_map) if table_map else named_tables(path, grids)
    return choose_columns(tables, options, table_map)


def choose_columns(
    tables: list[Table], options: ReadOptions, table_map: TableMap | None, layout: Layout | None = None
) -> Located:
    """Select the rows, and then the columns: by the map, or else by name."""
    select = dict(table_map.select if table_map else ()) | dict(options.select)
    tables, picks = _selected(tables, select)
    if table_map and picks:
        selection.one_header(tables[0], picks[0][0], "--select names")
    if roles := long_roles(tables[0], table_map):
        tables, layout = [LongTable(tables[0], roles)], layouts.LONG
    table = tables[0]
    if table_map:
        own = Layout(f"table, by the signal map {Path(str(options.signals)).name}", sign=1.0)
        own = replace(own, implies_units=bool(layout and layout.implies_units))
        layout = next((one for one in layouts.LAYOUTS if one.signals == options.signals), own)
        choices = selection.choose_by_map(table, table_map, str(options.signals))
    else:
        layout, choices = _by_name(table, layout or layouts.layout_of(table.headers), picks)
    for quantity, word in ESSENTIAL.items():
        found = choices.keys() & (FLOWS if quantity == "current_a" else [quantity])
        needed = (
            quantity != "voltage_v" or options.needs_voltage or any(name[-2:] == "_w" for name in choices)
        )
        if needed and not found:
            remedy = "Add it to the signal map" if table_map else "If it is there, name it in a signal map"
            among = "signals" if isinstance(table, LongTable) else "columns"
            raise NeedsMap(
                f"{table.place}: found no {word} column ({quantity}){' of the battery' * (word != 'time')}. "
                f"The {among} are {table.listing()}. {remedy}, given with --signals."
            )
    return Located(tables, layout, choices, options.hold or bool(table_map and table_map.hold))


def long_roles(table: Table, table_map: TableMap | None = None) -> Roles | None:
    """None if the current has a column of its own."""
    if table_map:
        flow = next(source for name, source in table_map.sensors.items() if name in FLOWS)
        wide = selection.find_header(table.headers, flow.columns[0]) is not None
    else:
        wide = "current_a" in naming.essentials_worded(table.headers)
    return None if wide else find_roles(table)


def _selected(tables: list[Table], select: dict[str, str]) -> tuple[list[Table], Picks]:
    """The tables with only the selected rows, and the pairs that name no column of theirs."""
    filters, picks = {}, []
    for key, value in select.items():
        headers = tables[0].headers
        header = selection.find_header(headers, key) or (
            selection.find_header(headers, int(key)) if key.isdecimal() else None
        )
        if header and key not in (*ESSENTIAL, *FLOWS):
            filters[header.index] = value
        else:
            picks.append((key, value))
    return [replace(table, filters=filters) for table in tables] if filters else tables, picks


def _by_name(table: Table, layout: Layout, picks: Picks) -> tuple[Layout, dict[str, Choice]]:
    if layout.signals:
        try:
            return layout, selection.choose_by_map(table, load_table_map(layout.signals), "")
        except InputError:
            layout = layouts.UNKNOWN  # It only resembles what the bundled map was written for.
    return layout, naming.choose_by_name(table, layout, picks)


def named_tables(path: Path, grids: list[Grid]) -> list[Table]:
    """The tables under the row that looks most like a log's headers."""
    searches: tuple[Accept, ...] = (
        lambda headers: len(naming.essentials_named(headers)) == 3 or has_spectrum_headers(headers),
        lambda headers: len(naming.essentials_worded(headers)) == 3 or roles_of(headers),
        lambda headers: len(naming.essentials_worded(headers)) >= 2,
    )
    tables = next(filter(None, (_best_tables(path, grids, accept) for accept in searches)), None)
    if tables and all(is_unit(header.text) for header in tables[0].headers if header.text):
        # 'sec, A, V' passes for headers, but may be the units under the real ones.
        tables = _best_tables(path, grids, searches[2]) or tables
    if not tables:
        tables = [guess_table(path, grids[0])]
        if not tables[0].listing() or not tables[0].sample:
            raise (NeedsMap if tables[0].sample else InputError)(
                f"{path}: not a log in any known format: no row names time, current and voltage columns. "
                "Add a header such as time_s,current_a,voltage_v,temperature_c, or give --signals."
            )
    if has_spectrum_headers(tables[0].headers):
        raise InputError(
            f"{path}: this is an impedance spectrum, not a log over time. Give it to 'cellgauge fit'."
        )
    return tables


def _is_canonical(headers: list[Header]) -> bool:
    return layouts.layout_of(headers) is layouts.CANONICAL


def _mapped_tables(path: Path, grids: list[Grid], table_map: TableMap) -> list[Table]:
    named = [grid for grid in grids if table_map.sheet is None or grid.sheet in (table_map.sheet, None)]
    if not named:
        sheets = ", ".join(f"'{grid.sheet}'" for grid in grids)
        raise InputError(
            f"{path}: has no sheet '{table_map.sheet}'. Correct the map: the sheets are {sheets}."
        )
    return (
        _best_tables(path, named, lambda headers: selection.names_a_column(table_map, headers))
        or _best_tables(path, named, roles_of)
        or [guess_table(path, named[0])]
    )


def _best_tables(path: Path, grids: list[Grid], accept: Accept) -> list[Table]:
    """Cyclers put summaries with similar headers on sheets of their own, and split long logs over several."""
    found = (find_table(path, grid, accept) or _bare_bitrode_table(path, grid) for grid in grids)
    tables = [table for table in found if table]
    longest = max(tables, key=lambda table: len(table.grid.head) - table.first_row, default=None)
    return [table for table in tables if longest and table.headers == longest.headers]


def _bare_bitrode_table(path: Path, grid: Grid) -> Table | None:
    first_row = next((at for at, row in enumerate(grid.head[:50]) if layouts.is_bitrode_row(row)), None)
    return None if first_row is None else Table(path, grid, headers_of(layouts.BITRODE_HEADER), first_row)
