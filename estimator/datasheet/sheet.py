"""The datasheet file: the facts about a cell that are not tables."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from estimator import stored
from estimator.arrays import rounded
from estimator.cell import Fraction, Life, Limits, Thermal, Volts

FOLDER = Path(__file__).parent / "sheets"
KIND = "datasheet file"
_SURFACE_SHARE = 0.1  # Of the heat capacity


class Source(stored.Section):
    """Where the facts and tables came from."""

    credit: str = ""
    published: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()


class Heat(stored.Section):
    """The cell in the surroundings of its capacity tests."""

    mass_kg: PositiveFloat
    area_m2: PositiveFloat
    specific_heat_j_per_kg_k: Annotated[float, Field(ge=300.0, le=5000.0)]
    convection_w_per_m2_k: PositiveFloat
    internal_w_per_m2_k: PositiveFloat = 400.0

    def model(self) -> Thermal:
        whole_j_per_k = self.mass_kg * self.specific_heat_j_per_kg_k
        return Thermal(
            core_j_per_k=rounded((1.0 - _SURFACE_SHARE) * whole_j_per_k),
            surface_j_per_k=rounded(_SURFACE_SHARE * whole_j_per_k),
            core_to_surface_k_per_w=rounded(1.0 / (self.internal_w_per_m2_k * self.area_m2)),
            surface_to_ambient_k_per_w=rounded(1.0 / (self.convection_w_per_m2_k * self.area_m2)),
        )


class OcvFacts(stored.Section):
    """How to take the OCV table, or what stands in for one."""

    side: Literal["middle", "discharge", "charge"] = "middle"
    hysteresis_v: Annotated[float, Field(ge=0.0, le=0.2)] = 0.0
    borrow_from: str | None = None
    """A bundled cell, or a cell file relative to this one."""
    known_points: tuple[tuple[Fraction, Volts], ...] = ()
    """SOC and voltage that a borrowed curve is bent to pass through."""


class Datasheet(stored.StoredFile):
    """One cell's facts. Get one from `load_datasheet`."""

    name: str
    description: str = ""
    capacity_ah: Annotated[float, Field(ge=1e-4, le=1e5)]
    rated_ah: PositiveFloat | None = None
    """What the C rates refer to, if not `capacity_ah`."""
    source: Source = Source()
    limits: Limits
    heat: Heat
    ocv: OcvFacts = OcvFacts()
    life: Life | None = None
    select: dict[str, tuple[float | str, ...]] = Field(default_factory=dict)
    """Of a table that has one of these columns, only rows with a listed value are used."""

    @property
    def one_c_a(self) -> float:
        return self.rated_ah or self.capacity_ah


def find_datasheet(name_or_path: str | Path) -> Path:
    return stored.find(name_or_path, FOLDER, KIND)


def load_datasheet(name_or_path: str | Path) -> Datasheet:
    """A bundled datasheet by its name, or a datasheet file."""
    path = find_datasheet(name_or_path)
    sheet = stored.load(Datasheet, path, KIND)
    donor = sheet.ocv.borrow_from
    if donor is None:
        return sheet
    ocv = sheet.ocv.model_copy(update={"borrow_from": str(stored.beside(path.parent, donor))})
    return sheet.model_copy(update={"ocv": ocv})
