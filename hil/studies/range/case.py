"""The inputs of a range simulation, and reduced-order cell models."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimator.cell import Cell, Circuit
from estimator.errors import InputError
from estimator.pack import Pack
from hil.plant.vehicle.cycle import Cycle
from hil.plant.vehicle.file import Vehicle

Order = Literal["rint", "1rc", "2rc"]
ORDERS: tuple[Order, ...] = ("rint", "1rc", "2rc")
"""By the number of RC branches."""

_PULSE_S = 10.0
_AT_ONCE_S = 1e-3
_FOLDED_BRANCHES = {"rint": (1, 2), "1rc": (1,), "2rc": ()}


@dataclass(frozen=True)
class Case:
    """Inputs of one simulation. The vehicle starts soaked at `ambient_c`, and repeats the cycle."""

    cell: Cell
    pack: Pack
    vehicle: Vehicle
    cycle: Cycle
    ambient_c: float
    start_soc: float
    end_soc: float
    sun_w_m2: float = 0.0
    precondition_cabin_s: float = 0.0
    precondition_battery_s: float = 0.0
    self_heating: bool = True
    order: Order = "2rc"
    control: Literal["power", "current"] = "power"

    def __post_init__(self) -> None:
        if self.start_soc <= self.last_soc:
            raise InputError(
                f"the SOC window runs from {self.start_soc:g} to {self.last_soc:g}, so it is empty. "
                "Give a --soc0 above the end."
            )
        if self.precondition_battery_s and not self.self_heating:
            raise InputError(
                "without self-heating the cells are held at the ambient, so they cannot be preconditioned. "
                "Drop one of the two options."
            )
        if self.precondition_cabin_s and self.vehicle.cabin is None:
            raise InputError(
                "there is no cabin to precondition. Drop the option, or use a vehicle with a [cabin] table."
            )

    @property
    def last_soc(self) -> float:
        """The end of the window, or the cell's own limit if that comes first."""
        return max(self.end_soc, self.cell.limits.min_soc)

    @property
    def installed_cell(self) -> Cell:
        """The cell in the model's order, and as the vehicle cools it."""
        cell, w_per_k = reduce_order(self.cell, self.order), self.vehicle.battery.cooling_w_per_k
        if w_per_k is None:
            return cell
        thermal = cell.thermal.model_copy(update={"surface_to_ambient_k_per_w": self.pack.cells / w_per_k})
        return cell.model_copy(update={"thermal": thermal})

    @property
    def nominal_v(self) -> float:
        """The pack's mean OCV, by which current control turns a power into a current."""
        return self.pack.series * self.cell.energy_wh / self.cell.capacity_ah


def reduce_order(cell: Cell, order: Order) -> Cell:
    """The cell as a simpler model would be calibrated, on a 10 s pulse.

    A branch that is left out gives at once what it would give after 10 s. Dropping its resistance as well
    would blame the model's order for a poor calibration.
    """
    circuit = cell.circuit
    tables = circuit.model_dump()
    for branch in _FOLDED_BRANCHES[order]:
        reached = -np.expm1(-_PULSE_S / circuit.table(f"tau{branch}_s"))
        tables[f"r{branch}_ohm"] = (circuit.table(f"r{branch}_ohm") * reached).tolist()
        knee_a = circuit.table(f"knee{branch}_a") / reached.mean(axis=1)
        tables[f"knee{branch}_a"] = np.minimum(knee_a, 1e6).tolist()
        tables[f"tau{branch}_s"] = _AT_ONCE_S
    return cell.model_copy(update={"circuit": Circuit.model_validate(tables)})
