"""Loads that vary: a profile from a file, or a vehicle on a drive cycle."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from estimator.stored import beside
from hil.bench.rig import Ratings
from hil.bench.steps import Drive, Profile, Step, flatten
from hil.logs.plain_table import read_plain_table
from hil.plant.vehicle.cycle_file import DEFAULT_CYCLE, load_cycle
from hil.plant.vehicle.file import DEFAULT_VEHICLE, load_vehicle
from hil.plant.vehicle.road import battery_power

_LOADS = ("current_a", "c_rate", "power_w", "e_rate")
_MOST_STEPS = 10_000_000


@dataclass(frozen=True)
class Duty:
    """The mean current, or power, in each time step."""

    values: Floats
    is_power: bool


def files_of(steps: Iterable[Step], folder: Path) -> list[str | Path]:
    """The files that steps name."""
    names = [getattr(step, key, None) for step in flatten(steps) for key in ("file", "cycle", "vehicle")]
    return [beside(folder, name) for name in names if name]


def profile_duty(step: Profile, folder: Path, ratings: Ratings, dt_s: float) -> Duty:
    """Each row's load holds until the next row's time. Charge and energy are conserved."""
    path = folder / step.file.replace("\\", "/")
    table = {_plain_name(header): column for header, column in read_plain_table(path).items()}
    loads = [name for name in _LOADS if name in table]
    if "time_s" not in table or len(loads) != 1:
        raise InputError(
            f"{path}: a profile has the column time_s and exactly one of {', '.join(_LOADS)}; "
            f"this has {', '.join(table)}. Rename or remove columns."
        )
    time_s, load = table["time_s"], table[loads[0]]
    _check_rows(path, time_s, load, dt_s)
    drawn = np.append(0.0, np.cumsum(load[:-1] * np.diff(time_s)))
    edges_s = time_s[0] + dt_s * np.arange(np.ceil((time_s[-1] - time_s[0]) / dt_s - 1e-6) + 1)
    unit = {"c_rate": ratings.capacity_ah, "e_rate": ratings.energy_wh}.get(loads[0], 1.0)
    values = step.scale * unit * np.diff(np.interp(edges_s, time_s, drawn)) / dt_s
    return Duty(values, is_power=loads[0] in ("power_w", "e_rate"))


def _plain_name(header: str) -> str:
    """Without a unit that only repeats the name's own, as in 'time_s [s]'."""
    name = header.strip().lower()
    return name.removesuffix(f" [{name.partition(' ')[0].rpartition('_')[2]}]")


def _check_rows(path: Path, time_s: Floats, load: Floats, dt_s: float) -> None:
    faults = {
        "has an empty cell. Fill it in": ~np.isfinite(time_s + load),
        "goes back in time. Sort the rows": np.diff(time_s, prepend=time_s[0]) < 0.0,
    }
    for cause, rows in faults.items():
        if rows.any():
            raise InputError(f"{path}: data row {np.argmax(rows) + 1} {cause}.")
    if not 0.0 < time_s[-1] - time_s[0] <= _MOST_STEPS * dt_s:
        raise InputError(
            f"{path}: this profile lasts {time_s[-1] - time_s[0]:g} s. "
            f"Give times in seconds that span from one to {_MOST_STEPS:,} steps."
        )


def drive_duty(step: Drive, folder: Path, ratings: Ratings, dt_s: float, ambient_c: float) -> Duty:
    vehicle = load_vehicle(beside(folder, step.vehicle or DEFAULT_VEHICLE))
    cycle = load_cycle(beside(folder, step.cycle or DEFAULT_CYCLE))
    power_w = battery_power(vehicle, cycle, ambient_c, dt_s, laps=step.laps)
    if step.vehicle_battery_kwh is not None:
        power_w = power_w * ratings.energy_wh / (1000.0 * step.vehicle_battery_kwh)
    return Duty(power_w, is_power=True)
