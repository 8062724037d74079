"""Time stamps written as text: durations, times of day and dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimator.arrays import Floats
from hil.logs.tables.grid import as_text
from hil.logs.tables.numbers import to_floats

DateOrder = Literal["year first", "month first", "day first"]

_MICROSECONDS = 1_000_000
_MONTHS = {
    name: number
    for number, name in enumerate(
        ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"), 1
    )
}
_PART = r"[0-9]{1,4}|[a-z]{3,9}"
_STAMP = (
    rf"^\s*(?:(?P<first>{_PART})[-/. ]+(?P<second>{_PART})[-/., ]+(?P<third>[0-9]{{1,4}})(?:[t\s,_]+|$))?"
    r"(?:(?P<days>[0-9]{1,5})(?:\s*d(?:ays?)?[\s,]*|\.))?"
    r"(?:(?P<hours>[0-9]{1,7}):(?P<minutes>[0-9]{1,2})(?::(?P<seconds>[0-9]{1,10}))?"
    r"(?:(?P<fraction>[.,][0-9]+|:[0-9]{3,}))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:(?P<zone>[+-][0-9]{2}):?(?P<zone_minutes>[0-9]{2})?)?)?\s*$"
)
_WEEKDAY = r"^\s*(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
# As C and Java write a date: 'Fri Mar 14 10:00:00 PDT 2025'.
_YEAR_LAST = r"^(?P<day>[a-z]{3} +\d\d?) (?P<time>[\d:.]+) (?:(?P<zone>\S+) )?(?P<year>\d{4})\s*$"
_ZONES_H = {
    "pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cst": -6, "cdt": -5, "est": -5, "edt": -4,
    "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11,
}  # fmt: skip
_UNSURE_ZONE = r"(:\d\d|[ap]m) [a-z]{2,4}t\s*$"


def split_stamps(cells: pl.Series) -> pl.DataFrame:
    """Each stamp's parts as text, null where it has no such part."""
    text = as_text(cells).str.to_lowercase()
    if text.head(1000).str.contains("[a-su-y]{3}").any():
        text = text.str.replace(_WEEKDAY, "").str.replace(_YEAR_LAST, "$day $year $time $zone")
        zones = {f" {name}": f" {hours:+03}:00" for name, hours in _ZONES_H.items()}
        text = text.str.replace_many(zones).str.replace(_UNSURE_ZONE, "$1")
    return text.str.extract_groups(_STAMP).struct.unnest()


def is_stamp(parts: pl.DataFrame) -> pl.Series:
    return parts["first"].is_not_null() | parts["hours"].is_not_null()


@dataclass(frozen=True)
class StampStyle:
    """How to settle what a stamp alone leaves open."""

    order: DateOrder | None = None
    """None for stamps without a date."""
    minutes_first: bool = False
    """Whether '12:34' is minutes and seconds."""

    def microseconds(self, parts: pl.DataFrame) -> pl.Series:
        """Since 1970 if there is a date, else since 0:00; null where the stamp is not valid."""
        total = self._time_us()
        if self.order:
            total = total.fill_null(pl.when(pl.col("hours").is_null()).then(0))
            total = total + _day_number(self.order) * (86_400 * _MICROSECONDS)
        return parts.select(total).to_series()

    def _time_us(self) -> pl.Expr:
        hours, minutes, seconds = _whole("hours"), _whole("minutes"), _whole("seconds")
        half = pl.col("half")
        hours = pl.when(half.is_null()).then(hours).otherwise(hours % 12 + 12 * (half == "p").cast(pl.Int64))
        whole_s = 3600 * hours + 60 * minutes + seconds.fill_null(0)
        if self.minutes_first:
            whole_s = pl.when(seconds.is_null()).then(60 * hours + minutes).otherwise(whole_s)
        zone_sign = pl.when(pl.col("zone").str.starts_with("-")).then(-1).otherwise(1)
        zone_s = 3600 * _whole("zone").fill_null(0) + 60 * zone_sign * _whole("zone_minutes").fill_null(0)
        fraction_us = (
            pl.col("fraction").str.slice(1).str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
        )
        return (whole_s + 86_400 * _whole("days").fill_null(0) - zone_s) * _MICROSECONDS + fraction_us


def possible_orders(parts: pl.DataFrame) -> list[DateOrder]:
    """The orders that the look of the dates allows; none if there are no dates."""
    dated = parts.filter(pl.col("first").is_not_null())
    if 2 * len(dated) <= is_stamp(parts).sum():
        return []
    first, second = dated["first"][0], dated["second"][0]
    if first.isalpha():
        return ["month first"]
    if len(first) == 4:
        return ["year first"]
    return ["day first"] if second.isalpha() else ["month first", "day first"]


def likeliest_order(parts: pl.DataFrame, orders: Sequence[DateOrder]) -> DateOrder | None:
    """The order under which most dates exist and the days follow on best; None if the dates do not show."""

    def cost(order: DateOrder) -> tuple[int, float]:
        days = parts.select(_day_number(order)).to_series()
        return days.null_count(), float(days.drop_nulls().diff().abs().sum())

    costs = sorted((cost(order), order) for order in orders)
    return costs[0][1] if len(costs) == 1 or (costs and costs[0][0] != costs[1][0]) else None


def _day_number(order: DateOrder) -> pl.Expr:
    """Days since 1970; null for a date that does not exist."""
    year, month, day = {
        "year first": ("first", "second", "third"),
        "month first": ("third", "first", "second"),
        "day first": ("third", "second", "first"),
    }[order]
    month_number = _whole(month).fill_null(pl.col(month).str.head(3).replace_strict(_MONTHS, default=None))
    full_year = pl.when(_whole(year) < 100).then(_whole(year) + 2000).otherwise(_whole(year))
    written = pl.format("{}-{}-{}", full_year, month_number, _whole(day))
    return written.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)


def unix_times_s(cells: pl.Series, month_first: bool = False) -> tuple[Floats, float | None]:
    """Dates or Unix times as seconds, NaN where they are neither; and the first, if its day is certain."""
    parts = split_stamps(cells)
    times_s, sure = to_floats(cells), True
    if orders := possible_orders(parts):
        order = likeliest_order(parts, orders)
        times_s = to_floats(StampStyle(order or orders[0]).microseconds(parts)) / 1e6
        sure = order is not None or month_first
    times_s[~is_unix_time(times_s)] = np.nan
    known_s = times_s[np.isfinite(times_s)]
    return times_s, float(known_s[0]) if sure and len(known_s) else None


def is_unix_time(time_s: Floats | float) -> NDArray[np.bool_]:
    """Whether seconds since 1970 fall between 1989 and 2096, as no test's own clock does."""
    return np.greater(time_s, 6e8) & np.less(time_s, 4e9)


def by_format(cells: pl.Series, time_format: str) -> pl.Series:
    """Microseconds since 1970 by a strptime format. Packed digits get back their leading zeros."""
    text = as_text(cells).str.strip_chars()
    if not time_format.replace("%", "").strip("YymdHMS"):
        digits = len(time_format) + 2 * time_format.count("%Y")
        text = text.str.strip_suffix(".0").str.zfill(digits)
    # A leap year, so that 29 February exists.
    for codes, code, default in (("YyFDsc+", "%Y", "2000"), ("dejFDsc+", "%m-%d", "01-01")):
        if not any(f"%{letter}" in time_format for letter in codes):
            text, time_format = f"{default} " + text, f"{code} {time_format}"
    chrono_format = time_format.replace(".%f", "%.f")
    return text.str.to_datetime(chrono_format, time_unit="us", strict=False).dt.epoch("us")


def _whole(part: str) -> pl.Expr:
    return pl.col(part).cast(pl.Int64, strict=False)
