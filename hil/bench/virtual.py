"""The virtual rig: the plant behind its sensors."""

import math

from hil.bench.pace import Pace
from hil.bench.rig import REST, Demand, Ratings, Reading
from hil.plant.pack import Plant
from hil.plant.records import CURRENT_LIMIT, SET_VOLTAGE, UNLIMITED, VOLTAGE_LIMIT
from hil.plant.sensors import SensorSuite


class VirtualRig:
    """A `Rig` that has nothing to switch off."""

    simulated = True

    def __init__(self, plant: Plant, sensors: SensorSuite, dt_s: float, pace: Pace) -> None:
        self.description = f"virtual: a simulated {plant.description}"
        self.ratings = Ratings.of(plant.cell, plant.pack)
        self._plant, self._sensors = plant, sensors
        self._dt_s, self._pace = dt_s, pace
        self._steps = 0

    def start(self) -> Reading:
        return self._step(0.0, Demand(current_a=0.0))

    def hold(self, demand: Demand, ambient_c: float) -> Reading:
        self._steps += 1
        self._pace.wait_until(self._steps * self._dt_s)
        self._plant.ambient_c = ambient_c
        return self._step(self._dt_s, demand)

    def watch(self) -> None:
        self._pace.check()

    def stop(self) -> bool:
        return False

    def notes(self) -> list[str]:
        return []

    def _step(self, dt_s: float, demand: Demand) -> Reading:
        rows = self._plant.run(
            dt_s,
            current_a=demand.current_a,
            power_w=demand.power_w,
            voltage_v=demand.voltage_v,
            derate=demand.derate,
        )
        truth = dict(zip(rows.dtype.names or (), rows[0].item(), strict=True))
        limit = truth.pop("limit")
        # In a CC-CV charge, holding the voltage is what was asked for.
        as_asked = (UNLIMITED,) if math.isnan(demand.voltage_v) else (UNLIMITED, SET_VOLTAGE, VOLTAGE_LIMIT)
        return Reading(
            truth,
            {name: float(column[0]) for name, column in self._sensors.read(rows).items()},
            cutoff=REST if limit in (UNLIMITED, CURRENT_LIMIT) else demand.direction,
            derated=limit not in as_asked,
        )
