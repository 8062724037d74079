"""A state record as plain named values, and back, so that saved state does not depend on a memory layout."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator import schema
from estimator.cell import Cell
from estimator.core.parameters import Parameters
from estimator.core.ports import Learned
from estimator.core.state import State
from estimator.core.stored import Format1, resume_format_1
from estimator.errors import InputError
from estimator.pack import Pack

FORMAT = 2
_SAME_SIZE = 1.35  # Two fits of one cell, new or worn, agree on its capacity within this factor
FORMAT_1_PLACES = {
    "soc_known": (2, 2),
    "guessing": (3, 3),
    "ambient_known": (4, 4),
    "sensors.temperature.seen": (320, 632),
    "ambient_c": (8, 8),
    "off_s": (12, 16),
    "model.soc": (28, 48),
    "model.branch1_a": (32, 56),
    "model.branch2_a": (36, 64),
    "model.hysteresis": (40, 72),
    "model.core_c": (44, 80),
    "model.surface_c": (48, 88),
    "model.depletion": (52, 96),
    "model.resistance_scale": (56, 104),
    "filter.offset_a": (380, 744),
    "filter.soc_sigma": (412, 808),
    "lowest.mean": (788, 1560),
    "lowest.covariance": (800, 1584),
    "highest.mean": (852, 1688),
    "highest.covariance": (864, 1712),
    "gauge.load_weight_s": (916, 1816),
    "gauge.load_as": (920, 1824),
    "gauge.load_squared_a2s": (924, 1832),
    "gauge.idle_s": (928, 1840),
}
"""The members of `Format1` by their stored names, and where they lie in the C's state in float and double."""


def identity(cell: Cell, pack: Pack) -> str:
    """A digest of what a saved state is only valid for: the wiring, the capacity and the OCV curve."""
    facts = [str(pack), cell.capacity_ah, cell.ocv.soc, cell.ocv.voltage_v]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def to_values(record: NDArray[np.void]) -> dict[str, Any]:
    """Every member by its dotted name."""
    return {name: member[0].tolist() for name, member in _members(record)}


def is_same_size(learned: NDArray[np.void], cell: Cell) -> bool:
    """Whether a learned record can be of this cell, by the capacity of the file that it was learned under."""
    return bool(1.0 / _SAME_SIZE < learned["file_capacity_ah"][0] / cell.capacity_ah < _SAME_SIZE)


def open_state(saved: Mapping[str, Any], parameters: NDArray[np.void]) -> NDArray[np.void]:
    """The `State` record that a saved state of any format holds."""
    version, values = saved.get("format"), saved.get("values")
    if version not in (1, FORMAT) or not isinstance(values, Mapping):
        raise InputError(
            f"the saved state has format {version}, and this cellgauge reads up to format {FORMAT}. "
            "Upgrade cellgauge, or start without it."
        )
    state = schema.zeros(State)
    members = dict(_members(state))
    if version == 1:
        _migrate_format_1(values, schema.view(Parameters, parameters), state)
        return state
    if unknown := sorted(values.keys() - members.keys()):
        raise InputError(f"the saved state has an unknown value, '{unknown[0]}'. Start without it.")
    for name, member in members.items():
        member[0] = _value(values, name, member.shape[1:])
    return state


def _value(values: Mapping[str, Any], name: str, shape: tuple[int, ...] = ()) -> Any:
    if name not in values:
        raise InputError(f"the saved state has a missing value, '{name}'. Start without it.")
    try:
        value = np.array(values[name], dtype=float)
    except (TypeError, ValueError, OverflowError):
        value = np.array(np.nan)
    if value.shape != shape or not (np.abs(value) < 1e20).all():
        raise InputError(f"the saved state's '{name}' is damaged. Start without it.")
    return value[()]


def _migrate_format_1(values: Mapping[str, Any], parameters: Parameters, state: NDArray[np.void]) -> None:
    old = schema.zeros(Format1)
    for name in FORMAT_1_PLACES:
        member = old[name.replace(".", "_")]
        member[0] = _value(values, name, member.shape[1:])
    scratch = schema.view(Learned, schema.zeros(Learned))
    resume_format_1(parameters, schema.view(State, state), schema.view(Format1, old), scratch)


def _members(record: NDArray[Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name in record.dtype.names or ():
        if record.dtype[name].names:
            yield from _members(record[name], f"{prefix}{name}.")
        else:
            yield prefix + name, record[name]
