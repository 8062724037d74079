"""Faults between a rig's sensors and the device."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from estimator import stored
from estimator.cell import Limits
from hil.links.link import Readings
from hil.samples import EstimatorInput

Limit = Literal[
    "min_voltage_v", "max_voltage_v", "min_temperature_c", "min_charge_temperature_c", "max_temperature_c"
]

_KEYS = {
    "dropout": ("signal",),
    "stuck": ("signal",),
    "spike": ("signal", "size"),
    "force": ("signal", "value"),
    "corrupt": (),
    "lost_link": (),
    "reset": (),
}
_ROUNDING = 1e-6  # Of a time step


class Fault(stored.Section):
    """One fault of a sensor, the link or the device. It lasts one time step unless it has a duration."""

    kind: Literal["dropout", "stuck", "spike", "force", "corrupt", "lost_link", "reset"]
    name: str = ""
    at_s: NonNegativeFloat
    duration_s: PositiveFloat | None = None
    share: float = Field(1.0, gt=0.0, le=1.0)
    """The chance that it strikes in each time step of its duration."""
    signal: EstimatorInput | None = None
    size: float | None = None
    """Added by a spike."""
    value: float | None = None
    """What a forced signal reads."""
    from_limit: Limit | None = None
    """The cell's limit that `value` is counted from, so that the fault suits any cell."""

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        for key in ("signal", "size", "value"):
            if (getattr(self, key) is None) == (key in _KEYS[self.kind]):
                verb = "needs a" if key in _KEYS[self.kind] else "takes no"
                raise ValueError(f"a {self.kind} fault {verb} '{key}'.")
        if self.kind == "reset" and self.duration_s is not None:
            raise ValueError("a reset has no duration_s. For a time switched off, add a lost_link before it.")
        if self.from_limit and (self.kind != "force" or self.from_limit[-2:] != str(self.signal)[-2:]):
            raise ValueError("from_limit is for a forced signal that has the limit's unit.")
        return self

    def forced_reading(self, limits: Limits, series: int) -> float:
        """`value`, or that far from the limit. For `voltage_v`, every cell is that far from it."""
        value = self.value or 0.0
        if self.from_limit is None:
            return value
        return (float(getattr(limits, self.from_limit)) + value) * (
            series if self.signal == "voltage_v" else 1
        )

    def rows(self, dt_s: float) -> range:
        """The time steps that it covers. The first sample, at rest, is always sound."""
        first = max(math.ceil(self.at_s / dt_s - _ROUNDING), 1)
        return range(first, first + max(math.ceil((self.duration_s or 0.0) / dt_s - _ROUNDING), 1))


class Injector:
    """Applies a scenario's faults, one time step after another."""

    def __init__(
        self, faults: Sequence[Fault], dt_s: float, limits: Limits, series: int, random: np.random.Generator
    ) -> None:
        self._faults = [(fault, fault.rows(dt_s), fault.forced_reading(limits, series)) for fault in faults]
        self._random = random
        self._last: Readings = {}

    def apply(self, row: int, sensed: Readings) -> tuple[Readings, set[str]]:
        """The sample with the sensors' faults in it, and the kinds of all the faults that strike."""
        sample, kinds = dict(sensed), set[str]()
        for fault, rows, forced in self._faults:
            if row not in rows or self._random.random() >= fault.share:
                continue
            kinds.add(fault.kind)
            if (name := fault.signal) in sample and name is not None:
                sample[name] = {
                    "dropout": math.nan,
                    "stuck": self._last[name],
                    "spike": sample[name] + (fault.size or 0.0),
                    "force": forced,
                }[fault.kind]
        self._last = sample
        return sample, kinds
