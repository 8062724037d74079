"""From the latest reading of each signal to a sample's quantities, the same way in a log and on a bus.

A reading is NaN if the signal has not been heard lately, and `MARKED` if it last said 'not available'.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hil.signals.current import PARTS, OneOrMany, Recipe

MARKED = math.inf
COMBINED = {
    "temperature_c": "mean",
    "temperature_min_c": "lowest",
    "temperature_max_c": "highest",
    "cell_min_v": "lowest",
    "cell_max_v": "highest",
}
"""The quantities for which a map may list several signals, and what is taken of them."""

# A reading goes stale after ten of its periods, but no sooner than this.
_STALE_PERIODS = 10
_HELD_S = {"_c": 60.0, "_soc": 10.0, "": 1.0}


def hold_s(name: str, period_s: float) -> float:
    """How long a quantity's reading stays fresh."""
    least_s = next(held_s for end, held_s in _HELD_S.items() if name.endswith(end))
    return max(_STALE_PERIODS * period_s, least_s)


@dataclass(frozen=True)
class Joiner:
    """The quantities of a map that no one signal gives."""

    recipe: Recipe
    lists: Mapping[str, tuple[str, ...]]
    """The slots of each quantity that has several signals."""

    @property
    def inputs(self) -> frozenset[str]:
        """The slots that exist only to be joined. A marker in one ends the reading before it."""
        parts = [part for part in self.recipe.parts if part in PARTS]
        return frozenset(parts).union(*self.lists.values())

    def current_a(self, latest: Mapping[str, OneOrMany]) -> OneOrMany:
        return self.recipe.current_a({part: _or_nan(latest.get(part, np.nan)) for part in self.recipe.parts})

    def combined(self, name: str, latest: Mapping[str, OneOrMany]) -> OneOrMany:
        """NaN until every signal has been heard: the lowest of a few cells is not the pack's lowest."""
        heard = np.array([latest.get(slot, np.nan) for slot in self.lists[name]])
        readings = _or_nan(heard)
        if COMBINED[name] == "mean":
            with np.errstate(invalid="ignore"):
                value = np.nansum(readings, axis=0) / np.isfinite(readings).sum(axis=0)
        else:
            value = reduce(np.fmin if COMBINED[name] == "lowest" else np.fmax, readings)
        return np.where(np.isnan(heard).any(axis=0), np.nan, value)[()]


def _or_nan(readings: OneOrMany) -> OneOrMany:
    return np.where(readings == MARKED, np.nan, readings)
