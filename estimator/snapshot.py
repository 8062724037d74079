"""A state record as plain named values, and back, so that saved state does not depend on a memory layout."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.cell import Cell
from estimator.errors import InputError
from estimator.pack import Pack


def identity(cell: Cell, pack: Pack) -> str:
    """A digest of what a saved state is only valid for: the wiring, the capacity and the OCV curve."""
    facts = [str(pack), cell.capacity_ah, cell.ocv.soc, cell.ocv.voltage_v]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def to_values(record: NDArray[np.void]) -> dict[str, Any]:
    """Every member by its dotted name."""
    return {name: member[0].tolist() for name, member in _members(record)}


def from_values(values: Mapping[str, Any], record: NDArray[np.void]) -> None:
    """Fill `record` from `to_values`."""
    members = dict(_members(record))
    if odd := sorted(members.keys() ^ values.keys()):
        raise InputError(f"the saved state has a missing or unknown value, '{odd[0]}'. Start without it.")
    for name, member in members.items():
        try:
            value = np.array(values[name], dtype=float)
        except (TypeError, ValueError, OverflowError):
            value = np.array(np.nan)
        if value.shape != member.shape[1:] or not (np.abs(value) < 2**31).all():
            raise InputError(f"the saved state's '{name}' is damaged. Start without it.")
        member[0] = value


def _members(record: NDArray[Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name in record.dtype.names or ():
        if record.dtype[name].names:
            yield from _members(record[name], f"{prefix}{name}.")
        else:
            yield prefix + name, record[name]
