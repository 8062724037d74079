"""A draft of the signal map for a table that cannot be read without one."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs import mdf
from hil.logs.matlab import variables as matlab
from hil.logs.matlab.records import find_records
from hil.logs.streams import read_head
from hil.logs.tables import layouts, numbers, stamps, time_unit
from hil.logs.tables.channels import OPEN_INPUT_C, likely_unit
from hil.logs.tables.frame import frame_table
from hil.logs.tables.headers import Header
from hil.logs.tables.locate import long_roles, named_tables
from hil.logs.tables.long import LongTable
from hil.logs.tables.naming import choose_by_name
from hil.logs.tables.selection import FLOWS, matching_headers
from hil.logs.tables.table import Table, guess_table, open_grids
from hil.logs.tables.words import meaning_of
from hil.samples import OPTIONAL, REQUIRED
from hil.signals import polarity
from hil.signals.units import find_unit, symbols_of

_TIME_FORMATS = (
    *("%Y%m%d%H%M%S", "%y%m%d%H%M%S", "%m%d%H%M%S", "%d%H%M%S", "%H%M%S"),
    *("%Y%m%d %H%M%S", "%Y%m%d_%H%M%S", "%Y%m%dT%H%M%S", "%Y%m%d-%H%M%S", "%Y%m%d %H:%M:%S"),
    *(
        "%Y-%m-%d_%H-%M-%S",
        "%Y-%m-%d %H-%M-%S",
        "%Y-%m-%d %H.%M.%S",
        "%d.%m.%Y %H.%M.%S",
        "%Y_%m_%d_%H_%M_%S",
    ),
)
_GUESSED_COLUMNS = 60
_LISTED_COLUMNS = 200
_OTHERS = (*REQUIRED[3:], *OPTIONAL)


def draft_map(path: Path) -> str | None:
    """A map as TOML, with CHECK on each line that is a guess. None if the file holds no table."""
    with suppress(InputError), np.errstate(all="ignore"):
        if (table := _table(path)) and table.sample:
            return "\n".join(_Draft(table).lines()) + "\n"
    return None


def _table(path: Path) -> Table | None:
    if matlab.recognise(read_head(path), path):
        records = find_records(matlab.load(path), lambda names: len(names) > 2)
        return frame_table(path, "", records[0].frame()) if records else None
    if mdf.recognise(read_head(path), path):
        return mdf.channel_table(path)
    grids = list(open_grids(path))
    try:
        table = named_tables(path, grids)[0]
    except InputError:
        table = guess_table(path, grids[0])
    return LongTable(table, roles) if (roles := long_roles(table)) else table


class _Draft:
    def __init__(self, table: Table) -> None:
        self._table = table
        choices = choose_by_name(table, layouts.UNKNOWN)
        known = (*REQUIRED, *OPTIONAL, *FLOWS)
        self._columns = {name: choice.headers[0] for name, choice in choices.items() if name in known}
        self._doubts = {
            name: [f"or is it {', '.join(map(self._column, choices[name].headers[1:6]))}?"]
            for name in self._columns
            if len(choices[name].headers) > 1
        }
        self._guess("time_s", self._rises)
        self._guess("voltage_v", self._is_level)
        if not self._columns.keys() & FLOWS:
            self._guess("current_a", self._moves_voltage)

    def lines(self) -> Iterator[str]:
        yield "# A draft of a signal map. Settle each CHECK, then give it with --signals."
        yield "format = 1"
        if self._table.grid.sheet:
            yield f"sheet = {_quoted(self._table.grid.sheet)}"
        yield from ("", "[sensors]")
        flows = [name for name in FLOWS if name in self._columns] or ["current_a"]
        for name in ("time_s", *flows, "voltage_v", *_OTHERS):
            if header := self._columns.get(name):
                yield self._line(name, header, self._doubts.get(name, []), signed=[name] == flows)
            elif name not in _OTHERS:
                yield f'# {name} = {{ column = "" }}  # CHECK: no column looks like it'
            elif header := next((one for one in self._free() if _may_be(one, name)), None):
                yield "# " + self._line(name, header, ["use this line if it is the battery's"], signed=False)
        yield from ("", "# The columns, with a value of each:")
        for header in self._table.headers[:_LISTED_COLUMNS]:
            example = "".join(self._table.sample_of(header.index)[:1]).strip()[:40]
            yield f"# {header.index + 1:>3}  {_quoted(header.full_text)}  {_quoted(example)[1:-1]}".rstrip()

    def _line(self, name: str, header: Header, doubts: list[str], signed: bool) -> str:
        keys, doubts, values = {"column": self._column(header)}, list(doubts), self._values(header)
        known = values[np.isfinite(values)]
        written = meaning_of(header).unit or header.unit(name)
        if name == "time_s" and (time_format := self._time_format(header)):
            keys["time_format"] = _quoted(time_format)
            doubts.append("the format fits the first rows")
        elif unit := find_unit(name, written):
            keys["unit"] = _quoted(unit.symbol)
        elif len(known):
            keys["unit"] = _quoted(_guessed_unit(name, known))
            doubts.append(f"the unit is a guess ({symbols_of(name)})")
        markers = {"_v": (0.0,), "_c": OPEN_INPUT_C[1:]}.get(name[-2:], ())
        if found := [marker for marker in markers if marker in known]:
            keys["invalid"] = f"[{', '.join(f'{marker:g}' for marker in found)}]"
        if signed:
            sign = self._sign(header)
            keys["sign"] = f"{sign or 1:.0f}"
            if not sign:
                doubts.append("the sign must be -1 if charging is positive")
        entry = ", ".join(f"{key} = {value}" for key, value in keys.items())
        return f"{name} = {{ {entry} }}" + f"  # CHECK: {'; '.join(doubts)}" * bool(doubts)

    def _column(self, header: Header) -> str:
        alone = header.text and matching_headers(self._table.headers, header.full_text) == [header]
        return _quoted(header.full_text) if alone else str(header.index + 1)

    def _free(self) -> list[Header]:
        return [header for header in self._table.headers if header not in self._columns.values()]

    def _cells(self, header: Header) -> pl.Series:
        return pl.Series([row[header.index :][:1] for row in self._table.sample]).list.first().cast(pl.String)

    def _values(self, header: Header) -> Floats:
        mark = numbers.decimal_mark(self._table.sample_of(header.index)) or "."
        return numbers.to_floats(self._cells(header), mark)

    def _guess(self, name: str, score: Callable[[Floats], float]) -> None:
        """The free column whose values look most like the quantity's, if any do."""
        free = [
            one for one in self._free() if not meaning_of(one).foreign and _may_be(one, name, or_unknown=True)
        ]
        scored = [(score(self._values(header)), header) for header in free[:_GUESSED_COLUMNS]]
        best, header = max(scored, key=lambda pair: pair[0], default=(0.0, None))
        if name not in self._columns and header and best > 0:
            self._columns[name], self._doubts[name] = header, ["the column is a guess from its values"]

    def _rises(self, values: Floats) -> float:
        steps = np.diff(values[np.isfinite(values)])
        if not len(steps) or np.mean(steps >= 0) < 0.98 or np.mean(steps > 0) < 0.5:
            return 0.0
        return 0.5 if (steps == 1).all() else 1.0  # It may only count the rows.

    def _is_level(self, values: Floats) -> float:
        """A battery's voltage moves, but never by half. A current's steps show in it."""
        known = values[np.isfinite(values)]
        if len(set(known)) < 2 or not 0 < 0.5 * known.max() < np.quantile(known, 0.02):
            return 0.0
        others = (self._values(header) for header in self._free()[:_GUESSED_COLUMNS])
        swinging = [
            one
            for one in others
            if np.nanmin(abs(one), initial=np.inf) < 0.5 * np.nanmax(abs(one), initial=0)
        ]
        return 0.01 + max((_tie(values, other) for other in swinging), default=0.0)

    def _moves_voltage(self, values: Floats) -> float:
        voltage = self._columns.get("voltage_v")
        return _tie(values, self._values(voltage)) - 0.3 if voltage else 0.0

    def _sign(self, current: Header) -> float | None:
        voltage = self._columns.get("voltage_v")
        if not voltage or isinstance(self._table, LongTable):
            return None
        current_a = self._values(current)
        return polarity.sign_from_voltage(
            np.arange(len(current_a), dtype=np.float64), current_a, self._values(voltage)
        )

    def _time_format(self, header: Header) -> str | None:
        cells, values = self._cells(header), self._values(header)
        known = values[np.isfinite(values)]
        if (
            time_unit.is_packed(known)
            if len(known)
            else not stamps.is_stamp(stamps.split_stamps(cells)).any()
        ):
            longest = 1 + max(map(len, self._table.sample_of(header.index)), default=0)
            for time_format in (one for one in _TIME_FORMATS if len(one) + 2 * one.count("%Y") <= longest):
                parsed = stamps.by_format(cells, time_format)
                if parsed.null_count() <= 0.02 * len(cells) and (parsed.drop_nulls().diff() < 0).sum() <= 1:
                    return time_format
        return None


def _may_be(header: Header, name: str, or_unknown: bool = False) -> bool:
    meaning = meaning_of(header)
    if meaning.quantity is None:
        return or_unknown and not (meaning.unit and not find_unit(name, meaning.unit))
    return meaning.quantity == name and not meaning.foreign


def _guessed_unit(name: str, known: Floats) -> str:
    if name == "time_s":
        step = time_unit.usual_step(known)
        unit = time_unit.by_size(known)
        return unit.symbol if unit else "us" if step >= 5e4 else "ms" if step >= 100 else "s"
    return "km/h" if name == "speed_m_s" else likely_unit(name, known)[0].symbol


def _tie(first: Floats, second: Floats) -> float:
    """How closely two columns' steps go together, 0 to 1."""
    steps = np.diff([first, second])
    steps = steps[:, np.isfinite(steps).all(axis=0)]
    return float(np.nan_to_num(abs(np.corrcoef(steps)[0, 1]))) if steps.shape[1] > 2 else 0.0


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
