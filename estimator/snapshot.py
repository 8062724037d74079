"""A state record as plain named values, and back, so that saved state does not depend on a memory layout."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator import schema
from estimator.cell import Cell
from estimator.core.parameters import Parameters
from estimator.core.ports import Learned
from estimator.core.state import EXTREME_STATES, State
from estimator.core.step import set_learned, start
from estimator.errors import InputError
from estimator.pack import Pack

FORMAT = 2
_SAME_SIZE = 1.35  # Two fits of one cell, new or worn, agree on its capacity within this factor
# What format 1 holds under the same name and meaning, beside what was learned.
_UNCHANGED = (
    "ambient_c",
    "off_s",
    "model.branch1_a",
    "model.branch2_a",
    "model.hysteresis",
    "model.core_c",
    "model.surface_c",
    "lowest.mean",
    "highest.mean",
    "gauge.load_weight_s",
    "gauge.load_as",
    "gauge.load_squared_a2s",
    "gauge.idle_s",
)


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


def _migrate_format_1(values: Mapping[str, Any], parameters: Parameters, record: NDArray[np.void]) -> None:
    """Format 1 knew no lost lithium and was too sure of the capacity, so only its values carry over."""
    array = schema.zeros(Learned)
    array[0] = (math.nan,) * len(schema.fields(Learned))
    learned, state = schema.view(Learned, array), schema.view(State, record)
    soc = _value(values, "model.soc") if _value(values, "soc_known") else math.nan
    guessing = _value(values, "guessing")
    if not guessing:
        learned.soc, learned.soc_sigma = soc, _value(values, "filter.soc_sigma")
    learned.capacity_ah = parameters.capacity_ah / max(_value(values, "model.depletion"), 0.1)
    learned.lost_lithium = 0.0
    learned.resistance_ohm = parameters.reference_ohm * _value(values, "model.resistance_scale")
    learned.offset_a = _value(values, "filter.offset_a")
    start(parameters, state, soc if guessing else math.nan, math.nan)
    members = dict(_members(record))
    for name in _UNCHANGED:
        members[name][0] = _value(values, name, members[name].shape[1:])
    for side in ("lowest", "highest"):
        square = _value(values, f"{side}.covariance", (EXTREME_STATES**2,)).reshape(EXTREME_STATES, -1)
        members[f"{side}.covariance"][0] = square[np.tril_indices(EXTREME_STATES)]
    state.temperature_known = bool(
        _value(values, "ambient_known") or _value(values, "sensors.temperature.seen")
    )
    set_learned(parameters, state, learned)


def _members(record: NDArray[Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name in record.dtype.names or ():
        if record.dtype[name].names:
            yield from _members(record[name], f"{prefix}{name}.")
        else:
            yield prefix + name, record[name]
