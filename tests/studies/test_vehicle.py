import math
from pathlib import Path

import numpy as np
import pytest

from estimator import stored
from estimator.errors import InputError
from hil.plant.vehicle.cabin import CabinModel
from hil.plant.vehicle.file import FOLDER, Cabin, load_vehicle
from hil.plant.vehicle.road import battery_power, road_load
from tests.studies.made_up import car, schedule, steady, stop_and_go

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1" / "vehicle.toml"


def test_steady_speed_matches_hand_calculation():
    assert battery_power(car(), steady(), 25.0) == pytest.approx((120 + 98.1) * 20 / 0.8 + 500)


def test_a_hill_matches_hand_calculation_both_ways():
    sine, cosine = 0.1 / math.hypot(1, 0.1), 1 / math.hypot(1, 0.1)
    up_w, down_w = (20 * (120 + 98.1 * cosine + sign * 9810 * sine) for sign in (1, -1))
    assert battery_power(car(), steady(grade=0.1), 25.0) == pytest.approx(up_w / 0.8 + 500)
    braking = car(drivetrain={"regen_fraction": 0.5})
    assert battery_power(braking, steady(grade=-0.1), 25.0) == pytest.approx(down_w * 0.5 * 0.8 + 500)


@pytest.mark.parametrize("dt_s", [0.1, 1.0])
def test_acceleration_takes_the_kinetic_energy_at_any_step(dt_s):
    load = road_load(car({"rotating_mass_fraction": 0.1}), schedule([0, 10], [0, 20]), 25.0, dt_s)
    assert load.inertia_w.sum() * dt_s == pytest.approx(0.5 * 1100 * 20**2)
    assert load.speed_m_s.sum() * dt_s == pytest.approx(100.0)


def test_the_cold_thickens_the_air_and_stiffens_the_tyres():
    load = road_load(car({"air_density_kg_m3": None, "rolling_rise_per_k": 0.01}), steady(), 0.0)
    assert load.drag_w == pytest.approx(0.5 * 1.2922 * 0.5 * 20**3, rel=1e-3)
    assert load.rolling_w == pytest.approx(1.25 * 98.1 * 20)


def test_the_motor_limits_regeneration():
    assert battery_power(car(drivetrain={"max_regen_w": 3000.0}), stop_and_go(), 25.0).min() == -2500.0


def test_repeating_a_lap_that_ends_at_speed_makes_no_energy():
    lap = schedule([0, 10], [20, 0]).closed()
    assert road_load(car(), lap, 25.0).inertia_w.sum() == pytest.approx(0.0, abs=1e-6)


def test_a_cycle_beyond_the_motor_is_refused():
    with pytest.raises(InputError, match=r"at 19 s: it needs \d+ W .* max_power_w of 10000"):
        road_load(car(drivetrain={"max_power_w": 1e4}), stop_and_go(), 25.0)


def settled_w(ambient_c, sun_w_m2=0.0, **changes):
    return CabinModel(Cabin(**changes), ambient_c, sun_w_m2).run(2000, 60.0)[-1]


def test_the_cabin_settles_at_hand_calculation():
    # 45 W/K through the shell and 40 W/K of fresh air; one passenger.
    heating_w, cooling_w = 85 * (21 - 1) - 100, 85 * (35 - 25) + 100 + 1000 * 1.5 * 0.6
    assert settled_w(1.0) == pytest.approx(heating_w)
    assert settled_w(1.0, heater="heat-pump") == pytest.approx(heating_w / (0.35 * 323.15 / 64))
    assert settled_w(35.0, 1000.0) == pytest.approx(cooling_w / (0.35 * 278.15 / 45))
    assert settled_w(22.0) == 0.0
    assert settled_w(-20.0, max_heating_w=1000.0) == 1000.0
    assert settled_w(22.0, fixed_w=700.0) == 700.0


def test_a_heat_pump_is_never_worse_than_a_heater():
    assert settled_w(-40.0, heater="heat-pump", carnot_fraction=0.1) == settled_w(-40.0)


def test_the_cabin_conserves_heat():
    model = CabinModel(Cabin(passengers=0), -10.0)
    given_j = lost_j = 0.0
    for _ in range(1200):
        given_j += model.run(1, 1.0)[0]
        lost_j += 85 * (model.air_c + 10)
    assert given_j == pytest.approx(lost_j + 3600 * (model.air_c + 10) + 150e3 * (model.interior_c + 10))


def test_a_cabin_parked_in_the_sun_starts_hot():
    assert CabinModel(Cabin(), 30.0, 850.0).air_c == pytest.approx(39.0)


@pytest.mark.parametrize("name", stored.bundled_names(FOLDER))
def test_bundled_vehicles_drive_and_say_what_is_assumed(name):
    vehicle = load_vehicle(name)
    assert vehicle.name == name
    assert vehicle.source.assumed
    assert 5e3 < np.mean(battery_power(vehicle, steady(), 20.0)) < 15e3


def test_format_1_opens_whole():
    written = stored.read_toml(FORMAT_1, "vehicle file")
    assert load_vehicle(FORMAT_1).model_dump(mode="json", exclude_unset=True) == written


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        ("mass_kg = 1500.0", "mass_kg = 1.5", "body.mass_kg"),
        ("mass_kg = 1500.0", "mass_kg = -1500", "body.mass_kg"),
        ("mass_kg = 1500.0", "mass_kg = nan", "body.mass_kg"),
        ("mass_kg", "mas_kg", "Did you mean 'mass_kg'"),
        ("\nefficiency = 0.88", "\nefficiency = 88", "drivetrain.efficiency"),
        ("end_soc = 0.2", "end_soc = 0.95", "end_soc must be below"),
        ("cool_to_c = 24.0", "cool_to_c = 15.0", "cool_to_c must not be below"),
        ("format = 1", "format = 2", "Upgrade"),
    ],
)
def test_an_impossible_vehicle_is_refused(tmp_path, before, after, cause):
    path = tmp_path / "car.toml"
    path.write_text(FORMAT_1.read_text().replace(before, after))
    with pytest.raises(InputError, match=cause):
        load_vehicle(path)
