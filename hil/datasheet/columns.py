"""One datasheet table as columns under their canonical names, in canonical units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.plain_table import read_columns
from hil.logs.tables.headers import Header
from hil.logs.tables.table import Table, guess_table, open_grids
from hil.signals.units import squashed

_RESISTANCE = (1e-7, 100.0)
_BRANCH = (0.0, 100.0)
_TEMPERATURE = (-70.0, 150.0)
# Each column, and the values that it may hold.
COLUMNS = {
    "soc": (0.0, 1.0),
    "temperature_c": _TEMPERATURE,
    "ambient_c": _TEMPERATURE,
    "current_a": (-1e5, 1e5),
    "c_rate": (-200.0, 200.0),
    "ocv_v": (0.1, 100.0),
    "r_discharge_10s_ohm": _RESISTANCE,
    "r_charge_10s_ohm": _RESISTANCE,
    "r0_ohm": _RESISTANCE,
    "r1_ohm": _BRANCH,
    "r2_ohm": _BRANCH,
    "tau1_s": (0.0, 1e6),
    "tau2_s": (0.0, 1e6),
    "c1_f": (0.0, 1e9),
    "c2_f": (0.0, 1e9),
    "capacity_ah": (1e-4, 1e5),
    "capacity_1c_ah": (1e-4, 1e5),
    "energy_wh": (1e-4, 1e6),
    "surface_rise_k": (-50.0, 200.0),
}
_CONDITIONS = ("soc", "dod", "temp", "ambient", "current")
_MILLI = ("ohm", "v", "a", "ah", "wh")


def _spellings() -> dict[str, tuple[str, float]]:
    """By squashed header: the canonical name, and the gain to its unit."""
    known = {squashed(name): (name, 1.0) for name in COLUMNS}
    for name in COLUMNS:
        stem, _, unit = name.rpartition("_")
        if unit in _MILLI:
            known[squashed(f"{stem}m{unit}")] = (name, 1e-3)
        if unit == "c":
            known[squashed(f"{stem}degc")] = (name, 1.0)
    known |= dict.fromkeys(("tempc", "tempdegc", "tc"), ("temperature_c", 1.0))
    return known | dict.fromkeys(("socpct", "socpercent"), ("soc", 0.01))


_SPELLINGS = _spellings()


@dataclass(frozen=True)
class Columns:
    path: Path
    values: dict[str, Floats]
    """NaN is an empty cell."""
    unknown: list[str]
    """The headers of the numeric columns that mean nothing here."""

    def rows(self) -> list[dict[str, float]]:
        """Each row's filled cells."""
        cells = zip(*(column.tolist() for column in self.values.values()), strict=True)
        named = [zip(self.values, row, strict=True) for row in cells]
        return [{name: value for name, value in row if np.isfinite(value)} for row in named]

    def notes(self) -> list[str]:
        return [f"{self.path}: column '{text}' is not a known one, and is not used." for text in self.unknown]


def read_datasheet_table(path: Path, select: Mapping[str, Sequence[float | str]]) -> Columns:
    """The rows that `select` keeps: those with a listed value in each of its columns that the table has."""
    table, numeric = _find(path)
    keep = np.ones(len(next(iter(numeric.values()))), dtype=bool)
    wanted = {squashed(name): values for name, values in select.items()}
    for header in table.headers:
        if header.key in wanted:
            keep &= _matches(table, numeric, header, wanted[header.key])
    if not keep.any():
        raise InputError(
            f"{table.place}: no row is left by [select] in the datasheet file. Correct its values."
        )
    values: dict[str, Floats] = {}
    unknown = []
    for header, column in numeric.items():
        name, gain = _SPELLINGS.get(_key(header), ("", 1.0))
        if name in values:
            raise InputError(f"{table.place}: two columns give {name}. Keep one.")
        if name:
            values[name] = _checked(table, header, name, gain, column[keep])
        elif header.name == "t" or header.key.startswith(_CONDITIONS):
            raise InputError(
                f"{table.place}, column '{header.text}': its name or unit is not known, and the rows depend "
                "on it. Use one of soc, soc_percent, temperature_c, ambient_c, current_a and c_rate."
            )
        elif header.key not in wanted:
            unknown.append(header.text)
    return Columns(path, values, unknown)


def _key(header: Header) -> str:
    return squashed((header.text + header.unit_below).replace("\u03a9", "ohm").replace("\u2126", "ohm"))


def _find(path: Path) -> tuple[Table, dict[Header, Floats]]:
    for grid in open_grids(path, typed=True):
        table = guess_table(path, grid)
        if any(_key(header) in _SPELLINGS for header in table.headers):
            numeric = read_columns(table, [header for header in table.headers if header.text])
            if numeric:
                return table, numeric
    raise InputError(f"{path}: found no numbers under a known header. Use some of: {', '.join(COLUMNS)}.")


def _matches(
    table: Table, numeric: dict[Header, Floats], header: Header, values: Sequence[float | str]
) -> np.ndarray:
    if header in numeric:
        return np.isin(numeric[header], [value for value in values if not isinstance(value, str)])
    indices = [each.index for each in numeric]
    texts = [
        squashed(str(text))
        for cells in table.batches(indices, [header.index], Findings())
        for text, *numbers in zip(
            cells[header.index], *(table.floats(cells, at) for at in indices), strict=True
        )
        if np.isfinite(numbers).any()
    ]
    return np.isin(texts, [squashed(str(value)) for value in values])


def _checked(table: Table, header: Header, name: str, gain: float, column: Floats) -> Floats:
    low, high = (bound / gain for bound in COLUMNS[name])
    outside = column[(column < low) | (column > high)]
    if outside.size:
        remedy = "If it is in percent, name it soc_percent." if name == "soc" else "Check its unit and sign."
        raise InputError(
            f"{table.place}, column '{header.text}': {outside[0]:g} is not between {low:g} and {high:g}. "
            + remedy
        )
    return column * gain
