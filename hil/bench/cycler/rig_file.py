"""The rig file: the battery on the bench, its safety limits, and the instruments."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from estimator import stored
from estimator.cell import Celsius
from estimator.stored import beside
from hil.bench.rig import Ratings
from hil.links.scpi.profile import Profile

KIND = "rig file"
PROFILES = Path(__file__).parents[1] / "instruments"
PROFILE_KIND = "instrument profile"


class Battery(stored.Section):
    """What steps are scaled by, and where they end."""

    capacity_ah: PositiveFloat
    nominal_voltage_v: PositiveFloat
    min_voltage_v: PositiveFloat
    max_voltage_v: PositiveFloat

    @property
    def ratings(self) -> Ratings:
        return Ratings(self.capacity_ah, self.capacity_ah * self.nominal_voltage_v, self.max_voltage_v)


class Limits(stored.Section):
    """A reading beyond any of these ends the run. Only the last has a default."""

    min_voltage_v: PositiveFloat
    max_voltage_v: PositiveFloat
    max_discharge_a: PositiveFloat
    max_charge_a: PositiveFloat
    min_temperature_c: Celsius
    min_charge_temperature_c: Celsius
    max_temperature_c: Celsius
    max_swing_ah: PositiveFloat | None = None
    """Of the counted charge, from the fullest that the battery has been in the run to the emptiest."""


class Timing(stored.Section):
    poll_s: Annotated[float, Field(ge=0.01, le=5.0)] = 0.25
    timeout_s: Annotated[float, Field(ge=0.05, le=60.0)] = 2.0
    stale_s: Annotated[float, Field(ge=0.05, le=600.0)] = 5.0
    watchdog_s: Annotated[int, Field(ge=1, le=600)] = 10


class Address(stored.Section):
    """One instrument."""

    profile: str
    resource: str
    baud: PositiveInt = 9600


class TemperatureLink(stored.Section):
    """Sensor lines or frames, of which only the temperature is used."""

    serial: str | None = None
    can: str | None = None
    signals: str | None = None
    baud: PositiveInt | None = None
    bitrate: PositiveInt | None = None

    @model_validator(mode="after")
    def _one_link(self) -> Self:
        if bool(self.serial) == bool(self.can):
            raise ValueError("give exactly one of serial and can.")
        return self


class RigFile(stored.StoredFile):
    """A rig file as it is written. Everything is at pack level."""

    battery: Battery
    limits: Limits
    timing: Timing = Timing()
    instruments: tuple[Address, ...]
    temperature: TemperatureLink | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        battery, limits, timing = self.battery, self.limits, self.timing
        if not battery.min_voltage_v < battery.nominal_voltage_v < battery.max_voltage_v:
            raise ValueError("battery: nominal_voltage_v must lie between min_voltage_v and max_voltage_v.")
        if limits.min_voltage_v >= battery.min_voltage_v or limits.max_voltage_v <= battery.max_voltage_v:
            raise ValueError(
                "limits: the voltage limits must lie a little outside the battery's, or every step that "
                "reaches its cut-off would trip them."
            )
        if not limits.min_temperature_c <= limits.min_charge_temperature_c < limits.max_temperature_c:
            raise ValueError("limits: the three temperatures must rise from min to min_charge to max.")
        if 2.0 * timing.poll_s > min(timing.stale_s, timing.watchdog_s):
            raise ValueError("timing: stale_s and watchdog_s must be at least twice poll_s.")
        if len({address.resource.upper() for address in self.instruments}) < len(self.instruments):
            raise ValueError("instruments: two have the same resource. Give each its own.")
        return self


def load_rig_file(path: Path) -> RigFile:
    return stored.load(RigFile, path, KIND)


def find_profile(name: str, folder: Path = Path()) -> Path:
    """A bundled profile, or a file relative to `folder`."""
    return stored.find(beside(folder, name), PROFILES, PROFILE_KIND)


def load_profile(name: str, folder: Path = Path()) -> Profile:
    return stored.load(Profile, find_profile(name, folder), PROFILE_KIND)
