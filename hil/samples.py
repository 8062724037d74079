"""The canonical columns, which every reader and link delivers in canonical units and signs."""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np

from estimator.arrays import Floats

Samples = dict[str, Floats]
"""Equally long columns by canonical name, at pack level. NaN is 'no new reading'.

`time_s` is finite and never falls. The other `REQUIRED` columns are always there, if only as NaN.
"""

REQUIRED = ("time_s", "current_a", "voltage_v", "temperature_c")
OPTIONAL = (
    "ambient_c",
    "reference_soc",
    "discharged_ah",
    "cell_min_v",
    "cell_max_v",
    "speed_m_s",
    "temperature_min_c",
    "temperature_max_c",
)
EstimatorInput = Literal[
    "current_a",
    "voltage_v",
    "temperature_c",
    "ambient_c",
    "cell_min_v",
    "cell_max_v",
    "temperature_min_c",
    "temperature_max_c",
]
ESTIMATOR_INPUTS: tuple[str, ...] = get_args(EstimatorInput)
"""The only columns that the estimator may see."""


def is_voltage(name: str) -> bool:
    """Whether a column is the pack's voltage or a cell's."""
    return name.endswith("_v")


def concatenate(chunks: Iterable[Samples]) -> Samples:
    """Chunks with the same columns, as one."""
    parts = list(chunks)
    if not parts:
        return {name: np.empty(0) for name in REQUIRED}
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
