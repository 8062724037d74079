"""Checking the pack against a stream's first voltages."""

import math
import time

import numpy as np

from estimator.api import Estimator
from estimator.arrays import Floats
from estimator.errors import InputError
from hil.pipeline.pack_check import check_pack_voltage

_ENOUGH_READINGS, _ENOUGH_S = 20, 3.0


class FirstVoltages:
    """Passes a pack at once, but does not rule one out on a few readings, which may be spikes."""

    def __init__(self, estimator: Estimator, source: str) -> None:
        self._estimator, self._source = estimator, source
        self._voltages_v: list[float] = []
        self._since_s = math.nan

    def add(self, voltage_v: Floats) -> None:
        self._since_s = time.perf_counter() if math.isnan(self._since_s) else self._since_s
        self._voltages_v += voltage_v[np.abs(voltage_v) > 0.0].tolist()

    def fit(self, *, last_chance: bool = False) -> bool:
        """False while it is too early to tell; an error once the pack is ruled out."""
        final = last_chance or time.perf_counter() > self._since_s + _ENOUGH_S
        try:
            check_pack_voltage(self._voltages_v, self._estimator.cell, self._estimator.pack, self._source)
        except InputError:
            if final or len(self._voltages_v) >= _ENOUGH_READINGS:
                raise
            return False
        return final or bool(self._voltages_v)
