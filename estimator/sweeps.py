"""Writes `core/sweeps.py`: the functions that visit every member of a record, so that none is forgotten.

Run `python -m estimator.sweeps` after changing a record.
"""

import inspect
from collections.abc import Callable, Iterator
from pathlib import Path

from estimator import schema
from estimator.core import state
from estimator.core.ports import Learned, Output

PATH = Path(state.__file__).with_name("sweeps.py")
_MAY_BE_NAN = ("time_to_empty_s", "time_to_full_s")
_ZEROS = {float: "0.0", int: "0", bool: "False"}
_HEAD = '''"""Clears, copies and checks records. Written by `python -m estimator.sweeps`; do not edit."""

from estimator.core.ports import Learned, Output
from estimator.core.state import (
{names})
from estimator.schema import Vector

LARGEST_SOUND = 1e36  # No square of a quantity comes near this


def clear_vector(values: Vector, size: int) -> None:
    """Zero an array."""
    for index in range(size):
        values[index] = 0.0


def copy_vector(values: Vector, target: Vector, size: int) -> None:
    """Copy an array."""
    for index in range(size):
        target[index] = values[index]


def vector_size(values: Vector, size: int) -> float:
    """The sum of an array's squares."""
    total = 0.0
    for index in range(size):
        total += values[index] * values[index]
    return total
'''


def source() -> str:
    """The text of the module."""
    records = list(dict.fromkeys(_within(state.State)))
    functions = [_clear(each) for each in records] + [_size(each) for each in (*records, Output)]
    functions += [_copy(each) for each in (state.Sums, state.Hypothesis, Learned)]
    functions += [_is_sound(each) for each in (state.State, Output)]
    names = sorted(each.__name__ for each in records if inspect.getmodule(each) is state)
    return "\n\n".join([_HEAD.format(names="".join(f"    {name},\n" for name in names)), *functions])


def _within(record: type[schema.Record]) -> Iterator[type[schema.Record]]:
    for member in schema.fields(record):
        if issubclass(member.kind, schema.Record):
            yield from _within(member.kind)
    yield record


def _function(
    record: type[schema.Record], head: str, purpose: str, line: Callable[[schema.Field, str], str], *ends: str
) -> str:
    name = record.__name__.lower()
    lines = [line(member, f"{name}.{member.name}") for member in schema.fields(record)]
    body = [f'"""{purpose}"""', *ends[:1], *filter(None, lines), *ends[1:]]
    return f"def {head.format(name=name, kind=record.__name__)}:\n" + "".join(
        f"    {each}\n" for each in body
    )


def _clear(record: type[schema.Record]) -> str:
    def line(member: schema.Field, place: str) -> str:
        if member.shape:
            return f"clear_vector({place}, {member.shape[0]})"
        zero = _ZEROS.get(member.kind)
        return f"{place} = {zero}" if zero else f"clear_{member.kind.__name__.lower()}({place})"

    return _function(record, "clear_{name}({name}: {kind}) -> None", "Zero every member.", line)


def _size(record: type[schema.Record]) -> str:
    def line(member: schema.Field, place: str) -> str:
        if member.kind in (int, bool) or member.name in _MAY_BE_NAN:
            return ""
        if member.shape:
            return f"total += vector_size({place}, {member.shape[0]})"
        if member.kind is float:
            return f"total += {place} * {place}"
        return f"total += {member.kind.__name__.lower()}_size({place})"

    purpose = "The sum of the members' squares; NaN if one is."
    return _function(
        record, "{name}_size({name}: {kind}) -> float", purpose, line, "total = 0.0", "return total"
    )


def _copy(record: type[schema.Record]) -> str:
    def line(member: schema.Field, place: str) -> str:
        if member.shape:
            return f"copy_vector({place}, target.{member.name}, {member.shape[0]})"
        return f"target.{member.name} = {place}"

    return _function(
        record, "copy_{name}({name}: {kind}, target: {kind}) -> None", "Copy every member.", line
    )


def _is_sound(record: type[schema.Record]) -> str:
    name = record.__name__.lower()
    head, last = "{name}_is_sound({name}: {kind}) -> bool", f"return {name}_size({name}) < LARGEST_SOUND"
    return _function(record, head, "Whether every member is a possible number.", lambda *_: "", last)


if __name__ == "__main__":
    PATH.write_text(source(), encoding="utf-8", newline="\n")
