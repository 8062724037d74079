"""How the core's records are declared, and the NumPy layouts that follow from a declaration."""

import dataclasses
import inspect
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
"""A fixed-size array of reals inside a record."""
Table = NDArray[np.float64]
"""Reals by temperature, then SOC, inside a record."""


class Record:
    """Base of a record declaration. It is never instantiated: it gives the layout and the types."""

    layout: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        cls.layout = _lay_out(cls)


@dataclasses.dataclass(frozen=True)
class Field:
    """One member of a record."""

    unit: str
    meaning: str
    shape: tuple[int, ...] = ()
    name: str = ""
    kind: type = float
    """`float` (also for arrays), `int`, `bool`, or a `Record` subclass."""


Declared = TypeVar("Declared", bound=Record)
_SCALARS: dict[type, type] = {float: np.float64, int: np.int32, bool: np.bool_}


def field(unit: str, meaning: str, *shape: int) -> Any:
    """Declare a member; a shape makes it an array."""
    return Field(unit, meaning, shape)


def fields(record: type[Record]) -> tuple[Field, ...]:
    """A record's members, in order."""
    return tuple(
        dataclasses.replace(member, name=name, kind=float if member.shape else kind)
        for name, kind in inspect.get_annotations(record).items()
        for member in [getattr(record, name)]
    )


def dtype(record: type[Record]) -> np.dtype[np.void]:
    """A record's layout, aligned as a C compiler would."""
    return record.layout


def _lay_out(record: type[Record]) -> np.dtype[np.void]:
    members = [
        (member.name, dtype(member.kind) if issubclass(member.kind, Record) else _SCALARS[member.kind])
        + ((member.shape,) if member.shape else ())
        for member in fields(record)
    ]
    return np.dtype(members, align=True)


def zeros(record: type[Record], count: int = 1) -> NDArray[np.void]:
    """Zeroed records, in the form that compiled kernels take."""
    return np.zeros(count, dtype(record))


def view(record: type[Declared], array: NDArray[np.void], index: int = 0) -> Declared:
    """One element of `array` with its members as attributes; writes go through."""
    if array.dtype != dtype(record):
        raise TypeError(f"not an array of {record.__name__}")
    return cast(Declared, _View(array[index]))


class _View:
    """`np.recarray` would do, but its own attributes, such as `mean` and `flags`, hide members."""

    def __init__(self, element: np.void) -> None:
        self.__dict__["_element"] = element
        for name in element.dtype.names or ():
            if element.dtype[name].names:
                self.__dict__[name] = _View(element[name])
            elif element.dtype[name].shape:
                self.__dict__[name] = element[name]

    def __getattr__(self, name: str) -> Any:
        if name not in self._element.dtype.names:
            raise AttributeError(name)
        return self._element[name].item()

    def __setattr__(self, name: str, value: float) -> None:
        self._element[name] = value

    def __dir__(self) -> list[str]:
        return list(self._element.dtype.names)
