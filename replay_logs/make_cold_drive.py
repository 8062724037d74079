"""Makes the demo's log with the project's own plant: python -m replay_logs.make_cold_drive"""

from pathlib import Path

import numpy as np

from estimator.cell import load_cell
from hil.logs.writers import write_table
from hil.plant.build import Build
from hil.plant.pack import Plant
from hil.plant.sensors import Sensor, Sensors, SensorSuite
from hil.plant.vehicle.cycle_file import load_cycle
from hil.plant.vehicle.file import load_vehicle
from hil.plant.vehicle.road import battery_power, road_load
from hil.replay import demo
from hil.samples import Samples, concatenate

# demo.STORY tells these figures to the user.
SEED = 1
START_SOC = 0.9
AMBIENT_C = -10.0
LAPS = 2
AWAKE_S = 10  # Before the contactors close
PARKED_S = 900
VOLTAGE_LOST_S = (1500.0, 1620.0)
BUILD = Build(capacity=0.98, resistance=1.15, capacity_spread=0.005, resistance_spread=0.03, slow_branch=0.05)
SENSORS = Sensors(
    current_a=Sensor(noise=0.2, offset=-0.3),  # Low, so that its error adds to that of the capacity
    voltage_v=Sensor(noise=0.1),
    temperature_c=Sensor(noise=0.1),
)
DECIMALS = {
    "time_s": 0,
    "current_a": 1,
    "voltage_v": 1,
    "temperature_c": 1,
    "speed_m_s": 1,
    "reference_soc": 4,
}


def trip(plant: Plant, sensors: SensorSuite) -> Samples:
    """The bundled cycle in the bundled car, heater on, a row a second."""
    vehicle, cycle = load_vehicle("compact-ev"), load_cycle("mixed")
    power_w = battery_power(vehicle, cycle, AMBIENT_C, laps=LAPS)
    speed_m_s = np.tile(road_load(vehicle, cycle, AMBIENT_C).speed_m_s, LAPS)
    power_w, speed_m_s = (np.pad(column, (AWAKE_S, 0)) for column in (power_w, speed_m_s))
    truth = plant.run(1.0, power_w=power_w)
    columns = sensors.read(truth) | {"speed_m_s": speed_m_s, "reference_soc": truth["soc"]}
    return {name: columns[name].round(places) for name, places in DECIMALS.items()}


def main() -> None:
    plant = Plant(load_cell(demo.CELL), demo.PACK, BUILD, soc0=START_SOC, ambient_c=AMBIENT_C, seed=SEED)
    sensors = SensorSuite(SENSORS, SEED)
    there = trip(plant, sensors)
    plant.run(np.ones(PARKED_S), current_a=0.0)
    log = concatenate([there, trip(plant, sensors)])
    log["time_s"] -= log["time_s"][0]
    log["voltage_v"][(log["time_s"] >= VOLTAGE_LOST_S[0]) & (log["time_s"] < VOLTAGE_LOST_S[1])] = np.nan
    write_table(Path(__file__).with_name(demo.LOG), [log])


if __name__ == "__main__":
    main()
