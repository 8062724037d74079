import numpy as np
import pytest

from estimator.errors import InputError
from hil.bench import sequence
from hil.plant.vehicle.cycle_file import load_cycle
from hil.plant.vehicle.file import load_vehicle
from hil.plant.vehicle.road import battery_power
from tests.bench.helpers import run, step, truth
from tests.cells import made_up_cell


def test_steady_steps_scale_with_the_pack(scenario):
    steps = (
        step("rest", 2),
        step("current", 3, c_rate=0.5),
        step("current", 1, current_a=-1),
        step("power", 2, e_rate=1),
    )
    result = run(scenario(*steps, pack="4s2p"))
    assert list(truth(result, "current_a")[:7]) == [0, 0, 0, 3, 3, 3, -1]
    assert truth(result, "power_w")[7:] == pytest.approx([8 * made_up_cell().energy_wh] * 2)
    assert list(truth(result, "time_s")) == list(range(9))


@pytest.mark.parametrize(
    ("c_rate", "until", "name", "target"),
    [
        (2, {"voltage_v": 3.6}, "voltage_v", 3.6),
        (-0.5, {"voltage_v": 4.1}, "voltage_v", 4.1),
        (2, {"soc": 0.7}, "soc", 0.7),
        (-1, {"charge_ah": 0.1}, "discharged_ah", -0.1),
        (4, {"temperature_c": 30}, "temperature_c", 30),
    ],
)
def test_a_step_ends_on_the_first_row_past_its_condition(scenario, c_rate, until, name, target):
    values = truth(run(scenario(step("current", c_rate=c_rate, until=until), dt_s=7)), name)
    assert (values[-2] - target) * (values[-1] - target) <= 0
    assert len(values) > 3


def test_a_step_that_cannot_meet_its_condition_ends_at_the_cutoff(scenario):
    result = run(scenario(step("power", e_rate=2, until={"voltage_v": 1.0}), dt_s=10))
    assert truth(result, "voltage_v")[-1] == pytest.approx(2.8)
    assert truth(result, "voltage_v").min() > 2.8 - 1e-9


def test_a_rest_that_never_ends_is_given_up(scenario, monkeypatch):
    monkeypatch.setattr(sequence, "LONGEST_WAIT_S", 100.0)
    result = run(scenario(step("rest", until={"temperature_c": 40})))
    assert result.verdict == "error"
    assert "has not met its end condition" in result.reason


def test_cc_cv_ends_on_its_current(scenario):
    result = run(scenario(step("cccv", c_rate=1, voltage_v=4.1, end_c_rate=0.1), dt_s=10))
    current_a = truth(result, "current_a")
    assert current_a[1] == -3
    assert current_a[-2] < -0.3 <= current_a[-1]
    assert truth(result, "voltage_v")[-1] == pytest.approx(4.1)
    assert result.notes == []


def test_a_soak_waits_for_the_ambient(scenario):
    result = run(scenario(step("rest", ambient_c=0, until={"soaked_k": 2}), dt_s=10))
    assert truth(result, "temperature_c")[-1] <= 2 < truth(result, "temperature_c")[-2]


def test_repeats_nest_and_end_on_their_own_condition(scenario):
    inner = step("repeat", times=2, steps=[step("current", 1, current_a=1), step("rest", 1)])
    outer = step("repeat", 12, times=100, steps=[inner, step("current", 1, current_a=2)])
    result = run(scenario(outer, step("current", 1, current_a=5)))
    assert list(truth(result, "current_a")[1:]) == [1, 0, 1, 0, 2, 1, 0, 1, 0, 2, 1, 0, 5]


def test_a_profile_keeps_its_charge_at_any_step(scenario, tmp_path):
    (tmp_path / "load.csv").write_text("time_s;C_rate\ns;\n10;2\n10,5;1\n13;-1\n14;0\n")
    result = run(scenario(step("profile", file="load.csv", scale=0.5), dt_s=2))
    assert truth(result, "current_a")[1:] == pytest.approx(1.5 * np.array([1.25, 0.0]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,amps\n0,1\n1,1\n", "exactly one of current_a"),
        ("time_s,current_a,power_w\n0,1,1\n1,1,1\n", "exactly one of current_a"),
        ("time_s,current_a\n0,1\n2,1\n1,1\n", "row 3 goes back"),
        ("time_s,current_a\n0,1\n1,\n2,1\n", "row 2 has an empty cell"),
        ("time_s,current_a\n0,1\n1e15,1\n", "lasts 1e"),
    ],
)
def test_a_bad_profile_is_refused_before_the_run(scenario, tmp_path, text, cause):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        run(scenario(step("rest", 1), step("profile", file="load.csv")))


def test_a_drive_is_the_vehicles_power_scaled_to_the_battery(scenario):
    result = run(scenario(step("drive", 200, vehicle_battery_kwh=40), soc0=0.6))
    car_w = battery_power(load_vehicle(), load_cycle(), 25.0)[:200]
    assert truth(result, "power_w")[1:] == pytest.approx(car_w * made_up_cell().energy_wh / 40e3)


def test_a_step_can_hold_the_devices_power_limit(scenario):
    result = run(scenario(step("rest", 5), step("power", 3, of_limit=0.5, derate=False)))
    limit_w = result.trace.column("estimate", "discharge_power_w")[5]
    assert limit_w > 10
    assert truth(result, "power_w")[6:] == pytest.approx([0.5 * limit_w] * 3)
