"""Records as C sees them: their members one by one, and a record's values as an initializer."""

import textwrap
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimator import schema
from estimator.arrays import Floats
from estimator.codegen import layout
from estimator.errors import InputError

LARGEST_REAL = 1e18  # Its square still fits a float


def flattened(record: type[schema.Record], prefix: str = "") -> Iterator[schema.Field]:
    """Every number and array in a record, in order, named as in C: `filter.gap`."""
    for member in schema.fields(record):
        if issubclass(member.kind, schema.Record):
            yield from flattened(member.kind, f"{prefix}{member.name}.")
        else:
            yield replace(member, name=prefix + member.name)


def leaves(record: type[schema.Record]) -> Iterator[schema.Field]:
    """The same with each array's elements one by one: `filter.gap[2]`."""
    for member in flattened(record):
        for index in np.ndindex(member.shape):
            yield replace(member, name=member.name + "".join(f"[{each}]" for each in index), shape=())


def c_dtype(record: type[schema.Record], real: str) -> np.dtype[np.void]:
    """A record's layout in a little-endian C build whose reals have the NumPy type `real`."""
    scalars: dict[type, str] = {float: real, int: "<i4", bool: "?"}
    members = [
        (member.name, scalars.get(member.kind) or c_dtype(member.kind, real), member.shape)
        for member in schema.fields(record)
    ]
    return np.dtype(members, align=True)


def layout_digest(record: type[schema.Record]) -> str:
    """Eight hexadecimal digits that change with any member's name, type, unit or place."""
    members = [(member.name, member.kind.__name__, member.unit) for member in leaves(record)]
    return f"{zlib.crc32(repr(members).encode()):08X}"


def initializer(
    name: str, record: type[schema.Record], values: NDArray[np.void], depth: int = 1
) -> list[str]:
    """`.name = {...},` for an array of one record. Reals go through the macro `R`."""
    indent = layout.INDENT * depth
    inner = indent + layout.INDENT
    lines = [f"{indent}.{name} = {{"]
    for member in schema.fields(record):
        value, remark = values[member.name], layout.with_unit(member.unit, member.meaning)
        if issubclass(member.kind, schema.Record):
            lines += initializer(member.name, member.kind, value, depth + 1)
        elif member.shape:
            lines += [*layout.comment(remark, inner), *_array(member.name, value[0], inner)]
        else:
            text = _real(member.name, value[0]) if member.kind is float else str(value[0]).lower()
            lines += layout.annotated(f".{member.name} = {text},", remark, inner, column=44)
    return [*lines, f"{indent}}},"]


def _array(name: str, values: Floats, indent: str) -> list[str]:
    inner = indent + layout.INDENT
    if values.ndim == 1:
        body = _fill(name, values, inner, inner, ",")
    else:
        body = [line for row in values for line in _fill(name, row, inner + "{", inner + " ", "},")]
    return [f"{indent}.{name} = {{", *body, f"{indent}}},"]


def _fill(name: str, values: Floats, first: str, others: str, end: str) -> list[str]:
    # Unused places are written too, as MISRA C 9.3 asks.
    numbers = ", ".join(_real(name, value) for value in values.tolist())
    return textwrap.wrap(
        numbers + end, layout.WIDTH, initial_indent=first, subsequent_indent=others, break_on_hyphens=False
    )


def _real(name: str, value: float) -> str:
    if not abs(value) < LARGEST_REAL:
        raise InputError(f"the cell's {name} is {value:g}, too large to compute with in float. Correct it.")
    return f"R({float(value)!r})"
