"""The vehicle file. Its bounds are wide, so as to catch a wrong unit or sign and no real vehicle."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimator import stored
from estimator.cell import Fraction

FOLDER = Path(__file__).parent / "vehicles"
KIND = "vehicle file"
DEFAULT_VEHICLE = "compact-ev"

Efficiency = Annotated[float, Field(ge=0.05, le=1.0)]
Watts = Annotated[float, Field(ge=0.0, le=1e7)]
Comfort = Annotated[float, Field(ge=0.0, le=45.0)]


class Source(stored.Section):
    """Where the numbers came from."""

    credit: str = ""
    command: str = ""
    published: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()


class Body(stored.Section):
    """The road load."""

    mass_kg: Annotated[float, Field(ge=20.0, le=100_000.0)]
    rotating_mass_fraction: Fraction = 0.03
    drag_coefficient: Annotated[float, Field(ge=0.0, le=2.0)]
    frontal_area_m2: Annotated[float, Field(gt=0.0, le=15.0)]
    rolling_coefficient: Annotated[float, Field(ge=0.0, le=0.3)]
    rolling_rise_per_k: Annotated[float, Field(ge=0.0, le=0.1)] = 0.0
    """The share by which cold tyres raise it for each kelvin below 25 °C."""
    air_density_kg_m3: Annotated[float, Field(ge=0.5, le=2.0)] | None = None
    """Without it, that of dry air at sea level and the ambient temperature."""


class Drivetrain(stored.Section):
    """From the battery's terminals to the road."""

    efficiency: Efficiency
    regen_fraction: Fraction = 1.0
    """The share of braking that goes through the motor."""
    max_regen_w: Watts | None = None
    max_power_w: Watts | None = None
    """At the wheels. A cycle that asks for more is refused."""
    accessories_w: Watts = 0.0


class Battery(stored.Section):
    """How the vehicle uses its pack."""

    start_soc: Fraction = 1.0
    end_soc: Fraction = 0.0
    cooling_w_per_k: Annotated[float, Field(ge=0.01, le=1e6)] | None = None
    """From the whole pack to the ambient. Without it, each cell cools as its cell file says."""
    heater_w: Watts = 5000.0
    precondition_c: Comfort = 20.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end_soc >= self.start_soc:
            raise ValueError("end_soc must be below start_soc.")
        return self


class Cabin(stored.Section):
    """The air, the interior behind it, and what heats and cools them."""

    volume_m3: Annotated[float, Field(ge=0.1, le=200.0)] = 3.0
    air_changes_per_h: Annotated[float, Field(ge=0.0, le=500.0)] = 40.0
    shell_w_per_k: Annotated[float, Field(gt=0.0, le=5000.0)] = 45.0
    interior_j_per_k: Annotated[float, Field(ge=1e3, le=1e8)] = 150_000.0
    interior_w_per_k: Annotated[float, Field(gt=0.0, le=1e4)] = 100.0
    glass_m2: Annotated[float, Field(ge=0.0, le=100.0)] = 1.5
    glass_transmittance: Fraction = 0.6
    passengers: Annotated[int, Field(ge=0, le=200)] = 1
    heat_to_c: Comfort = 21.0
    cool_to_c: Comfort = 25.0
    heater: Literal["resistive", "heat-pump"] = "resistive"
    max_heating_w: Watts = 6000.0
    max_cooling_w: Watts = 5000.0
    carnot_fraction: Efficiency = 0.35
    """Of the air conditioner and the heat pump."""
    fixed_w: Watts | None = None
    """A steady electrical load that takes the place of all the above."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.cool_to_c < self.heat_to_c:
            raise ValueError("cool_to_c must not be below heat_to_c.")
        return self


class Hybrid(stored.Section):
    """The engine that takes over in a plug-in hybrid."""

    utility_factor: Fraction
    engine_efficiency: Efficiency = 0.3
    """From the fuel to the battery's terminals."""
    fuel_wh_per_l: Annotated[float, Field(ge=500.0, le=15_000.0)] = 8900.0


class Vehicle(stored.StoredFile):
    """One vehicle. Get one from `load_vehicle`."""

    name: str
    description: str = ""
    source: Source = Source()
    body: Body
    drivetrain: Drivetrain
    battery: Battery = Battery()
    cabin: Cabin | None = None
    hybrid: Hybrid | None = None


def load_vehicle(name_or_path: str | Path = DEFAULT_VEHICLE) -> Vehicle:
    """A bundled vehicle by its name, or a vehicle file."""
    return stored.load(Vehicle, stored.find(name_or_path, FOLDER, KIND), KIND)
