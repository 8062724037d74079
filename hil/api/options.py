"""Checks on a call's options, which have the commands' names and give the commands' messages."""

import difflib
import functools
import inspect
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypedDict, TypeVar, overload

from estimator.errors import InputError
from hil.logs.log import ReadOptions

if TYPE_CHECKING:
    from estimator.cell import Cell

PathLike: TypeAlias = str | os.PathLike[str]
CellLike: TypeAlias = "Cell | PathLike"
Limits: TypeAlias = tuple[float, float | None]
"""The lowest and the highest value; None for no highest."""

FRACTION = (0.0, 1.0)
SOH = (0.25, 2.0)
SLEEP_CURRENT_A = (-1e3, 1e3)
DT_S = (0.001, 60.0)
AMBIENT_C = (-60.0, 90.0)
INTERVAL_S = (0.001, 1e9)
FRAME_PERIOD_S = (1e-6, None)

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result")
_UNIT = re.compile(r"_(s|c|v|a|ah)$")


class Reading(TypedDict, total=False):
    """The options of every call that reads logs, as `**reading: Unpack[Reading]`."""

    signals: PathLike | None
    time_unit: str | None
    current_sign: str | None
    current_unit: str | None
    select: str | Iterable[str] | Mapping[str, object] | None
    hold: bool | None
    bus: str | None
    frame_period: float | None


_CHOICES = {
    "time_unit": ("ns", "us", "ms", "s", "min", "h", "d"),
    "current_sign": ("discharge-positive", "charge-positive"),
    "current_unit": ("A", "mA", "uA"),
}
_READING_FIELDS = {_UNIT.sub("", field.name): field.name for field in fields(ReadOptions)}


def call(function: Callable[_Options, _Result]) -> Callable[_Options, _Result]:
    """Make a public call: it refuses unknown options, and takes `dt_s` for `dt`, as `Estimator` spells it."""
    parameters = inspect.signature(function).parameters
    known = [name for name, each in parameters.items() if each.kind is not each.VAR_KEYWORD]
    known += Reading.__annotations__ if "reading" in parameters else []
    # None stands for an option that was left out, whatever its default.
    defaults = {
        name: each.default
        for name, each in parameters.items()
        if each.kind is each.KEYWORD_ONLY and each.default not in (None, each.empty)
    }

    @functools.wraps(function)
    def checked(*arguments: Any, **given: Any) -> _Result:
        options: dict[str, Any] = {}
        for spelling, value in given.items():
            name = spelling if spelling in known else _UNIT.sub("", spelling)
            if name not in known:
                near = difflib.get_close_matches(spelling, known, 1) or known
                raise InputError(f"{function.__name__} has no option '{spelling}'. Try: {', '.join(near)}.")
            if name in options:
                raise InputError(f"{function.__name__} was given '{name}' twice. Leave one out.")
            options[name] = value
        options |= {name: default for name, default in defaults.items() if options.get(name, default) is None}
        try:
            return function(*arguments, **options)
        except OSError as error:
            if error.filename is None:
                raise
            raise refused_path(error) from error

    return checked


def refused_path(error: OSError) -> InputError:
    """Even asking whether a path exists fails in a locked folder, or for a name that is too long."""
    return InputError(f"{error.filename}: {error.strerror}. Check the path and its permissions.")


@overload
def number(flag: str, value: float, limits: Limits) -> float: ...
@overload
def number(flag: str, value: None, limits: Limits) -> None: ...
def number(flag: str, value: object, limits: Limits) -> float | None:
    """A finite number within its limits, or None if none was given."""
    if value is None:
        return None
    low, high = limits
    given = float(value) if isinstance(value, Real) and not isinstance(value, bool) else None
    if given is not None and math.isfinite(given) and low <= given <= (math.inf if high is None else high):
        return given
    span = f"of {low:g} or more" if high is None else f"from {low:g} to {high:g}"
    raise InputError(f"{flag} {repr(value) if given is None else f'{given:g}'}: give a finite number {span}.")


def choice(flag: str, value: object, choices: tuple[str, ...]) -> str | None:
    """One of `choices`, in any letter case, or None if none was given."""
    if value is None:
        return None
    for each in choices:
        if each.lower() == str(value).lower():
            return each
    raise InputError(f"{flag} {value}: give one of {', '.join(choices)}.")


@overload
def as_path(flag: str, value: PathLike) -> Path: ...
@overload
def as_path(flag: str, value: None) -> None: ...
def as_path(flag: str, value: object) -> Path | None:
    """A path, or None if none was given."""
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"{flag}: give a path, not a {type(value).__name__}.")
    return None if value is None else Path(value)


def as_cell(cell: CellLike) -> tuple["Cell", list[Path]]:
    """The cell, and the file that it may have come from, which no output may replace."""
    from estimator.cell import Cell, load_cell

    if isinstance(cell, Cell):
        return cell, []
    if not isinstance(cell, str | os.PathLike):
        raise InputError(
            f"--cell: give a Cell, a bundled cell's name or a path, not a {type(cell).__name__}."
        )
    return load_cell(os.fspath(cell)), [Path(cell)]


def switch(flag: str, value: object) -> bool:
    """True or False; the text 'false' would otherwise be true."""
    if value not in (True, False, None):
        raise InputError(f"{flag} {value!r}: give True or False.")
    return bool(value)


def read_options(reading: Reading) -> ReadOptions:
    """A call's reading options, checked."""
    given: dict[str, Any] = {name: value for name, value in reading.items() if value is not None}
    for name, value in given.items():
        flag = "--" + name.replace("_", "-")
        if name in _CHOICES:
            given[name] = choice(flag, value, _CHOICES[name])
        elif name == "frame_period":
            given[name] = number(flag, value, FRAME_PERIOD_S)
        elif name == "hold":
            given[name] = switch(flag, value)
        elif name == "signals" or (name == "select" and not isinstance(value, Iterable)):
            given[name] = str(value)
    return ReadOptions.take_from(given)


def keywords(reading: ReadOptions) -> Reading:
    """A command's reading options, to pass to its call as `**keywords(reading)`."""
    given = {name: getattr(reading, _READING_FIELDS[name]) for name in Reading.__annotations__}
    given["select"] = [f"{column}={value}" for column, value in reading.select]
    return given  # type: ignore[return-value]
