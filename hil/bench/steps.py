"""The steps of a scenario, as they are written."""

from collections.abc import Iterable, Iterator
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, model_validator

from estimator import stored
from estimator.cell import Celsius, Fraction

Duration = Annotated[float, Field(gt=0.0, le=1e8)]


class Until(stored.Section):
    """Any one of these ends a step."""

    cutoff: bool = False
    voltage_v: PositiveFloat | None = None
    soc: Fraction | None = None
    temperature_c: Celsius | None = None
    charge_ah: PositiveFloat | None = None
    soaked_k: PositiveFloat | None = None
    """The battery is this close to the ambient."""


class _Step(stored.Section):
    ONE_OF: ClassVar[tuple[str, ...]] = ()
    ENDLESS: ClassVar[bool] = False

    name: str = ""
    duration_s: Duration | None = None
    until: Until = Until()
    ambient_c: Celsius | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.ONE_OF and sum(getattr(self, key) is not None for key in self.ONE_OF) != 1:
            raise ValueError(f"give exactly one of {', '.join(self.ONE_OF)}.")
        if self.ENDLESS and self.duration_s is None and self.until == Until():
            raise ValueError("this step never ends. Give duration_s, or until.")
        return self


class Rest(_Step):
    ENDLESS = True

    kind: Literal["rest"]


class Current(_Step):
    ONE_OF = ("current_a", "c_rate")
    ENDLESS = True

    kind: Literal["current"]
    current_a: float | None = None
    c_rate: float | None = None
    derate: bool = True


class Power(_Step):
    ONE_OF = ("power_w", "e_rate", "of_limit")
    ENDLESS = True

    kind: Literal["power"]
    power_w: float | None = None
    e_rate: float | None = None
    """Times the battery's energy an hour."""
    of_limit: float | None = None
    """Times the device's last power limit: for discharge if positive, and for charge if negative."""
    derate: bool = True


class CcCv(_Step):
    """A charge, with its currents as positive numbers."""

    ONE_OF = ("current_a", "c_rate")

    kind: Literal["cccv"]
    current_a: PositiveFloat | None = None
    c_rate: PositiveFloat | None = None
    voltage_v: PositiveFloat | None = None
    end_c_rate: PositiveFloat = 0.05


class Profile(_Step):
    kind: Literal["profile"]
    file: str
    scale: float = 1.0
    derate: bool = True


class Drive(_Step):
    kind: Literal["drive"]
    cycle: str | None = None
    vehicle: str | None = None
    laps: Annotated[int, Field(ge=1, le=1000)] = 1
    vehicle_battery_kwh: PositiveFloat | None = None
    """Scales the power from a battery of this size to the one on the rig."""
    derate: bool = True


class Repeat(_Step):
    kind: Literal["repeat"]
    times: PositiveInt
    steps: "Steps"


def _not_empty(steps: tuple[object, ...]) -> tuple[object, ...]:
    # A length constraint would also complain whenever the only step has a fault of its own.
    if not steps:
        raise ValueError("give at least one step.")
    return steps


Step = Rest | Current | Power | CcCv | Profile | Drive | Repeat
Steps = Annotated[tuple[Annotated[Step, Field(discriminator="kind")], ...], AfterValidator(_not_empty)]
Repeat.model_rebuild()


def flatten(steps: Iterable[Step]) -> Iterator[Step]:
    """Every step once, each repeat before those inside it."""
    for step in steps:
        yield step
        if isinstance(step, Repeat):
            yield from flatten(step.steps)
