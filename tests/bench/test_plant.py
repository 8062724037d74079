import numpy as np
import pytest

from estimator import Simulator
from estimator.errors import InputError
from hil.plant import records
from hil.plant.build import Build, WeakCell
from hil.plant.pack import Plant
from hil.plant.sensors import Sensor, Sensors, SensorSuite
from tests.cells import made_up_cell

CELL = made_up_cell()
UNEVEN = Build(capacity_spread=0.02, resistance_spread=0.05, soc_spread=0.01, slow_branch=0.1)
DUTY = np.tile(np.repeat([1.0, 3.0, -0.7, 0.0], 25), 18)


def test_an_ideal_plant_is_the_cell_file():
    truth = Plant(CELL, "4s2p", soc0=0.9, ambient_c=5.0).run(1.0, current_a=4 * DUTY)
    model = Simulator(CELL, pack="4s2p", soc0=0.9, ambient_c=5.0).run(4 * DUTY, 1.0)
    assert truth["voltage_v"] == pytest.approx(model["voltage_model_v"], abs=1e-12)
    assert truth["soc"] == pytest.approx(model["soc"], abs=1e-12)
    assert truth["temperature_c"] == pytest.approx(model["surface_temperature_c"], abs=1e-12)
    assert truth["heat_w"] == pytest.approx(model["heat_w"], abs=1e-12)


def test_power_is_met_and_the_energy_balances():
    plant = Plant(CELL, "6s2p", UNEVEN, soc0=0.8)
    start = plant.truth
    truth = plant.run(1.0, power_w=100 * DUTY)
    assert truth["power_w"] == pytest.approx(100 * DUTY, rel=1e-9)
    assert not truth["limit"].any()
    end = plant.truth
    assert end.delivered_wh == pytest.approx(100 * DUTY.sum() / 3600)
    assert end.lost_wh > 0.01 * end.delivered_wh
    assert start.stored_wh - end.stored_wh == pytest.approx(end.delivered_wh + end.lost_wh, rel=1e-6)


def test_steps_and_arrays_agree():
    whole, stepped = (Plant(CELL, "3s", UNEVEN, soc0=0.8) for _ in range(2))
    voltages = [stepped.step(1.0, power_w=20 * load).voltage_v for load in DUTY[:120]]
    assert voltages == list(whole.run(1.0, power_w=20 * DUTY[:120])["voltage_v"])


@pytest.mark.parametrize(
    ("soc0", "ambient_c", "power_w", "limit", "field", "value"),
    [
        (0.9, 25.0, 900.0, records.CURRENT_LIMIT, "current_a", 20.0),
        (0.3, -20.0, 400.0, records.VOLTAGE_LIMIT, "cell_min_v", 2.8),
        (0.97, 25.0, -80.0, records.VOLTAGE_LIMIT, "cell_max_v", 4.2),
        (0.5, -5.0, -10.0, records.TEMPERATURE_LIMIT, "current_a", 0.0),
        (0.0, 25.0, 1.0, records.SOC_LIMIT, "current_a", 0.0),
    ],
)
def test_power_is_derated_at_each_limit(soc0, ambient_c, power_w, limit, field, value):
    truth = Plant(CELL, "4s", UNEVEN, soc0=soc0, ambient_c=ambient_c).step(1.0, power_w=power_w)
    assert truth.limit == limit
    assert getattr(truth, field) == pytest.approx(value, abs=1e-8)


def test_cc_cv_holds_the_current_and_then_the_voltage():
    truth = Plant(CELL, "2s", soc0=0.5).run(2.0, current_a=np.full(2500, -3.0), voltage_v=8.2)
    held = truth["limit"] == records.SET_VOLTAGE
    assert (truth["current_a"][~held] == -3.0).all()
    assert truth["voltage_v"][held] == pytest.approx(8.2)
    assert -0.05 < truth["current_a"][-1] < 0.0


@pytest.mark.parametrize(("voltage_v", "sign"), [(3.7, 1), (3.8, -1)])
def test_a_voltage_is_held_from_either_side(voltage_v, sign):
    truth = Plant(CELL, soc0=0.5).step(1.0, voltage_v=voltage_v)
    assert truth.voltage_v == pytest.approx(voltage_v)
    assert np.sign(truth.current_a) == sign


@pytest.mark.parametrize(("branches", "ohm"), [(0, 0.02), (1, 0.028), (2, 0.04)])
def test_branches_can_be_removed(branches, ohm):
    cell = made_up_cell(capacity_ah=1e5, circuit={"knee0_a": 1e6})
    plant = Plant(cell, build=Build(branches=branches, self_heating=False), soc0=0.8)
    rest_v = plant.truth.voltage_v
    end = plant.step(3000.0, current_a=1.0)
    assert rest_v - end.voltage_v == pytest.approx(ohm, rel=1e-3)
    assert end.temperature_c == 25.0


def test_the_slow_branch_outlasts_the_others():
    plants = Plant(CELL, soc0=0.8), Plant(CELL, build=Build(slow_branch=0.3), soc0=0.8)
    plain, slow = (plant.run(10.0, current_a=np.repeat([3.0, 0.0], 100))["voltage_v"][-1] for plant in plants)
    assert 0.003 < plain - slow < 0.02


def test_the_weak_cell_ends_the_discharge():
    aged = Plant(CELL, "8s", Build(capacity=0.8))
    weak = Plant(CELL, "8s", Build(capacity=0.8, weak_cell=WeakCell(capacity=0.9, resistance=1.0)))
    assert aged.remaining(current_a=0.3).charge_ah == pytest.approx(2.4, rel=0.01)
    assert weak.remaining(current_a=0.3).charge_ah == pytest.approx(2.16, rel=0.01)
    assert weak.truth.time_s == 0.0
    weak.step(600.0, current_a=3.0)
    assert len(weak.cell_voltages_v) == 8
    assert weak.cell_voltages_v[-1] == weak.truth.cell_min_v < weak.cell_voltages_v[0]


def test_air_lets_a_cold_cell_warm_itself_and_oil_does_not():
    air, oil = (Plant(CELL, build=Build(cooling=kind), ambient_c=-20.0) for kind in ("air", "oil"))
    assert air.remaining(current_a=6.0).charge_ah > 1.1 * oil.remaining(current_a=6.0).charge_ah


def test_the_seed_fixes_the_pack():
    first, again, other = (Plant(CELL, "5s", UNEVEN, soc0=0.5, seed=seed) for seed in (1, 1, 2))
    assert list(first.cell_voltages_v) == list(again.cell_voltages_v) != list(other.cell_voltages_v)


def test_impossible_requests_are_refused():
    with pytest.raises(InputError, match="never reaches"):
        Plant(CELL).remaining(power_w=-1.0)
    with pytest.raises(InputError, match="finite current"):
        Plant(CELL).run(1.0, current_a=[1.0, np.nan])


def test_sensor_errors_have_their_stated_size():
    truth = Plant(CELL, soc0=0.8).run(1.0, current_a=DUTY)
    sensors = Sensors(
        current_a=Sensor(gain=1.02, offset=0.1, delay_s=2.0),
        voltage_v=Sensor(noise=0.01),
        temperature_c=Sensor(resolution=0.5),
    )
    readings = SensorSuite(sensors).read(truth)
    assert readings["current_a"][2:] == pytest.approx(1.02 * DUTY[:-2] + 0.1)
    assert np.std(readings["voltage_v"] - truth["voltage_v"]) == pytest.approx(0.01, rel=0.1)
    assert set(readings["temperature_c"] % 0.5) == {0.0}


def test_readings_do_not_depend_on_the_split():
    truth = Plant(CELL, soc0=0.8).run(1.0, current_a=DUTY[:200])
    sensors = Sensors(voltage_v=Sensor(noise=0.01, delay_s=2.5))
    suite = SensorSuite(sensors, seed=3)
    pieces = [suite.read(piece)["voltage_v"] for piece in np.array_split(truth, 150)]
    assert list(np.concatenate(pieces)) == list(SensorSuite(sensors, seed=3).read(truth)["voltage_v"])
