"""What the bench needs of a rig, virtual or wired."""

import math
from dataclasses import dataclass
from typing import Protocol

from estimator.cell import Cell
from estimator.pack import Pack
from hil.links.link import Readings

DISCHARGE, REST, CHARGE = 1, 0, -1


@dataclass(frozen=True)
class Ratings:
    """What steps are scaled by, at pack level."""

    capacity_ah: float
    energy_wh: float
    max_voltage_v: float

    @classmethod
    def of(cls, cell: Cell, pack: Pack) -> "Ratings":
        return cls(
            cell.capacity_ah * pack.parallel,
            cell.energy_wh * pack.cells,
            cell.limits.max_voltage_v * pack.series,
        )


@dataclass(frozen=True)
class Demand:
    """A current or a power for one time step, and a voltage that a charge is not to pass."""

    current_a: float = math.nan
    power_w: float = math.nan
    voltage_v: float = math.nan
    derate: bool = True

    @property
    def direction(self) -> int:
        return direction_of(self.power_w if math.isnan(self.current_a) else self.current_a)


def direction_of(load: float) -> int:
    return DISCHARGE if load > 0.0 else CHARGE if load < 0.0 else REST


@dataclass(frozen=True)
class Reading:
    """The end of one time step."""

    truth: Readings
    """The best that the rig knows, named as the plant's truth is."""
    sensed: Readings
    """What the sensors say, as canonical columns."""
    cutoff: int = REST
    """The direction, if any, in which the battery has reached a limit of voltage, SOC or temperature."""
    derated: bool = False
    rest_s: float = 0.0
    """A log's key-off just before this reading."""


class Rig(Protocol):
    """A battery with something to load it. `stop` is called however the run ends, even if `start` failed."""

    ratings: Ratings
    simulated: bool
    """The truth is the plant's, and not a measurement."""

    @property
    def description(self) -> str: ...

    def start(self) -> Reading:
        """Make ready, and read the battery at rest."""

    def hold(self, demand: Demand, ambient_c: float) -> Reading:
        """Apply a demand for one time step."""

    def watch(self) -> None:
        """Keep the battery supervised while the bench waits for something else."""

    def stop(self) -> bool:
        """Switch off, and tell whether there was anything to. A `LinkError` if that cannot be verified."""

    def notes(self) -> list[str]:
        """What a reader of the results should know."""
