"""The checks of a scenario, as they are written."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, model_validator

from estimator import schema, stored
from estimator.flags import Flag
from hil.plant.records import Truth
from hil.signals.can_map import QUANTITIES

ESTIMATES = tuple(name for name in QUANTITIES["estimates"] if name not in ("time_s", "flags"))
TRUTHS = tuple(member.name for member in schema.fields(Truth) if member.name != "limit")
TRUTH_OF = {
    **{name: name for name in ESTIMATES if name in TRUTHS},
    "voltage_model_v": "voltage_v",
    "surface_temperature_c": "temperature_c",
    "usable_ah": "discharged_ah",
    "usable_wh": "delivered_wh",
}
"""The truth behind each estimate. What is usable is how far that count goes on to rise before the cut-off."""


def _one_of(known: tuple[str, ...]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in known:
            hint = stored.suggestion(name, known) or f" Use one of: {', '.join(known)}."
            raise ValueError(f"'{name}' is not known.{hint}")
        return name

    return AfterValidator(check)


class _Check(stored.Section):
    name: Annotated[str, Field(min_length=1)]
    min: float | None = None
    max: float | None = None
    during: str | None = None
    """The name of a step or a fault."""
    from_s: NonNegativeFloat = 0.0
    to_s: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _limited(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a check needs a limit. Give min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not be above max.")
        if self.to_s is not None and self.to_s < self.from_s:
            raise ValueError("to_s must not be before from_s.")
        return self


class Error(_Check):
    """How far an estimate is from the truth, or from the Python reference."""

    kind: Literal["error"]
    estimate: Annotated[str, _one_of(ESTIMATES)] = "soc"
    against: Literal["truth", "reference"] = "truth"
    statistic: Literal["rms", "max", "final"] = "rms"
    relative: bool = False
    """Divide by the largest true value in the window."""

    @model_validator(mode="after")
    def _has_truth(self) -> Self:
        if self.against == "truth" and self.estimate not in TRUTH_OF:
            raise ValueError(
                f"{self.estimate} has no truth. Hold it against the reference, "
                f"or use one of: {', '.join(TRUTH_OF)}."
            )
        return self


class Coverage(_Check):
    """The share of answers whose SOC is within three of their own sigmas of the truth."""

    kind: Literal["coverage"]


class Flagged(_Check):
    """The share of answers that carry a flag."""

    kind: Literal["flag"]
    flag: Annotated[str, _one_of(tuple(name.lower() for name in Flag.__members__))]


class Value(_Check):
    """What the battery itself did."""

    kind: Literal["value"]
    quantity: Annotated[str, _one_of(TRUTHS)]
    statistic: Literal["min", "max", "mean", "final", "change"]
    relative: bool = False
    """Divide a charge, an energy or a pack voltage by the battery's rating."""

    @model_validator(mode="after")
    def _has_rating(self) -> Self:
        if self.relative and not self.quantity.endswith(("_ah", "_wh")) and self.quantity != "voltage_v":
            raise ValueError("only a charge, an energy or voltage_v can be relative.")
        return self


class Answers(_Check):
    """The share of sound samples that an outside device answered."""

    kind: Literal["answers"]


class Latency(_Check):
    """Seconds from a sample to an outside device's answer."""

    kind: Literal["latency"]
    percentile: Annotated[float, Field(ge=0.0, le=100.0)] = 99.0


Check = Error | Coverage | Flagged | Value | Answers | Latency


def needs_outside_device(check: Check) -> bool:
    return isinstance(check, Answers | Latency) or (isinstance(check, Error) and check.against == "reference")
