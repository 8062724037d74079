"""How a virtual pack differs from its cell file."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from estimator import schema, stored
from estimator.cell import Cell
from estimator.core.model import start_model
from estimator.core.state import Model
from estimator.pack import Pack
from estimator.parameters import build_parameters
from hil.plant.records import Group

Factor = Annotated[float, Field(ge=0.05, le=20.0)]
Spread = Annotated[float, Field(ge=0.0, le=0.2)]
Loss = Annotated[float, Field(ge=0.0, le=0.5)]

# Assumed: stirred oil takes heat at 500 W/m2/K, against 20 in an air chamber.
_OIL_OVER_AIR = 25.0
_LARGEST_SIGMAS = 3.0  # Cells further out than this are rejected at the factory


class WeakCell(stored.Section):
    """One cell of the string, against the others."""

    capacity: Factor = 0.9
    resistance: Factor = 1.3
    soc_offset: Annotated[float, Field(ge=-0.5, le=0.5)] = 0.0


class Build(stored.Section):
    """The defaults are exactly the cell file. Factors are against it, and spreads are standard deviations."""

    capacity: Factor = 1.0
    resistance: Factor = 1.0
    lost_lithium: Loss = 0.0
    """A share of the capacity. Unlike `capacity`, it also reshapes the OCV curve."""
    capacity_spread: Spread = 0.0
    resistance_spread: Spread = 0.0
    soc_spread: Spread = 0.0
    weak_cell: WeakCell | None = None
    slow_branch: Annotated[float, Field(ge=0.0, le=5.0)] = 0.0
    """Resistance of a third RC branch, over the sum of the other resistances."""
    slow_tau_s: Annotated[float, Field(ge=1.0, le=1e6)] = 1500.0
    branches: Literal[0, 1, 2] = 2
    """RC branches kept: 0 leaves the series resistance alone, and 1 adds the fast branch."""
    cooling: Literal["air", "oil"] = "air"
    self_heating: bool = True
    """Without it, the cells are always at the ambient temperature."""
    pybamm: str | None = None
    """A parameter set of PyBaMM, whose model then takes the place of the cell file's."""
    lost_anode: Loss = 0.0
    lost_cathode: Loss = 0.0
    """Shares of the active material."""

    @model_validator(mode="after")
    def _suits_its_model(self) -> Self:
        changed = self.model_dump(exclude_defaults=True).keys() - {"lost_lithium", "self_heating"}
        own = {"pybamm", "lost_anode", "lost_cathode"}
        if self.pybamm is not None and (others := sorted(changed - own)):
            raise ValueError(
                f"a plant on PyBaMM takes no {', '.join(others)}. "
                "Age it with lost_lithium, lost_anode and lost_cathode."
            )
        if self.pybamm is None and changed & own:
            raise ValueError('lost_anode and lost_cathode need a plant on PyBaMM, as in pybamm = "Chen2020".')
        return self


def plant_parameters(cell: Cell, pack: Pack, build: Build) -> NDArray[np.void]:
    """The core's parameters, with the build's branches and cooling."""
    removed = dict.fromkeys(("r1_ohm", "lag1_per_a", "r2_ohm", "lag2_per_a")[2 * build.branches :], 0.0)
    reduced = cell.model_copy(update={"circuit": cell.circuit.model_copy(update=removed)})
    parameters = build_parameters(reduced, pack)
    if build.cooling == "oil":
        parameters["thermal"]["surface_to_ambient_k_per_w"] /= _OIL_OVER_AIR
    return parameters


def build_groups(pack: Pack, build: Build, soc0: float, temperature_c: float, seed: int) -> NDArray[np.void]:
    """The string at rest. Cells that are equal are simulated as one, and a weak cell comes last."""
    weak = build.weak_cell
    sound = pack.series - (weak is not None)
    uneven = build.capacity_spread or build.resistance_spread or build.soc_spread
    counts = [1] * sound if uneven or not sound else [sound]
    counts += [1] * (weak is not None)
    draws = np.random.default_rng(seed).standard_normal((3, len(counts)))
    draws = np.clip(draws, -_LARGEST_SIGMAS, _LARGEST_SIGMAS)
    draws -= draws.mean(axis=1, keepdims=True)
    capacity = build.capacity * (1.0 - build.lost_lithium) * np.exp(build.capacity_spread * draws[0])
    resistance = build.resistance * np.exp(build.resistance_spread * draws[1])
    soc = soc0 + build.soc_spread * draws[2]
    if weak is not None:
        capacity[-1] *= weak.capacity
        resistance[-1] *= weak.resistance
        soc[-1] += weak.soc_offset

    models = schema.zeros(Model, len(counts))
    for index, own_soc in enumerate(np.clip(soc, 0.0, 1.0)):
        start_model(schema.view(Model, models, index), float(own_soc), temperature_c)
    models["inverse_soh"] = 1.0 / capacity
    models["lost_lithium"] = build.lost_lithium
    models["resistance_scale"] = resistance
    groups = schema.zeros(Group, len(counts))
    groups["model"] = models
    groups["count"] = counts
    return groups
