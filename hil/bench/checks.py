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


FlagName = Annotated[str, _one_of(tuple(name.lower() for name in Flag.__members__))]


class _Check(stored.Section):
    name: Annotated[str, Field(min_length=1)]
    min: float | None = None
    max: float | None = None
    during: str | None = None
    """The name of a step or a fault."""
    after: str | None = None
    """The same, for the time from its end to the next fault."""
    settle_s: NonNegativeFloat = 0.0
    """Left out at the start of that time."""
    from_s: NonNegativeFloat = 0.0
    to_s: NonNegativeFloat | None = None
    max_missing: Annotated[float, Field(ge=0.0, lt=1.0)] = 0.1
    """The share of the window for which the device may lack the estimate."""

    @model_validator(mode="after")
    def _limited(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a check needs a limit. Give min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not be above max.")
        if self.to_s is not None and self.to_s < self.from_s:
            raise ValueError("to_s must not be before from_s.")
        if self.during is not None and self.after is not None:
            raise ValueError("give during or after, not both.")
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
    flag: FlagName


class Value(_Check):
    """A statistic of what the battery did, or of what the device said."""

    kind: Literal["value"]
    quantity: Annotated[str, _one_of(tuple(dict.fromkeys(TRUTHS + ESTIMATES)))]
    of: Literal["truth", "device"] | None = None
    """By default the truth, where the quantity has one."""
    statistic: Literal["min", "max", "mean", "final", "change"]
    relative: bool = False
    """Divide by the battery's rating, which makes a current a C-rate and a power an E-rate."""

    @property
    def of_device(self) -> bool:
        return self.of == "device" or (self.of is None and self.quantity not in TRUTHS)

    @model_validator(mode="after")
    def _exists(self) -> Self:
        if self.quantity not in (known := ESTIMATES if self.of_device else TRUTHS):
            raise ValueError(f"the {self.of} has no {self.quantity}. Use one of: {', '.join(known)}.")
        if self.relative and not self.quantity.endswith(("_ah", "_wh", "_a", "_w", "voltage_v")):
            raise ValueError("only a charge, an energy, a current, a power or voltage_v can be relative.")
        return self


class Reaction(_Check):
    """Seconds from the window's start until the device says something, and goes on saying it."""

    kind: Literal["reaction"]
    flag: FlagName | None = None
    raised: bool = True
    estimate: Annotated[str, _one_of(ESTIMATES)] | None = None
    at_most: float | None = None
    above: float | None = None

    @model_validator(mode="after")
    def _has_condition(self) -> Self:
        bounded = self.at_most is not None or self.above is not None
        if (self.flag is None) == (self.estimate is None) or bounded != (self.estimate is not None):
            raise ValueError("a reaction needs a flag, or else an estimate with at_most or above.")
        if self.flag is None and not self.raised:
            raise ValueError("raised goes with a flag.")
        return self

    @property
    def condition(self) -> str:
        if self.flag is not None:
            return f"{self.flag} {'raised' if self.raised else 'clear'}"
        bounds = ("above", self.above), ("at most", self.at_most)
        words = " and ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        return f"{self.estimate} {words}"


class Answers(_Check):
    """The share of sound samples that the device answered."""

    kind: Literal["answers"]


class Latency(_Check):
    """Seconds from a sample to the device's answer."""

    kind: Literal["latency"]
    percentile: Annotated[float, Field(ge=0.0, le=100.0)] = 99.0


Check = Error | Coverage | Flagged | Value | Reaction | Answers | Latency


def needs_device(check: Check) -> bool:
    """Whether it says nothing about the built-in estimator."""
    return isinstance(check, Answers | Latency) or (isinstance(check, Error) and check.against == "reference")
