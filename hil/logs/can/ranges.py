"""Checks on where a signal's readings lie in its range: the signs of a database that is wrong about it."""

from pathlib import Path

import numpy as np

from estimator.errors import InputError
from hil.logs.log import Findings
from hil.samples import Samples
from hil.signals.can_map import CanMap
from hil.signals.rules import WRAPPED, Quantity

_BINS = 10


class RangeWatch:
    """Follows the readings of a whole log, and says what they show with the map key that mends it."""

    def __init__(self, path: Path, can_map: CanMap, findings: Findings) -> None:
        self._path, self._map, self._findings = path, can_map, findings
        # A map that lists a signal's markers was written by someone who has looked at it.
        self._watched = [
            each
            for rule in can_map.rules("sensors")
            for each in rule.quantities
            if each.field.bits >= 8 and not (each.field.floating or each.states or each.name == "time_s")
            if each.may_wrap or not each.invalid
        ]
        self._tenths = {each.slot: np.zeros(_BINS + 1, np.int64) for each in self._watched}
        """Readings in each tenth of the raw range and, last, at its very top."""
        self._outside = dict.fromkeys(self._tenths, 0)

    def add(self, readings: Samples) -> None:
        if self._findings.dropped[WRAPPED]:
            current = next(each for each in self._watched if each.name == "current_a")
            raise InputError(
                f"{self._path}: the current reaches {_top(current):,.0f} A or close to it, because "
                f"{self._remedy(current)}, or list the raw value under invalid if it means 'not available'."
            )
        for each in self._watched:
            values = readings[each.slot]
            raws = np.rint((values[np.isfinite(values)] * each.divisor - each.offset) / each.gain)
            lowest, highest = map(float, each.field.limits)
            tenths = ((raws - lowest) / (highest - lowest) * _BINS).astype(int).clip(0, _BINS)
            self._tenths[each.slot] += np.bincount(tenths, minlength=_BINS + 1)
            if each.stated:
                self._outside[each.slot] += int(((raws < each.stated[0]) | (raws > each.stated[1])).sum())

    def finish(self) -> None:
        for each in self._watched:
            if (warning := self._doubt(each)) and warning not in self._findings.warnings:
                self._findings.warnings.append(warning)

    def _doubt(self, quantity: Quantity) -> str | None:
        *tenths, at_top = self._tenths[quantity.slot]
        is_size = quantity.name in self._map.joiner.recipe.flows and self._map.joiner.recipe.directed
        if quantity.may_wrap and not is_size and tenths[-1] and not any(tenths[4:6]):
            return (
                f"{quantity.name} comes close to {_top(quantity):,.6g}, and is never half of that. If those "
                f"readings are negative ones, {self._remedy(quantity)}."
            )
        highest = quantity.field.limits[1]
        if at_top and not tenths[-1] and (any(tenths) or quantity.name != "reference_soc"):
            return (
                f"{at_top:,} readings of {quantity.name} are {quantity.canonical(highest):,.6g}, the very "
                f"end of '{quantity.signal}'. If that means 'not available', add invalid = [{highest}] to "
                f"{quantity.name} in the map."
            )
        if outside := self._outside[quantity.slot]:
            return (
                f"{outside:,} readings of {quantity.name} are outside the range that "
                f"{self._map.dbc_path.name} gives '{quantity.signal}', and are kept. List any raw value that "
                "is no reading under invalid."
            )
        return None

    def _remedy(self, quantity: Quantity) -> str:
        return (
            f"{self._map.dbc_path.name} calls '{quantity.signal}' unsigned, though it reads like two's "
            f"complement. Add signed = true to {quantity.name} in the map"
        )


def _top(quantity: Quantity) -> float:
    return float(abs(quantity.canonical(quantity.field.limits[1])))
