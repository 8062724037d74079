"""A simulated pack at 80% capacity with one weak cell, cycled in closed loop with the core estimator.

Run with `python -m benchmarks.weak_pack`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.api import Estimator
from estimator.cell import Cell, load_cell
from hil.cli import console
from hil.plant.build import Build, WeakCell
from hil.plant.pack import Plant
from hil.plant.sensors import Sensor, Sensors, SensorSuite
from hil.samples import ESTIMATOR_INPUTS, Samples

PACK = "12s1p"
AGED = Build(
    capacity=0.8,
    resistance=1.3,
    capacity_spread=0.005,
    resistance_spread=0.02,
    soc_spread=0.003,
    weak_cell=WeakCell(capacity=0.9, resistance=1.3),
)
SENSORS = Sensors(
    current_a=Sensor(noise=0.005),
    voltage_v=Sensor(noise=0.005),
    temperature_c=Sensor(noise=0.1),
    cell_min_v=Sensor(noise=0.001),
    cell_max_v=Sensor(noise=0.001),
)
C_RATE = 0.5
HOLD_S = 10
CHECK_EVERY_S = 300
SETTLE_S = 120


@dataclass(frozen=True)
class Score:
    """One cycle. Errors are shares: of the true capacity, and of the energy that the discharge gave."""

    capacity_error: float
    usable_error: float
    """The worst, from two minutes into the discharge."""
    soc_min_error: float
    below_limit_v: float
    above_limit_v: float
    """How far a power limit, held for ten seconds, took any cell past its voltage limit. Negative is safe."""
    power_used: float
    """The discharge limit over what the pack could have held, on average."""


class Loop:
    """The plant, its sensors and the estimator, at steps of a second."""

    def __init__(self, cell: Cell, build: Build = AGED, ambient_c: float = 25.0) -> None:
        self.plant = Plant(cell, PACK, build, soc0=0.95, ambient_c=ambient_c, seed=1)
        self.estimator = Estimator(cell, pack=PACK, dt_s=1.0)
        self.readings: list[Samples] = []
        self._sensors = SensorSuite(SENSORS, seed=1)
        self._load_a = C_RATE * cell.capacity_ah
        self._past_v: dict[float, list[float]] = {}
        self._used: list[float] = []
        self._rest(10)

    def cycle(self) -> Score:
        """Discharge to the first cell's cut-off, rest, charge to the first cell's limit, and rest."""
        self._past_v, self._used = {1.0: [], -1.0: []}, []
        truth, estimates = self._run(self._load_a)
        left_wh = truth["delivered_wh"][-1] - truth["delivered_wh"]
        usable_errors = (estimates["usable_wh"] - left_wh)[SETTLE_S:] / left_wh[0]
        soc_min_error = np.abs(estimates["soc_min"] - truth["soc_min"])[SETTLE_S:].max()
        self._rest(1200)
        self._run(-self._load_a)
        capacity_ah = self._rest(1200)["capacity_ah"][-1]
        return Score(
            capacity_ah / self.plant.truth.capacity_ah - 1.0,
            usable_errors[np.abs(usable_errors).argmax()],
            soc_min_error,
            max(self._past_v[1.0]),
            max(self._past_v[-1.0]),
            float(np.mean(self._used)),
        )

    def _see(self, truth: NDArray[np.void]) -> NDArray[np.void]:
        self.readings.append(self._sensors.read(truth))
        read = self.readings[-1]
        return self.estimator.run(**{name: read[name] for name in ESTIMATOR_INPUTS if name in read})

    def _rest(self, duration_s: int) -> NDArray[np.void]:
        return self._see(self.plant.run(np.ones(duration_s), current_a=0.0))

    def _run(self, current_a: float) -> tuple[NDArray[np.void], NDArray[np.void]]:
        truths, estimates = [], []
        while True:
            truth = self.plant.run(
                np.ones(CHECK_EVERY_S), current_a=current_a, derate=True, until_cutoff=True
            )
            truths.append(truth)
            estimates.append(self._see(truth))
            self._hold_limits(estimates[-1][-1])
            if len(truth) < CHECK_EVERY_S or truth["current_a"][-1] / current_a < 0.1:
                return np.concatenate(truths), np.concatenate(estimates)

    def _hold_limits(self, estimate: np.void) -> None:
        """Try both power limits on copies of the pack, with nothing to protect them."""
        limits = self.plant.cell.limits
        for sign, power_w in ((1.0, estimate["discharge_power_w"]), (-1.0, estimate["charge_power_w"])):
            if power_w > 0.0:
                held = self.plant.copy().run(np.ones(HOLD_S), power_w=sign * power_w, derate=False)
                past_v = (
                    limits.min_voltage_v - held["cell_min_v"]
                    if sign > 0
                    else held["cell_max_v"] - limits.max_voltage_v
                )
                self._past_v[sign].append(float(past_v.max()))
        most = self.plant.copy().run(np.ones(HOLD_S), current_a=limits.max_discharge_a, derate=True)
        if most["power_w"].min() > 0.0:
            self._used.append(estimate["discharge_power_w"] / most["power_w"].min())


def main() -> None:
    rows = []
    for name, ambient_c in (("lg-hg2", 25.0), ("lg-hg2", 5.0), ("a123-26650", 25.0)):
        loop = Loop(load_cell(name), ambient_c=ambient_c)
        for cycle in range(1, 5):
            score = loop.cycle()
            rows.append(
                [
                    name,
                    f"{ambient_c:g}",
                    cycle,
                    f"{score.capacity_error:+.1%}",
                    f"{score.usable_error:+.1%}",
                    f"{100 * score.soc_min_error:.1f}",
                    f"{-1e3 * score.below_limit_v:.0f} / {-1e3 * score.above_limit_v:.0f}",
                    f"{score.power_used:.0%}",
                ]
            )
    header = [
        "Cell",
        "°C",
        "Cycle",
        "Capacity",
        "Usable Wh",
        "soc_min, points",
        "Margin mV, low / high",
        "Power used",
    ]
    console.table(rows, header)


if __name__ == "__main__":
    main()
