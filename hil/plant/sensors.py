"""Imperfect sensors on a virtual pack."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat

from estimator import stored
from estimator.arrays import Floats


class Sensor(stored.Section):
    """One sensor, in the unit of what it measures. The defaults are a perfect one."""

    noise: NonNegativeFloat = 0.0
    """Standard deviation."""
    resolution: NonNegativeFloat = 0.0
    offset: float = 0.0
    gain: float = 1.0
    delay_s: Annotated[float, Field(ge=0.0, le=3600.0)] = 0.0
    offset_spread: NonNegativeFloat = 0.0
    gain_spread: Annotated[float, Field(ge=0.0, le=0.2)] = 0.0
    """Standard deviations between one sensor and the next, which each seed draws once."""


class Sensors(stored.Section):
    """The sensors of a pack, named as the columns of a canonical log."""

    current_a: Sensor = Sensor()
    voltage_v: Sensor = Sensor()
    temperature_c: Sensor = Sensor()
    ambient_c: Sensor = Sensor()
    cell_min_v: Sensor = Sensor()
    cell_max_v: Sensor = Sensor()


class _Channel:
    """One sensor, with the history that its delay needs."""

    def __init__(self, sensor: Sensor, random: np.random.Generator) -> None:
        self._sensor = sensor
        self._random = random
        self._history = np.empty((2, 0))
        draws = (
            random.spawn(1)[0].standard_normal(2).tolist()
        )  # Apart from the noise, which they leave as it is
        self._offset: float = sensor.offset + sensor.offset_spread * draws[0]
        self._gain: float = sensor.gain + sensor.gain_spread * draws[1]

    def read(self, time_s: Floats, values: Floats) -> Floats:
        sensor = self._sensor
        if sensor.delay_s and len(values):
            values = self._delay(time_s, values)
        readings = self._gain * values + self._offset
        if sensor.noise:
            readings += self._random.normal(0.0, sensor.noise, len(values))
        return np.round(readings / sensor.resolution) * sensor.resolution if sensor.resolution else readings

    def _delay(self, time_s: Floats, values: Floats) -> Floats:
        history = np.hstack([self._history, [time_s, values]])
        seen_s = time_s - self._sensor.delay_s
        self._history = history[:, max(int(np.searchsorted(history[0], seen_s[-1])) - 1, 0) :]
        delayed: Floats = np.interp(seen_s, history[0], history[1])
        return delayed


class SensorSuite:
    """Turns truth into readings. They depend on the seed, and not on how the rows are split over calls."""

    def __init__(self, sensors: Sensors, seed: int = 0) -> None:
        self._channels = {
            name: _Channel(sensor, np.random.default_rng([seed, index + 1]))
            for index, (name, sensor) in enumerate(sensors)
        }

    def read(self, truths: NDArray[np.void]) -> dict[str, Floats]:
        """`time_s` and a column for each sensor, from the next rows of `Plant.run`."""
        time_s = np.array(truths["time_s"], dtype=float)
        readings = {name: channel.read(time_s, truths[name]) for name, channel in self._channels.items()}
        return {"time_s": time_s, **readings}
