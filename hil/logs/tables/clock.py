"""Working out how a table tells the time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings, NeedsMap
from hil.logs.tables import numbers, stamps, time_unit
from hil.logs.tables.grid import Cells
from hil.logs.tables.layouts import Layout
from hil.logs.tables.selection import Choice
from hil.logs.tables.table import Table
from hil.signals.units import Unit, canonical_unit, find_unit, symbols_of

_HOUR_S, _DAY_S = 3600.0, 86_400.0
_DATE_ROWS = 5000
_STUCK_ROWS = 20
_DOUBTFUL_S = 1e11  # Three thousand years
_TIMES_OF_DAY = ("time", "zeit", "timestamp", "utc")


@dataclass(frozen=True)
class Clock:
    """Turns cells into seconds."""

    seconds: Callable[[Cells], Floats]
    description: str
    start_unix_s: float | None = None
    wraps_s: tuple[float, ...] = ()
    """How far this kind of clock may jump back in the ordinary way."""
    from_first: bool = False
    """Whether it counts from the first row's stamp."""


class NewestFirst(InputError):
    """The stamps fall from row to row."""


def is_written_out(table: Table, choice: Choice) -> bool:
    """Whether the time column holds text to be parsed as stamps, rather than numbers."""
    cells = table.sample_of(choice.indices[0])
    formatted = choice.source is not None and choice.source.time_format is not None
    return formatted or 2 * sum(map(numbers.is_reading, cells)) < sum(map(numbers.is_value, cells))


@dataclass
class ClockFinder:
    """Looks at a sample of the table, and reads on only if the dates so far could go either way."""

    table: Table
    time: Choice
    date: Choice | None
    layout: Layout
    sample: Cells
    given_unit: str | None
    findings: Findings
    in_order: bool = True
    """False for a long table, whose stamps may repeat or come in any order."""

    def find(self) -> Clock:
        cells = self.sample[self.time.indices[0]]
        if self.time.source and self.time.source.time_format:
            return self._formatted(self.time.source.time_format)
        if cells.dtype.is_temporal() or is_written_out(self.table, self.time):
            return self._written_out()
        return self._numeric()

    def _fault(self, cause: str, kind: type[InputError] = InputError) -> InputError:
        return (NeedsMap if "signal map" in cause else kind)(
            f"{self.table.place}, column {self.time.label}: {cause}"
        )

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
            order = self._order(orders)
            style, sure = stamps.StampStyle(order or orders[0]), order is not None or self.layout.month_first
            wraps_s = (_HOUR_S, _DAY_S)  # A spreadsheet gives a time of day the date of its day zero.
            return self._from_first(
                lambda cells: style.microseconds(self._parts(cells)), "dates", sure, wraps_s
            )
        style = stamps.StampStyle(minutes_first=self._minutes_first(parts))

        def seconds(cells: Cells) -> Floats:
            return numbers.to_floats(style.microseconds(self._parts(cells))) / 1e6

        sampled_s = seconds(self.sample)
        self._check_readable(sampled_s)
        start_unix_s = self._dates_s()[1]
        if style.minutes_first:
            return Clock(seconds, "mm:ss", start_unix_s, (_HOUR_S,))
        # A clock that counts from the start of a test does not wrap at midnight, but may start again.
        elapsed = self.layout.is_cycler or sampled_s[np.isfinite(sampled_s)][0] < 60
        return Clock(seconds, "h:mm:ss", start_unix_s, () if elapsed else (_DAY_S,))

    def _parts(self, cells: Cells) -> pl.DataFrame:
        """The stamp's parts, taking the date from its own column if that holds nothing else."""
        parts = stamps.split_stamps(cells[self.time.indices[0]])
        if self.date and self._date_stands_apart:
            dates = stamps.split_stamps(cells[self.date.indices[0]]).select("first", "second", "third")
            return parts.with_columns(*(pl.when(parts["hours"].is_not_null()).then(part) for part in dates))
        return parts

    @cached_property
    def _date_stands_apart(self) -> bool:
        if self.date is None or self.time.headers[0].name not in _TIMES_OF_DAY:
            return False
        parts = stamps.split_stamps(self.sample[self.date.indices[0]].head(100))
        # A workbook gives a bare date the time 00:00:00.
        timed = stamps.StampStyle().microseconds(parts).fill_null(0) != 0
        return parts["first"].is_not_null().any() and not timed.any()

    def _order(self, orders: Sequence[stamps.DateOrder]) -> stamps.DateOrder | None:
        """Reads on while every date could go either way, as the first midnight settles it."""
        indices = self.time.indices[:1] + (self.date.indices[:1] if self.date else [])
        first = self._parts(self.sample).filter(pl.col("first").is_not_null()).head(1)
        for cells in chain([self.sample], self.table.batches((), indices, Findings())):
            if order := stamps.likeliest_order(pl.concat([first, self._parts(cells)]), orders):
                if len(orders) > 1:
                    self.findings.assumed.append(
                        f"dates are taken as {order}, which makes the days follow on"
                    )
                return order
        return None

    def _minutes_first(self, parts: pl.DataFrame) -> bool:
        if parts["half"].is_not_null().any():
            return False
        if parts["seconds"].is_not_null().any():
            # A stopwatch shows its hours only after the first.
            return (parts["seconds"].is_null() & parts["hours"].is_not_null()).any()
        unit = (self.given_unit or self.time.unit).lower()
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
        known_us = sampled.drop_nulls().to_numpy()
        of_our_time = stamps.is_unix_time(known_us / 1e6)
        # Dates near 1970 among real ones come from a clock that had not been set yet.
        first_us = int(known_us[np.argmax(of_our_time)])

        def seconds(cells: Cells) -> Floats:
            stamps_us = microseconds(cells)
            time_s = numbers.to_floats(stamps_us - first_us) / 1e6
            if of_our_time.any():
                time_s[~stamps.is_unix_time(numbers.to_floats(stamps_us) / 1e6)] = np.nan
            return time_s

        start_unix_s = first_us / 1e6 if dated and of_our_time.any() else None
        return Clock(seconds, f"{style}, counted from the first", start_unix_s, wraps_s, from_first=True)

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
        if not self.in_order:
            return
        if len(steps_s) >= _STUCK_ROWS and not steps_s.any():
            raise self._fault("time never advances. Export the log again, with finer or real time stamps.")
        if (steps_s < 0).sum() > 2 * (steps_s > 0).sum() + 1:
            raise self._fault("time runs backward. Sort the rows oldest first.", NewestFirst)

    def _numeric(self) -> Clock:
        index, source = self.time.indices[0], self.time.source
        values = self.table.floats(self.sample, index)
        if self.sample[index].dtype == pl.String and not (source and source.is_scaled):
            own_s = self.table.with_units(self.sample, index, "time_s")
            if np.isfinite(own_s).sum() > np.isfinite(values).sum():
                self._check_readable(own_s)
                return Clock(
                    lambda cells: self.table.with_units(cells, index, "time_s"), "units in the cells"
                )
        self._check_readable(values)
        known = values[np.isfinite(values)]
        dates_s, start_unix_s = self._dates_s()
        if source and source.is_scaled and not self.given_unit:
            unit = Unit("as mapped", source.scale, source.offset)
        else:
            unit = self._unit(known, time_unit.by_dates(values, dates_s))
        if unit.symbol == "d" and time_unit.are_day_numbers(known):
            return self._from_first(self._day_numbers_us, "a spreadsheet's dates", True, (_HOUR_S,))
        invalid = list(source.invalid if source else ())
        known_s = unit.to_canonical(known)
        if stamps.is_unix_time(np.median(known_s)):
            start_unix_s = float(next(iter(known_s[stamps.is_unix_time(known_s)]), np.median(known_s)))
            invalid.append(0.0)  # A clock that has not been set yet.

        def seconds(cells: Cells) -> Floats:
            stamp = self.table.floats(cells, index)
            stamp[np.isin(stamp, invalid)] = np.nan
            return unit.to_canonical(stamp)

        return Clock(seconds, unit.symbol, start_unix_s, self.layout.wraps_s)

    def _day_numbers_us(self, cells: Cells) -> pl.Series:
        days = self.table.floats(cells, self.time.indices[0]) - time_unit.SPREADSHEET_1970_D
        return pl.Series(np.round(days * _DAY_S * 1e3) * 1e3).cast(pl.Int64, strict=False)

    def _dates_s(self) -> tuple[Floats, float | None]:
        """The first rows of a column of dates beside the time, and when the log starts if that is sure."""
        if self.date is None:
            return np.empty(0), None
        return stamps.unix_times_s(
            self.sample[self.date.indices[0]].head(_DATE_ROWS), self.layout.month_first
        )

    def _unit(self, known: Floats, by_dates: Unit | None) -> Unit:
        written = self.given_unit or self.time.unit
        if unit := find_unit("time_s", written):
            if by_dates not in (None, unit) and not self.given_unit:
                raise self._fault(
                    f"its unit is {unit.symbol}, but the dates beside it disagree. {time_unit.ASK_FOR_UNIT}"
                )
            if not self.given_unit:
                self._question(unit, known)
            return unit
        if unit := by_dates:
            reason = "as the dates beside it show"
        elif unit := time_unit.by_size(known):
            reason = "which makes its values dates"
        elif written:
            raise self._fault(
                f"'{written}' is none of the units {symbols_of('time_s')}. {time_unit.ASK_FOR_UNIT}"
            )
        elif self.layout.implies_units:
            return canonical_unit("time_s")
        elif unit := find_unit("time_s", self.layout.time_unit or ""):
            reason = f"as usual for {self.layout.name}"
        elif doubt := time_unit.doubt_about_seconds(known, self.layout.is_cycler):
            raise self._fault(doubt)
        else:
            unit, reason = canonical_unit("time_s"), "unless you give --time-unit"
        self.findings.assumed.append(f"{self.time.label} gives no unit: taken as {unit.symbol}, {reason}")
        return unit

    def _question(self, stated: Unit, known: Floats) -> None:
        """A stated unit is taken at its word, but Unix time in another unit is plain to see."""
        middle = np.median(known)
        likely = time_unit.by_size(known)
        if likely and likely.gain < stated.gain and stated.gain * middle > _DOUBTFUL_S:
            self.findings.warnings.append(
                f"{self.time.label} is read as {stated.symbol}, but {middle:.4g} looks like Unix time in "
                f"{likely.symbol}. If so, give --time-unit."
            )
