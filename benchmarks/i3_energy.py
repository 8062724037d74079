"""Battery energy of real BMW i3 trips, from their speed, elevation, and heating and cooling power.

python -m benchmarks.i3_energy           # score the bundled vehicle on the check/ trips
python -m benchmarks.i3_energy --refit   # first fit it again, on the fit/ trips alone
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks.data import data_folder
from estimator.arrays import Floats, rounded
from estimator.files import write_text
from estimator.stored import toml_text
from hil.logs import ReadOptions, open_log
from hil.plant.vehicle.cycle import Cycle, grade_from_elevation
from hil.plant.vehicle.file import FOLDER, Cabin, Vehicle, load_vehicle
from hil.plant.vehicle.road import motor_power, road_load

NAME = "bmw-i3"
ELEVATION, HEATING, REQUESTED, COOLING = EXTRA_COLUMNS = (
    "Elevation [m]",
    "Heating Power CAN [kW]",
    "Requested Heating Power [W]",
    "AirCon Power [kW]",
)
ROWS_A_SECOND = 10
WINDOW_S = 10  # Long enough to hide the lag between the speed and current signals
SOURCE = {
    "credit": "Fitted to TUM's 'Battery and Heating Data in Real Driving Cycles', doi 10.21227/6jr9-5235.",
    "command": "python -m benchmarks.i3_energy --refit",
    "assumed": [
        "Rotating inertia, frontal area and full regeneration: the fitted values make up for their errors.",
        "The rise of rolling in the cold includes all that differed in winter, and is a guess below 3 C.",
        "The SOC window and the cabin.",
    ],
}


@dataclass(frozen=True)
class LoggedTrip:
    """Powers are the means of whole seconds."""

    cycle: Cycle
    ambient_c: float
    climate_w: Floats
    battery_w: Floats


def read_trip(path: Path) -> LoggedTrip:
    log = open_log(path, ReadOptions(signals="tum-i3", extra_columns=EXTRA_COLUMNS)).read()
    seconds = (len(log["time_s"]) - 1) // ROWS_A_SECOND
    rows = seconds * ROWS_A_SECOND

    def filled(name: str) -> Floats:
        known = np.isfinite(log[name])
        return np.interp(log["time_s"][: rows + 1], log["time_s"][known], log[name][known])

    def by_second(power_w: Floats) -> Floats:
        return power_w[:rows].reshape(seconds, ROWS_A_SECOND).mean(axis=1)

    time_s, speed_m_s = filled("time_s"), filled("speed_m_s")
    grade = grade_from_elevation(time_s, speed_m_s, filled(ELEVATION))
    # In summer the heater's signal can hold a stale 5.5 kW while no heat is requested.
    heating_kw = filled(HEATING) * (filled(REQUESTED) > 0.0)
    return LoggedTrip(
        Cycle(path.stem, time_s - time_s[0], speed_m_s, grade),
        float(np.mean(filled("ambient_c"))),
        by_second(1000.0 * (heating_kw + filled(COOLING))),
        by_second(filled("current_a") * filled("voltage_v")),
    )


def read_trips(folder: str) -> list[LoggedTrip]:
    return [read_trip(path) for path in sorted((data_folder() / "bmw-i3-trips" / folder).glob("*.csv"))]


def predict_w(vehicle: Vehicle, trip: LoggedTrip) -> Floats:
    wheel_w = road_load(vehicle, trip.cycle, trip.ambient_c).wheel_w
    return motor_power(vehicle, wheel_w) + vehicle.drivetrain.accessories_w + trip.climate_w


def energy_error(vehicle: Vehicle, trip: LoggedTrip) -> float:
    return float(predict_w(vehicle, trip).sum() / trip.battery_w.sum()) - 1.0


def fit(trips: list[LoggedTrip]) -> Vehicle:
    max_regen_w = rounded(-min(trip.battery_w.min() for trip in trips), 2)

    def vehicle(unknowns: list[float]) -> Vehicle:
        mass_kg, drag, rolling, rise_per_k, efficiency, accessories_w = unknowns
        body = {"mass_kg": mass_kg, "frontal_area_m2": 2.38, "drag_coefficient": drag}
        drivetrain = {"efficiency": efficiency, "max_regen_w": max_regen_w}
        return Vehicle.model_validate(
            {
                "name": NAME,
                "description": "BMW i3 with the 60 Ah pack, from logged trips.",
                "source": SOURCE,
                "body": body | {"rolling_coefficient": rolling, "rolling_rise_per_k": rise_per_k},
                "drivetrain": drivetrain | {"accessories_w": accessories_w},
                "battery": {"start_soc": 0.87, "end_soc": 0.08},
                "cabin": Cabin(),
            }
        )

    def residuals(unknowns: Floats) -> Floats:
        trial = vehicle(unknowns.tolist())
        errors_w = np.concatenate([predict_w(trial, trip) - trip.battery_w for trip in trips])
        return np.add.reduceat(errors_w, np.arange(0, len(errors_w), WINDOW_S))

    guess = [1400.0, 0.3, 0.01, 0.005, 0.9, 300.0]
    bounds = ([1000.0, 0.1, 0.002, 0.0, 0.5, 0.0], [2000.0, 1.0, 0.05, 0.1, 1.0, 3000.0])
    solution = least_squares(residuals, guess, bounds=bounds, x_scale=guess)
    return vehicle([rounded(value, 3) for value in solution.x])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refit", action="store_true")
    if parser.parse_args().refit:
        fitted = fit(read_trips("fit"))
        write_text(FOLDER / f"{NAME}.toml", toml_text(fitted.model_dump(exclude_none=True)))
    vehicle = load_vehicle(NAME)
    for folder in ("fit", "check"):
        trips = read_trips(folder)
        errors = np.array([energy_error(vehicle, trip) for trip in trips])
        for trip, error in zip(trips, errors, strict=True):
            print(
                f"{folder:5} {trip.cycle.name}  {trip.cycle.distance_m / 1000:5.1f} km  "
                f"{trip.ambient_c:3.0f} °C  {trip.battery_w.sum() / 3.6e6:5.2f} kWh  {error:+6.1%}"
            )
        print(f"{folder}: mean size {np.abs(errors).mean():.1%}, worst {np.abs(errors).max():.1%}\n")


if __name__ == "__main__":
    main()
