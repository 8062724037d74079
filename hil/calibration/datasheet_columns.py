"""One datasheet table as columns under their canonical names, in canonical units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.plain_table import read_named_columns, spelling
from hil.logs.tables.headers import Header
from hil.logs.tables.table import Table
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
    return known | {"socpct": ("soc", 0.01)}


_SPELLINGS = _spellings()


@dataclass(frozen=True)
class Columns:
    path: Path
    values: dict[str, Floats]
    """NaN is an empty cell."""
    notes: list[str]
    """What was left out."""

    def rows(self) -> list[dict[str, float]]:
        """Each row's filled cells."""
        cells = zip(*(column.tolist() for column in self.values.values()), strict=True)
        named = [zip(self.values, row, strict=True) for row in cells]
        return [{name: value for name, value in row if np.isfinite(value)} for row in named]


def read_datasheet_table(path: Path, select: Mapping[str, Sequence[float | str]]) -> Columns:
    """The rows that `select` keeps: those with a listed value in each of its columns that the table has."""
    table, numeric = read_named_columns(
        path, lambda header: spelling(header) in _SPELLINGS, f"some of {', '.join(COLUMNS)}"
    )
    keep = np.ones(len(next(iter(numeric.values()))), dtype=bool)
    choices = {squashed(name): values for name, values in select.items()}
    notes = []
    for header in table.headers:
        if header.key in choices:
            keep &= _matches(table, numeric, header, choices[header.key])
        elif header not in numeric and header.text and table.sample_of(header.index):
            notes.append(_passed_over(table, header))
    if not keep.any():
        raise InputError(
            f"{table.place}: no row is left by [select] in the datasheet file. Correct its values."
        )
    if not keep.all():
        notes.append(f"{table.place}: [select] keeps {keep.sum()} of {len(keep)} rows.")
    values: dict[str, Floats] = {}
    for header, column in numeric.items():
        name, gain = _SPELLINGS[spelling(header)]
        if name in values:
            raise InputError(f"{table.place}: two columns give {name}. Keep one.")
        values[name] = _checked(table, header, name, gain, column[keep])
    return Columns(path, values, notes)


def _passed_over(table: Table, header: Header) -> str:
    """A note on an unknown column. One that the rows' meaning depends on is an error."""
    if header.name == "t" or header.key.startswith(_CONDITIONS):
        raise InputError(
            f"{table.place}, column '{header.text}': its name or unit is not known, and the rows depend on "
            "it. Use one of soc, soc_percent, temperature_c, ambient_c, current_a and c_rate."
        )
    return f"{table.place}: column '{header.text}' is not a known one, and is not used."


def _matches(
    table: Table, numeric: dict[Header, Floats], header: Header, values: Sequence[float | str]
) -> np.ndarray:
    indices = [each.index for each in numeric]
    numbers = [value for value in values if not isinstance(value, str)]
    words = [value.strip().casefold() for value in values if isinstance(value, str)]
    matches = []
    for cells in table.batches(indices, [header.index], Findings()):
        texts = [str(cell).strip().casefold() for cell in cells[header.index]]
        listed = np.isin(texts, words) | np.isin(table.floats(cells, header.index), numbers)
        matches.append(listed[np.isfinite([table.floats(cells, at) for at in indices]).any(axis=0)])
    return np.concatenate(matches)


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
