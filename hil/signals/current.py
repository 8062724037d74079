"""The battery's current from what a source gives instead: power, two one-way signals, or a direction.

A signal map names the parts in `[sensors]`, as it names any quantity. The set of names picks a recipe
from a fixed table, so nothing in a map is evaluated. Tables, CAN and serial lines all use it:

    recipe = recipe_for(sensors)                       # once the map is loaded
    readings["current_a"] = recipe.current_a(readings)  # numbers or arrays, by the names of the parts
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pydantic

from hil.signals.source import Source

OneOrMany = Any
"""A number or truth value for one sample, or an array of them for many."""

DIRECTION = "direction"
PARTS = ("power_w", "discharging_a", "charging_a", "discharging_w", "charging_w", DIRECTION)
"""The keys of `[sensors]` that exist only to give the current. They are not columns of a log."""


@dataclass(frozen=True)
class Recipe:
    """One way to the current, in A and discharge-positive."""

    flows: tuple[str, ...]
    """One signed flow, or the discharging and the charging one; in A or in W, as their names say."""
    directed: bool = False
    """Whether the flow is only a size, and `direction` gives its sign."""

    @property
    def is_power(self) -> bool:
        return self.flows[0].endswith("_w")

    @property
    def parts(self) -> tuple[str, ...]:
        """All the readings that it takes. A new reading of the first makes a new sample."""
        return (*self.flows, *[DIRECTION] * self.directed, *["voltage_v"] * self.is_power)

    @property
    def is_derived(self) -> bool:
        return self.parts != ("current_a",)

    @property
    def fixes_sign(self) -> bool:
        """Whether the parts themselves say which way the current flows."""
        return self.directed or len(self.flows) == 2

    def __str__(self) -> str:
        flow = " less ".join(self.flows) + f" with the sign of {DIRECTION}" * self.directed
        return flow + ", over voltage_v" * self.is_power

    def current_a(self, readings: Mapping[str, OneOrMany]) -> OneOrMany:
        """The current from canonical readings of the parts; NaN where they do not settle it."""
        flow, *others = (np.asarray(readings.get(name, np.nan), dtype=float) for name in self.flows)
        if others:
            out, back = abs(flow), abs(others[0])
            # Loggers leave the idle way blank. A zero beside a blank says nothing about the other way.
            alone = np.where(out > 0, out, np.where(back > 0, -back, np.nan))
            flow = np.where(np.isnan(out + back), alone, out - back)
        if self.directed:
            flow = np.where(flow == 0, 0.0, abs(flow) * readings.get(DIRECTION, np.nan))
        if self.is_power:
            voltage_v = np.asarray(readings.get("voltage_v", np.nan), dtype=float)
            with np.errstate(over="ignore"):
                flow = flow / np.where(voltage_v > 0, voltage_v, np.nan)
        return np.where(np.isfinite(flow), flow + 0.0, np.nan)[()]  # Adding zero leaves no negative zero.

    def parts_of(self, current_a: float, voltage_v: float) -> dict[str, float]:
        """What a sender would give for this current: the reverse of `current_a`."""
        flow = current_a * voltage_v if self.is_power else current_a
        if len(self.flows) == 2:
            return dict(zip(self.flows, np.maximum([flow, -flow], 0.0).tolist(), strict=True))
        if self.directed:
            return {self.flows[0]: abs(flow), DIRECTION: float(np.sign(flow) or 1.0)}
        return {self.flows[0]: flow}


MEASURED = Recipe(("current_a",))
RECIPES = (
    MEASURED,
    Recipe(("current_a",), directed=True),
    Recipe(("discharging_a", "charging_a")),
    Recipe(("power_w",)),
    Recipe(("power_w",), directed=True),
    Recipe(("discharging_w", "charging_w")),
)


def recipe_for(names: Collection[str]) -> Recipe:
    """The recipe that these keys of `[sensors]` ask for. A ValueError says what is missing or too much."""
    given = [name for name in ("current_a", *PARTS) if name in names]
    for recipe in RECIPES:
        if set(given) <= set(recipe.parts):
            if missing := [name for name in recipe.parts if name not in names]:
                reason = f" The current from {given[0]} needs it." if given else ""
                raise ValueError(f"sensors.{missing[0]}: this key is missing.{reason}")
            return recipe
    raise ValueError(
        f"sensors: {' and '.join(given)} give the current in more than one way. Keep one of: "
        f"{'; '.join(' with '.join(recipe.parts) for recipe in RECIPES)}."
    )


State = pydantic.StrictBool | float | str


class PartSource(Source):
    """A `Source` with the keys that mend a sign: two's complement, and the states of a direction."""

    signed: pydantic.StrictBool | None = None
    """Whether the raw value is two's complement, whatever a DBC says."""
    bits: int | None = pydantic.Field(default=None, ge=2, le=48)
    """The width of that raw value, where no DBC gives it."""
    step: float = pydantic.Field(default=1.0, gt=0)
    """What one count is in the column, if it was scaled before it was logged."""
    charging: tuple[State, ...] = ()
    discharging: tuple[State, ...] = ()

    def as_signed(self, reading: OneOrMany) -> OneOrMany:
        """A column's reading, with the upper half of its range made negative if the map says so."""
        if not (self.signed and self.bits):
            return reading
        counts = reading / self.step
        wrapped = (counts > 2 ** (self.bits - 1) - 0.5) & (counts < 2**self.bits)
        return np.where(wrapped, np.round(reading - 2**self.bits * self.step, 9), reading)[()]

    def direction_of(self, state: float | str | None) -> float:
        """1 for discharge, -1 for charge and NaN for neither. If one way is listed, all else is the other."""
        state = plain_state(state)
        if state is None or state in self.invalid:
            return np.nan
        if state in map(plain_state, self.charging):
            return -1.0
        if state in map(plain_state, self.discharging):
            return 1.0
        return np.nan if self.charging and self.discharging else 1.0 if self.charging else -1.0

    def directions_of(self, states: OneOrMany) -> OneOrMany:
        """`direction_of` for an array of numbers, or of texts with '' for none."""
        distinct, places = np.unique(states, return_inverse=True)
        return np.array([self.direction_of(state) for state in distinct.tolist()])[places]


def plain_state(state: float | str | None) -> float | str | None:
    """A state without its spelling: '1', 1.0 and 'TRUE' are the same. None if it is blank."""
    if isinstance(state, str):
        word = state.strip().casefold()
        try:
            state = float({"true": "1", "false": "0"}.get(word, word))
        except ValueError:
            return word or None
    return None if state is None or np.isnan(state) else float(state)


def check_source(name: str, source: PartSource, *, has_width: bool = False) -> None:
    """Raise ValueError if these keys do not go with the quantity. A DBC's signal `has_width`."""
    given = source.model_fields_set
    if name != DIRECTION and given & {"charging", "discharging"}:
        raise ValueError(f"only {DIRECTION} takes charging and discharging.")
    if name == DIRECTION and not (source.charging or source.discharging):
        raise ValueError("list the values that mean a charge, as in charging = [1], or give discharging.")
    if name == DIRECTION and given & {"scale", "offset", "sign", "signed"}:
        raise ValueError("a direction is not scaled. List its values under charging or discharging.")
    if set(map(plain_state, source.charging)) & set(map(plain_state, source.discharging)):
        raise ValueError("a value is listed under both charging and discharging.")
    if has_width and given & {"bits", "step"}:
        raise ValueError("the DBC gives the bits and the step. Leave them out.")
    if not has_width and (bool(source.signed) != bool(source.bits) or ("step" in given and not source.bits)):
        raise ValueError("for two's complement, give both signed = true and its width, as in bits = 16.")
