"""Working out how a table tells the time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.tables import numbers, stamps
from hil.logs.tables.grid import Cells
from hil.logs.tables.layouts import Layout
from hil.logs.tables.selection import Choice
from hil.logs.tables.table import Table
from hil.signals.units import Unit, find_unit, symbols_of, units_of

_HOUR_S, _DAY_S = 3600.0, 86_400.0
_UNIX_TIMES_S = (6e8, 4e9)  # 1989 to 2096.
_SPREADSHEET_DAYS = (32_000, 72_000)
_SPREADSHEET_1970_S = 25_569 * _DAY_S
_DATE_ROWS = 5000
_ASK_FOR_UNIT = "Give its unit with --time-unit."


@dataclass(frozen=True)
class Clock:
    """Turns cells into seconds."""

    seconds: Callable[[Cells], Floats]
    description: str
    start_unix_s: float | None = None
    wraps_s: tuple[float, ...] = ()
    """How far this kind of clock may jump back in the ordinary way."""


def is_written_out(table: Table, choice: Choice) -> bool:
    """Whether the time column holds text to be parsed as stamps, rather than numbers."""
    cells = table.sample_of(choice.indices[0])
    formatted = choice.source is not None and choice.source.time_format is not None
    return formatted or 2 * sum(map(numbers.is_number, cells)) < sum(map(numbers.is_value, cells))


@dataclass
class ClockFinder:
    """Looks at a sample of the table, and reads on only if the dates so far could go either way."""

    table: Table
    time: Choice
    date: Choice | None
    layout: Layout
    sample: Cells
    time_unit: str | None
    findings: Findings

    def find(self) -> Clock:
        cells = self.sample[self.time.indices[0]]
        if self.time.source and self.time.source.time_format:
            return self._formatted(self.time.source.time_format)
        if cells.dtype.is_temporal() or is_written_out(self.table, self.time):
            return self._written_out()
        return self._numeric()

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self.table.place}, column {self.time.label}: {cause}")

    def _formatted(self, time_format: str) -> Clock:
        def microseconds(cells: Cells) -> pl.Series:
            try:
                return stamps.by_format(cells[self.time.indices[0]], time_format)
            except pl.exceptions.PolarsError as error:
                cause = str(error).partition("\n")[0]
                raise self._fault(f"cannot use time_format '{time_format}': {cause}. Correct it.") from error

        has_year = any(code in time_format for code in ("%Y", "%y", "%F", "%D"))
        wraps_s = (_HOUR_S, _DAY_S, 366 * _DAY_S)
        return self._from_first(microseconds, f"as {time_format}", has_year, wraps_s)

    def _written_out(self) -> Clock:
        parts = self._parts(self.sample)
        orders = stamps.possible_orders(parts)
        if orders:
            order, sure = self._order(orders, map(self._parts, self._all_stamps()), say=True)
            style = stamps.StampStyle(order)
            wraps_s = (_HOUR_S, _DAY_S)  # A spreadsheet gives a time of day the date of its day zero.
            return self._from_first(
                lambda cells: style.microseconds(self._parts(cells)), "dates", sure, wraps_s
            )
        style = stamps.StampStyle(minutes_first=self._minutes_first(parts))

        def seconds(cells: Cells) -> Floats:
            return numbers.to_floats(style.microseconds(self._parts(cells))) / 1e6

        self._check_readable(seconds(self.sample))
        start_unix_s = self._dates_s()[1]
        if style.minutes_first:
            return Clock(seconds, "mm:ss", start_unix_s, (_HOUR_S,))
        return Clock(seconds, "h:mm:ss", start_unix_s, (_DAY_S,))

    def _parts(self, cells: Cells) -> pl.DataFrame:
        """The stamp's parts, taking the date from its own column if that holds nothing else."""
        parts = stamps.split_stamps(cells[self.time.indices[0]])
        if self.date and self._date_stands_apart(self.date):
            dates = stamps.split_stamps(cells[self.date.indices[0]]).select("first", "second", "third")
            return parts.with_columns(*(pl.when(parts["hours"].is_not_null()).then(part) for part in dates))
        return parts

    def _date_stands_apart(self, date: Choice) -> bool:
        parts = stamps.split_stamps(self.sample[date.indices[0]].head(100))
        midnight = parts["hours"].fill_null("00") + parts["minutes"].fill_null("00")
        only_dates = ((midnight + parts["seconds"].fill_null("00")) == "000000").all()
        return bool(parts["first"].is_not_null().any() and only_dates and self.time.headers[0].name in _TIMES)

    def _all_stamps(self) -> Iterable[Cells]:
        yield self.sample
        yield from self.table.batches(
            (), self.time.indices[:1] + (self.date.indices if self.date else []), Findings()
        )

    def _order(
        self, orders: Sequence[stamps.DateOrder], batches: Iterable[pl.DataFrame], say: bool
    ) -> tuple[stamps.DateOrder, bool]:
        """The order under which most dates exist and the log is shortest, and whether the dates showed it."""
        if len(orders) == 1:
            return orders[0], True
        for parts in batches:
            days = {order: parts.select(stamps.day_number(order)).to_series() for order in orders}
            costs = {
                order: (day.null_count(), day.drop_nulls().diff().abs().sum()) for order, day in days.items()
            }
            best, other = sorted(orders, key=costs.__getitem__)
            if costs[best] != costs[other]:
                if say and costs[best][0] == costs[other][0]:
                    self.findings.assumed.append(f"dates are taken as {best}, which makes the days follow on")
                return best, True
        return orders[0], self.layout.month_first

    def _minutes_first(self, parts: pl.DataFrame) -> bool:
        if parts["seconds"].is_not_null().any() or parts["half"].is_not_null().any():
            return bool((parts["seconds"].is_null() & parts["hours"].is_not_null()).any()) and (
                parts["half"].is_null().all()
            )
        unit = (self.time_unit or self.time.unit).lower()
        if unit.startswith("h") or parts["hours"].is_null().all():
            return False
        if unit.startswith(("m", "s")) or parts["fraction"].is_not_null().any():
            return True
        raise self._fault(
            "stamps such as '12:34' may be hours and minutes or minutes and seconds. "
            "Give --time-unit h or --time-unit min."
        )

    def _from_first(
        self, microseconds: Callable[[Cells], pl.Series], style: str, dated: bool, wraps_s: tuple[float, ...]
    ) -> Clock:
        """Count from the first stamp: seconds since 1970 are too large for a float to keep microseconds."""
        sampled = microseconds(self.sample)
        self._check_readable(numbers.to_floats(sampled))
        first_us: int = sampled.drop_nulls()[0]
        return Clock(
            lambda cells: numbers.to_floats(microseconds(cells) - first_us) / 1e6,
            f"{style}, counted from the first",
            first_us / 1e6 if dated and first_us / 1e6 > _UNIX_TIMES_S[0] else None,
            wraps_s,
        )

    def _check_readable(self, time_s: Floats) -> None:
        cells = self.sample[self.time.indices[0]]
        bad = numbers.unreadable(cells, time_s)
        if len(bad) > np.isfinite(time_s).sum():
            raise self._fault(
                f"cannot read '{str(cells[int(bad[0])])[:40]}' as a time. "
                "Give its time_format in a signal map, with --signals."
            )
        if not np.isfinite(time_s).any():
            raise self._fault("holds no time stamps. Check the export.")
        steps_s = np.diff(time_s[np.isfinite(time_s)])
        if (steps_s < 0).sum() > 2 * (steps_s > 0).sum() + 1:
            raise self._fault("time runs backward. Sort the rows oldest first.")

    def _numeric(self) -> Clock:
        index, source = self.time.indices[0], self.time.source
        values = self.table.floats(self.sample, index)
        self._check_readable(values)
        dates_s, start_unix_s = self._dates_s()
        scaled = source is not None and source.is_scaled and not self.time_unit
        unit = (
            Unit("as mapped", source.scale, source.offset)
            if source and scaled
            else self._unit(values, dates_s)
        )
        first_s = unit.gain * values[np.isfinite(values)][0] + unit.offset
        if _UNIX_TIMES_S[0] < first_s - _SPREADSHEET_1970_S < _UNIX_TIMES_S[1] and unit.symbol == "d":
            unit, first_s = unit._replace(offset=-_SPREADSHEET_1970_S), first_s - _SPREADSHEET_1970_S

        def seconds(cells: Cells) -> Floats:
            stamp = self.table.floats(cells, index)
            if source and source.invalid:
                stamp[np.isin(stamp, source.invalid)] = np.nan
            return unit.to_canonical(stamp)

        return Clock(
            seconds, unit.symbol, first_s if _UNIX_TIMES_S[0] < first_s < _UNIX_TIMES_S[1] else start_unix_s
        )

    def _dates_s(self) -> tuple[Floats, float | None]:
        """The first rows of a column of dates beside the time, and when the log starts if that is sure."""
        if self.date is None:
            return np.empty(0), None
        cells = self.sample[self.date.indices[0]].head(_DATE_ROWS)
        parts = stamps.split_stamps(cells)
        if orders := stamps.possible_orders(parts):
            order, sure = self._order(orders, [parts], say=False)
            dates_s = numbers.to_floats(stamps.StampStyle(order).microseconds(parts)) / 1e6
        else:
            dates_s, sure = numbers.to_floats(cells), True
        dates_s[~((dates_s > _UNIX_TIMES_S[0]) & (dates_s < _UNIX_TIMES_S[1]))] = np.nan
        known_s = dates_s[np.isfinite(dates_s)]
        return dates_s, float(known_s[0]) if sure and len(known_s) else None

    def _unit(self, values: Floats, dates_s: Floats) -> Unit:
        if written := self.time_unit or self.time.unit:
            if unit := find_unit("time_s", written):
                return unit
            if not (unit := _unit_by_dates(values, dates_s) or _unit_by_size(values)):
                raise self._fault(f"'{written}' is none of the units {symbols_of('time_s')}. {_ASK_FOR_UNIT}")
        if unit := _unit_by_dates(values, dates_s):
            reason = "as the dates beside it show"
        elif unit := _unit_by_size(values):
            reason = "counted from 1970 or, for days, from a spreadsheet's day zero"
        elif unit := find_unit("time_s", self.layout.time_unit or ""):
            reason = f"as usual for {self.layout.name}"
        elif doubt := _doubt_about_seconds(values[np.isfinite(values)], self.layout):
            raise self._fault(doubt)
        else:
            unit, reason = units_of("time_s")["s"], "unless you give --time-unit"
        self.findings.assumed.append(f"{self.time.label} gives no unit: taken as {unit.symbol}, {reason}")
        return unit


_TIMES = ("time", "zeit", "timestamp", "timeofday", "utc")


def _unit_by_dates(values: Floats, dates_s: Floats) -> Unit | None:
    both = np.isfinite(values[: len(dates_s)] + dates_s)
    steps, steps_s = np.diff(values[: len(dates_s)][both]), np.diff(dates_s[both])
    forward = (steps >= 0) & (steps_s >= 0)
    # Pauses stop a test's clock but not the calendar's, so the longest tenth of the steps is left out.
    usual = forward & (steps_s <= max(np.quantile(steps_s, 0.9), 1.0)) if len(steps) else forward
    span, span_s = steps[usual].sum(), steps_s[usual].sum()
    if span <= 0 or span_s < 3:
        return None
    return next((unit for unit in units_of("time_s").values() if 0.5 < unit.gain * span / span_s < 2), None)


def _unit_by_size(values: Floats) -> Unit | None:
    known = values[np.isfinite(values)]
    middle = np.median(known)
    if _is_packed(known):
        return None
    if _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and 0 < _usual_step(known) < 0.001:
        return units_of("time_s")["d"]
    subseconds = (unit for unit in units_of("time_s").values() if unit.gain <= 1)
    return next(
        (unit for unit in subseconds if _UNIX_TIMES_S[0] < unit.gain * middle < _UNIX_TIMES_S[1]), None
    )


def _doubt_about_seconds(values: Floats, layout: Layout) -> str | None:
    step = _usual_step(values)
    if _is_packed(values):
        return (
            f"{values[0]:.0f} looks like the packed digits of a date or time. "
            "Give its time_format in a signal map, with --signals."
        )
    if layout.name == "Maccor" or step >= 100 or 0 < step < 0.001:
        return f"has no unit, and steps of {step:g} need not be seconds. {_ASK_FOR_UNIT}"
    return None


def _is_packed(values: Floats) -> bool:
    """Whether stamps that span several hundreds never end in 60 to 99, as hhmmss does not."""
    endings = np.unique(values % 100)
    return bool(values.min() > 1e4 and np.ptp(values) > 300 and len(endings) >= 6 and endings.max() < 60)


def _usual_step(values: Floats) -> float:
    steps = np.diff(values)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
