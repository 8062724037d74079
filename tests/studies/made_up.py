"""A made-up car and cell with round numbers, for hand calculation."""

import numpy as np

from estimator.pack import Pack
from hil.plant.vehicle.cycle import Cycle
from hil.plant.vehicle.file import Vehicle
from hil.studies.range.case import Case
from hil.studies.range.result import summarise
from hil.studies.range.trip import drive
from tests.cells import made_up_cell

BODY = {
    "mass_kg": 1000.0,
    "rotating_mass_fraction": 0.0,
    "drag_coefficient": 0.25,
    "frontal_area_m2": 2.0,
    "rolling_coefficient": 0.01,
    "air_density_kg_m3": 1.2,
}


def car(body=None, drivetrain=None, **tables):
    """At 20 m/s: 120 N of drag and 98.1 N of rolling."""
    drivetrain = {"efficiency": 0.8, "accessories_w": 500.0, **(drivetrain or {})}
    return Vehicle(name="made-up", body=BODY | (body or {}), drivetrain=drivetrain, **tables)


def schedule(time_s, speed_m_s, grade=0.0):
    return Cycle("made-up", *np.array(np.broadcast_arrays(time_s, speed_m_s, grade), dtype=float))


def steady(speed_m_s=20.0, grade=0.0):
    return schedule([0, 100], speed_m_s, grade)


def stop_and_go():
    return schedule([0, 20, 60, 70, 80], [0, 20, 20, 0, 0])


def plain_cell(**changes):
    """3 Ah at a flat 3.6 V, behind 50 mOhm."""
    circuit = {"r0_ohm": 0.05, "r1_ohm": 0.0, "r2_ohm": 0.0, "knee0_a": 1e6, "hysteresis_v": 0.0}
    return made_up_cell(ocv={"soc": [0.0, 1.0], "voltage_v": [3.6, 3.600001]}, circuit=circuit, **changes)


def result(**changes):
    question = {
        "cell": made_up_cell(),
        "pack": Pack(100, 10),
        "vehicle": car(),
        "cycle": stop_and_go(),
        "ambient_c": 25.0,
        "start_soc": 0.9,
        "end_soc": 0.2,
    }
    return summarise(drive(Case(**question | changes)))
