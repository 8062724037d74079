"""Simulated laboratory tests of a known cell."""

import numpy as np

from estimator import Simulator
from estimator.fit.inputs import Measurement
from hil.logs.writers import write_table
from tests.cells import made_up_cell
from tests.core.rig import drive_current

TRUE = made_up_cell()


def measured(name, current_a, dt_s, ambient_c, soc0=1.0, cell=TRUE):
    """A log with noise, ended at the cut-off."""
    current_a = np.concatenate([[0.0], current_a])
    truth = Simulator(cell, soc0=soc0, ambient_c=ambient_c).run(current_a, dt_s)
    count = int(np.argmax(np.append(truth["voltage_model_v"] < 2.8, True)))
    random = np.random.default_rng(len(name))
    return Measurement(
        name,
        np.arange(count) * float(dt_s),
        current_a[:count],
        truth["voltage_model_v"][:count] + random.normal(0.0, 5e-4, count),
        truth["surface_temperature_c"][:count] + random.normal(0.0, 0.05, count),
        discharged_ah=np.cumsum(current_a[:count]) * dt_s / 3600.0,
    )


def slow(ambient_c=25.0):
    return measured(f"slow {ambient_c}", np.full(3000, 0.15), 30.0, ambient_c)


def pulses(ambient_c=25.0, charge_a=-3.0):
    block = np.repeat([6.0, 0.0, charge_a, 0.0, 1.5, 0.0], [10, 120, 10, 120, 700, 900])
    return measured(f"pulses {ambient_c}", np.tile(block, 12), 1.0, ambient_c)


def drive(ambient_c=25.0, seed=0, soc0=1.0):
    current_a = np.concatenate([np.full(200, 2.0), drive_current(9000, seed=seed).clip(-2.0, 8.0)])
    return measured(f"drive {ambient_c} {seed}", current_a, 1.0, ambient_c, soc0)


def write(path, log):
    columns = ("time_s", "current_a", "voltage_v", "temperature_c", "discharged_ah")
    write_table(path, [{name: getattr(log, name) for name in columns if getattr(log, name) is not None}])
    return path


def voltage_rmse(cell, ambient_c, seed=9):
    """Against the true cell, on a drive that no fit has seen."""
    log = drive(ambient_c, seed)
    model_v = Simulator(cell, ambient_c=ambient_c).run(log.current_a, 1.0)["voltage_model_v"]
    return np.sqrt(np.mean((model_v - log.voltage_v)[:-400] ** 2))
