"""How the simulated logs were made: `python -m tests.regression.make_logs`. They need not be made again."""

import numpy as np
import polars as pl

from estimator import Simulator
from tests.regression.cases import CASES, HERE

DECIMALS = {"current_a": 3, "voltage_v": 3, "temperature_c": 1, "reference_soc": 4}


def simulated(name, time_s, cell_a, soc0, ambient_c, soh=1.0, offset_a=0.0):
    random, cell = np.random.default_rng(0), CASES[name]["cell"]
    cell = cell.model_copy(update={"capacity_ah": soh * cell.capacity_ah})
    pack = Simulator(cell, pack=CASES[name].get("pack", "1s1p"), soc0=soc0, ambient_c=ambient_c)
    series, parallel = pack.pack.series, pack.pack.parallel
    truth = pack.run(cell_a * parallel, np.diff(time_s, prepend=0.0))
    noise = random.normal(size=(3, len(time_s)))
    log = {
        "time_s": time_s,
        "current_a": (cell_a + 0.005 * noise[0]) * parallel + offset_a,
        "voltage_v": truth["voltage_model_v"] + 0.001 * series * noise[1],
        "temperature_c": truth["surface_temperature_c"] + 0.1 * noise[2],
        "reference_soc": truth["soc"],
    }
    if series > 1:
        log |= {
            "cell_min_v": log["voltage_v"] / series - 0.012,
            "cell_max_v": log["voltage_v"] / series + 0.008,
        }
    return log


def uneven(time_s, low_a, high_a, every_s):
    knots_s = np.arange(0.0, time_s[-1] + every_s, every_s)
    return np.interp(time_s, knots_s, np.random.default_rng(1).uniform(low_a, high_a, len(knots_s)))


def cold_drive():
    time_s = np.arange(1200.0)
    return simulated("cold-drive", time_s, uneven(time_s, 0.0, 5.0, 8.0), 0.8, -10.0, offset_a=0.05)


def aged_pack():
    """At 85% health: twice a drive, a key-off and a charge, logged about every 30 s."""
    time_s = 30.0 * np.arange(1440) + np.random.default_rng(2).uniform(0.0, 2.0, 1440).round(1)
    hour = time_s / 3600.0 % 6.0
    cell_a = np.select([hour < 2.0, hour < 3.5, hour < 5.5], [uneven(time_s, 0.0, 1.8, 90.0), 0.0, -0.9])
    log = simulated("aged-pack", time_s, cell_a, 0.9, 20.0, soh=0.85)
    return {name: column[(hour < 2.1) | (hour > 3.4)] for name, column in log.items()}


def lfp_cycle():
    time_s = 10.0 * np.arange(900)
    cell_a = np.select(
        [time_s < 60, time_s < 4200, time_s < 5000], [0.0, uneven(time_s, 1.0, 3.0, 60.0), 0.0], -1.8
    )
    return simulated("lfp-cycle", time_s, cell_a, 1.0, 25.0)


def sensor_faults():
    time_s = np.arange(600.0)
    log = simulated("sensor-faults", time_s, uneven(time_s, -2.0, 5.0, 5.0), 0.7, 25.0)
    log["voltage_v"][60] = 0.0
    log["voltage_v"][100:130] = log["voltage_v"][100]
    log["cell_min_v"][180:200] = 0.0
    log["cell_max_v"][250:270] = 4.3
    log["current_a"][320:350] = np.nan
    log["temperature_c"][400:420] = -273.0
    log["current_a"][480:520] = log["current_a"][480]
    return log


if __name__ == "__main__":
    for make in (cold_drive, aged_pack, lfp_cycle, sensor_faults):
        log = {name: column.round(DECIMALS.get(name, 3)) for name, column in make().items()}
        pl.DataFrame(log, nan_to_null=True).write_csv(
            HERE / "logs" / f"{make.__name__.replace('_', '-')}.csv"
        )
