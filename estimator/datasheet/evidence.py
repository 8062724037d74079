"""What the tables say, for one cell, with SOC as a fraction of the one fixed capacity."""

from dataclasses import dataclass, field
from typing import NamedTuple

PULSE_S = 10.0


class OcvPoint(NamedTuple):
    temperature_c: float
    soc: float
    voltage_v: float


class Pulse(NamedTuple):
    """The total resistance `duration_s` into a pulse from rest; discharge is positive."""

    temperature_c: float
    soc: float
    current_a: float
    duration_s: float
    resistance_ohm: float


class CircuitPoint(NamedTuple):
    """The circuit at one temperature and SOC, named as in the cell file."""

    temperature_c: float
    soc: float
    r0_ohm: float
    r1_ohm: float
    tau1_s: float
    r2_ohm: float
    tau2_s: float
    charge_factor: float = 1.0
    knee0_a: float = 1e6
    knee1_a: float = 1e6


class CapacityTest(NamedTuple):
    """A steady discharge from full to cut-off."""

    temperature_c: float
    current_a: float
    capacity_ah: float
    energy_wh: float
    """NaN if not given."""
    held: bool
    """The cell was held at the temperature; otherwise that is the ambient, and the cell warmed itself."""


@dataclass
class Evidence:
    ocv: list[OcvPoint] = field(default_factory=list)
    pulses: list[Pulse] = field(default_factory=list)
    circuits: list[CircuitPoint] = field(default_factory=list)
    capacities: list[CapacityTest] = field(default_factory=list)
