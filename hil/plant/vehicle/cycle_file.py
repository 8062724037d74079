"""Reading a speed schedule from a table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from estimator import stored
from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.plain_table import read_named_columns, spelling
from hil.logs.tables.headers import Header
from hil.plant.vehicle.cycle import Cycle, grade_from_elevation
from hil.signals.units import Unit, units_of

FOLDER = Path(__file__).parent / "cycles"
DEFAULT_CYCLE = "mixed"
MAX_SPEED_M_S = 100.0
MAX_ACCELERATION_M_S2 = 15.0
MAX_GRADE = 0.45
MAX_DURATION_S = 7 * 86_400.0

_SPEEDS = {
    **units_of("speed_m_s"),
    "meterspersecond": units_of("speed_m_s")["mps"],
    "milesperhour": units_of("speed_m_s")["mph"],
}
_FRACTION, _PERCENT, _METRE = Unit("fraction", 1.0), Unit("%", 0.01), Unit("m", 1.0)
# The names of each column, and its units by spelling; "" is the unit of a header that gives none.
_COLUMNS: dict[str, tuple[str, Mapping[str, Unit]]] = {
    "time": ("time t cyc testtime elapsedtime zeit", {**units_of("time_s"), "": Unit("s", 1.0)}),
    "speed": ("speed v velocity cyc targetspeed vehiclespeed geschwindigkeit", _SPEEDS),
    "grade": (
        "grade cycgrade roadgrade slope gradient incline steigung",
        {"": _FRACTION, "fraction": _FRACTION, "pct": _PERCENT},
    ),
    "elevation": ("elevation altitude height", {"": _METRE, "m": _METRE, "ft": Unit("ft", 0.3048)}),
}
_UNITS_AS_NAMES = ("s", "sec", "secs", "seconds", "mps", "kmh", "kph", "mph")
_EXAMPLES = {
    "time": "time_s",
    "speed": "speed_m_s, speed_km_h or speed_mph",
    "grade": "grade (rise over run) or grade_percent",
    "elevation": "elevation_m",
}


def find_cycle(name_or_path: str | Path) -> Path:
    """The file that an option names: a bundled cycle, or a path."""
    names = sorted(path.stem for path in FOLDER.glob("*.csv"))
    if isinstance(name_or_path, str) and name_or_path in names:
        return FOLDER / f"{name_or_path}.csv"
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    raise InputError(
        f"{name_or_path}: no such drive cycle.{stored.suggestion(str(name_or_path), names)} "
        f"Give the path of a table of time and speed, or one of: {', '.join(names)}."
    )


def load_cycle(name_or_path: str | Path = DEFAULT_CYCLE) -> Cycle:
    """A bundled cycle by its name, or a table of time, speed, and grade or elevation."""
    path = find_cycle(name_or_path)
    _, table = read_named_columns(
        path,
        lambda header: any(_unit(path, header, quantity) for quantity in _COLUMNS),
        f"{_EXAMPLES['time']} and {_EXAMPLES['speed']}",
    )
    time_s, speed_m_s = (_required(path, table, quantity) for quantity in ("time", "speed"))
    _check_motion(path, time_s, speed_m_s)
    grade = _column(path, table, "grade")
    if grade is None:
        elevation_m = _column(path, table, "elevation")
        level = np.zeros_like(time_s)
        grade = level if elevation_m is None else grade_from_elevation(time_s, speed_m_s, elevation_m)
    steep = f"the grade is over {MAX_GRADE:.0%}. If the column is in percent, name it grade_percent."
    _refuse(path, time_s, np.abs(grade) > MAX_GRADE, steep)
    return Cycle(path.stem, time_s - time_s[0], speed_m_s, grade)


def _required(path: Path, table: Mapping[Header, Floats], quantity: str) -> Floats:
    values = _column(path, table, quantity)
    if values is None:
        raise InputError(f"{path}: has no column of {quantity}. Name one {_EXAMPLES[quantity]}.")
    return values


def _column(path: Path, table: Mapping[Header, Floats], quantity: str) -> Floats | None:
    units = {header: unit for header in table if (unit := _unit(path, header, quantity))}
    found = [header.text for header in units]
    columns = [table[header] * unit.gain for header, unit in units.items()]
    if not columns:
        return None
    # The same speed is often given in two units, each rounded.
    if not all(np.allclose(other, columns[0], rtol=0.01, atol=0.05, equal_nan=True) for other in columns):
        raise InputError(f"{path}: the columns {' and '.join(found)} disagree on the {quantity}. Keep one.")
    empty = np.flatnonzero(~np.isfinite(columns[0]))
    if empty.size:
        raise InputError(f"{path}, column '{found[0]}': data row {empty[0] + 1} has no number. Fill it in.")
    return columns[0]


def _unit(path: Path, header: Header, quantity: str) -> Unit | None:
    """The unit of a column that holds `quantity`, and None for any other column."""
    names, units = _COLUMNS[quantity]
    key = spelling(header)
    if key in _UNITS_AS_NAMES:
        return units.get(key)
    for name in names.split():
        written = key.removeprefix(name)
        if key.startswith(name) and (unit := units.get(written, units.get(written.removeprefix("in")))):
            return unit
    # A slope that was passed over would leave the road level, and nobody would notice.
    is_slope = quantity in ("grade", "elevation") and key.startswith(tuple(names.split()))
    if header.name in names.split() or is_slope:
        cause = "it gives no unit" if key in names.split() else "that is not a known unit"
        raise InputError(f"{path}, column '{header.text}': {cause}. Name it {_EXAMPLES[quantity]}.")
    return None


def _check_motion(path: Path, time_s: Floats, speed_m_s: Floats) -> None:
    if len(time_s) < 2:
        raise InputError(f"{path}: a drive cycle needs at least two rows. Add its end.")
    _refuse(path, time_s[1:], np.diff(time_s) <= 0, "the time does not rise. Sort the rows, one a time.")
    if not 1.0 <= time_s[-1] - time_s[0] <= MAX_DURATION_S:
        raise InputError(f"{path}: a drive cycle lasts from a second to a week. Check the unit of its time.")
    _refuse(path, time_s, speed_m_s < 0, "the speed is negative. Give its size.")
    _refuse(
        path, time_s, speed_m_s > MAX_SPEED_M_S, f"the speed is over {MAX_SPEED_M_S:g} m/s. Check its unit."
    )
    # Over a second, so that the steps of a quickly logged speed do not count.
    change_m_s = np.abs(speed_m_s - np.interp(time_s - 1.0, time_s, speed_m_s))
    jump = (
        f"the speed changes by over {MAX_ACCELERATION_M_S2:g} m/s in a second. Check that row and the units."
    )
    _refuse(path, time_s, change_m_s > MAX_ACCELERATION_M_S2, jump)
    if not speed_m_s.any():
        raise InputError(f"{path}: the speed is zero throughout. Give a cycle that moves.")


def _refuse(path: Path, time_s: Floats, wrong: np.ndarray, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{path}, at {time_s[wrong][0]:g} s: {cause}")
