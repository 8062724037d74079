"""Simulated logs of packs whose true health the tests know."""

import numpy as np

from hil.logs.writers import write_table
from hil.plant.pack import Plant
from hil.plant.sensors import Sensor, Sensors, SensorSuite
from hil.samples import REQUIRED
from tests.cells import made_up_cell

CELL = made_up_cell()
_SOC = np.linspace(0.0, 1.0, 101)
FLAT = made_up_cell(
    limits={"min_voltage_v": 2.5, "max_voltage_v": 3.6},
    ocv={
        "soc": _SOC.tolist(),
        "voltage_v": (
            3.28 + 0.03 * _SOC - 0.6 * np.exp(-_SOC / 0.03) + 0.2 * np.exp((_SOC - 1) / 0.01)
        ).tolist(),
    },
)
"""Like LFP."""
NOISY = Sensors(current_a=Sensor(noise=0.01), voltage_v=Sensor(noise=0.002))


def drive_a(swing_ah, mean_a=1.5, seed=0):
    """A restless load, each second, that draws this much after a moment's rest."""
    steps = round(swing_ah * 3600 / mean_a)
    ripple = np.repeat(np.random.default_rng(seed).normal(0.0, 1.2 * mean_a, steps // 10 + 1), 10)[:steps]
    return np.r_[np.zeros(5), mean_a + ripple - ripple.mean()]


def cycle_a(swing_ah):
    """A drive, and the charge that puts it back."""
    rest = np.zeros(600)
    return np.r_[drive_a(swing_ah), rest, np.full(round(swing_ah * 3600 / 1.5), -1.5), rest]


def logged(build, current_a, soc0=0.9, ambient_c=25.0, cell=CELL, pack="1s1p", sensors=NOISY):
    truth = Plant(cell, pack, build, soc0=soc0, ambient_c=ambient_c).run(1.0, current_a=current_a)
    readings = SensorSuite(sensors).read(truth)
    return {name: readings[name] for name in REQUIRED}


def saved(path, columns):
    write_table(path, [columns])
    return path
