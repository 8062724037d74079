"""What a fit is given, and what it has to say besides the cell."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.cell import Cell, Ocv


@dataclass(frozen=True)
class Measurement:
    """One log, scaled to one cell. Discharge is positive, and NaN is no reading."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None = None
    ambient_c: Floats | None = None
    discharged_ah: Floats | None = None
    reference_soc: Floats | None = None
    part_starts_s: tuple[float, ...] = ()
    """Where each script begins, in a log that joins several."""
    stated_temperature_c: float | None = None
    """The chamber's temperature, for a log that measured none."""
    soc0: float | None = None
    key_offs_s: tuple[float, ...] | None = None
    """The time of each row that follows a key-off. None takes every long gap for one."""


@dataclass(frozen=True)
class Sweep:
    """One impedance spectrum of one cell. A positive imaginary part is inductive."""

    name: str
    frequency_hz: Floats
    impedance_ohm: NDArray[np.complex128]
    temperature_c: float | None = None
    voltage_v: float | None = None
    discharged_ah: float | None = None


@dataclass(frozen=True)
class Settings:
    """What the user knows better than the data. None leaves it to the fit."""

    name: str = "cell"
    branches: int = 2
    capacity_ah: float | None = None
    min_voltage_v: float | None = None
    max_voltage_v: float | None = None
    max_discharge_a: float | None = None
    max_charge_a: float | None = None
    chemistry: str | None = None
    anode: tuple[Floats, Floats] | None = None
    """The anode's half-cell curve: capacity, and potential in V."""
    generic: Cell | None = None
    """What to expect, in place of the chemistry's generic cell."""
    ocv: Ocv | None = None
    """An OCV curve to keep as it is."""


@dataclass
class Notes:
    """What the data could not determine, and what looked wrong."""

    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def some_names(names: list[str], shown: int = 3) -> str:
    """A short list for a message."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - shown} more" if len(unique) > shown else ""
    return ", ".join(unique[:shown]) + more
