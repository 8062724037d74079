"""The figures for people, the limits of each horizon, and sleep, on simulated cells."""

import numpy as np
import pytest

from estimator import Estimator, Simulator
from tests.cells import made_up_cell
from tests.core.rig import drive_current, simulated, under_way

CELL = made_up_cell(limits={"min_charge_temperature_c": -30.0})


@pytest.mark.parametrize("ambient_c", [25.0, -20.0])
def test_the_display_falls_to_zero_at_the_cut_off_and_says_when(ambient_c):
    _, readings = simulated(CELL, np.full(4000, 3.0), soc0=1.0, ambient_c=ambient_c)
    end = int(np.argmax(readings[1] < 2.8))
    estimates = Estimator(CELL, dt_s=1.0).run(*(each[:end] for each in readings))
    assert estimates["soc_display"][0] > 0.97 and estimates["soc_display"][-1] < 0.02
    assert (np.diff(estimates["soc_display"]) <= 0.0).all()
    assert estimates["time_to_empty_s"][120:] == pytest.approx(end - np.arange(120, end), abs=60)
    assert np.isnan(estimates["time_to_full_s"]).all()


def test_the_display_neither_jumps_nor_moves_against_the_current_while_a_wrong_state_is_put_right():
    estimator = under_way(CELL)
    current_a, *others = simulated(CELL, drive_current(2500, seed=1), soc0=0.5)[1]
    estimates = estimator.run(current_a, *others)
    change = np.diff(estimates["soc_display"])
    assert np.abs(np.diff(estimates["soc"])).max() > 0.2
    assert (change * current_a[1:] <= 0.0).all() and np.abs(change).max() < 0.01
    assert estimates["soc_display"][-1] == pytest.approx(estimates["soc"][-1], abs=0.06)


def test_a_charge_ends_at_one_and_its_time_includes_the_taper():
    plant, estimator = Simulator(CELL, soc0=0.2), Estimator(CELL, dt_s=1.0)
    current_a, estimates = -3.0, [estimator.step(0.0, plant.run(0.0, 1.0)["voltage_model_v"][0], 25.0)]
    while current_a < -0.06:
        voltage_v = plant.run(current_a, 1.0)["voltage_model_v"][0]
        estimates.append(estimator.step(current_a, voltage_v, 25.0))
        current_a = max(current_a + 20.0 * (voltage_v - 4.185), -3.0)
    said_s = np.array([each.time_to_full_s for each in estimates])
    assert estimates[-1].soc_display == 1.0
    left_s = np.arange(len(said_s))[::-1]
    assert np.abs(said_s - left_s)[5:].mean() < 0.15 * len(said_s)
    resting = estimator.run(np.zeros(10), 4.18, 25.0)[-1]
    assert np.isnan(resting["time_to_full_s"]) and np.isnan(resting["time_to_empty_s"])


@pytest.mark.parametrize(("name", "held_s"), [("peak_a", 2), ("limit_a", 10), ("continuous_a", 60)])
@pytest.mark.parametrize(("side", "soc0", "sign"), [("discharge", 0.25, 1), ("charge", 0.95, -1)])
@pytest.mark.parametrize("ambient_c", [25.0, -10.0])
@pytest.mark.parametrize("used_s", [40, 45, 403])
def test_each_limit_can_be_held_for_its_time_on_an_aged_cell(
    name, held_s, side, soc0, sign, ambient_c, used_s
):
    resistances = {key: (1.3 * CELL.circuit.table(key)).tolist() for key in ("r0_ohm", "r1_ohm", "r2_ohm")}
    plant = Simulator(made_up_cell(capacity_ah=2.4, circuit=resistances), soc0=soc0, ambient_c=ambient_c)
    load_a = np.r_[np.zeros(5), drive_current(used_s, mean_a=1.0) / 2]
    used = plant.run(load_a, 1.0)
    estimates = Estimator(CELL, dt_s=1.0).run(load_a, used["voltage_model_v"], used["surface_temperature_c"])
    limit_a = estimates[f"{side}_{name}"][-1]
    voltage_v = plant.run(np.full(10 * held_s, sign * limit_a), 0.1)["voltage_model_v"]
    assert limit_a > 0.0 and voltage_v.min() >= 2.8 and voltage_v.max() <= 4.2
    assert (estimates[f"{side}_peak_a"] >= estimates[f"{side}_limit_a"]).all()
    assert (estimates[f"{side}_limit_a"] >= estimates[f"{side}_continuous_a"]).all()


def beside_a_sound_cell(odd, soc0, load_a):
    """What the estimator is told of a long string with one odd cell."""
    sound, odd_v = Simulator(CELL, soc0=soc0).run(load_a, 1.0), odd.run(load_a, 1.0)["voltage_model_v"]
    mean_v = sound["voltage_model_v"]
    return {
        "current_a": load_a,
        "voltage_v": mean_v,
        "temperature_c": sound["surface_temperature_c"],
        "cell_min_v": np.minimum(mean_v, odd_v),
        "cell_max_v": np.maximum(mean_v, odd_v),
    }


@pytest.mark.parametrize(("name", "held_s"), [("peak_a", 2), ("limit_a", 10), ("continuous_a", 60)])
@pytest.mark.parametrize(("side", "soc0", "sign"), [("discharge", 0.3, 1), ("charge", 0.85, -1)])
@pytest.mark.parametrize(
    ("resistance", "nearer", "used_s"), [(1.5, 0.0, 600), (1.0, 0.12, 600), (1.0, 0.12, 0)]
)
def test_each_limit_can_be_held_by_the_odd_cell(name, held_s, side, soc0, sign, resistance, nearer, used_s):
    tables = {key: (resistance * CELL.circuit.table(key)).tolist() for key in ("r0_ohm", "r1_ohm", "r2_ohm")}
    odd = Simulator(made_up_cell(circuit=tables), soc0=soc0 - sign * nearer)
    load_a = np.r_[0.0, drive_current(600, mean_a=0.0)[:used_s]]
    estimates = Estimator(CELL, dt_s=1.0).run(**beside_a_sound_cell(odd, soc0, load_a))
    voltage_v = odd.run(np.full(10 * held_s, sign * estimates[f"{side}_{name}"][-1]), 0.1)["voltage_model_v"]
    assert voltage_v.min() >= 2.8 and voltage_v.max() <= 4.2


def test_a_resistance_seen_under_discharge_narrows_the_charge_too():
    tables = {key: (1.6 * CELL.circuit.table(key)).tolist() for key in ("r0_ohm", "r1_ohm", "r2_ohm")}
    odd = Simulator(made_up_cell(circuit=tables), soc0=0.97)
    load_a = np.r_[0.0, np.maximum(drive_current(300, mean_a=0.0), 0.0), np.zeros(30)]
    last = Estimator(CELL, dt_s=1.0).run(**beside_a_sound_cell(odd, 0.97, load_a))[-1]
    assert 4.17 < odd.run(np.full(100, -last["charge_limit_a"]), 0.1)["voltage_model_v"].max() <= 4.2


@pytest.mark.parametrize(("side", "readings"), [("discharge", (2.83, 3.8)), ("charge", (3.8, 4.19))])
def test_a_cell_near_its_limit_narrows_that_side_from_the_first_step(side, readings):
    near = Estimator(CELL).run(np.zeros(100), 3.8, 25.0, cell_min_v=readings[0], cell_max_v=readings[1])
    even = Estimator(CELL).run(np.zeros(100), 3.8, 25.0, cell_min_v=3.8, cell_max_v=3.8)
    other = "charge" if side == "discharge" else "discharge"
    assert near[f"{side}_peak_a"].max() < 1.5 < even[f"{side}_peak_a"].min()
    assert near[f"{other}_peak_a"] == pytest.approx(even[f"{other}_peak_a"], rel=0.1)


@pytest.mark.parametrize(("side", "sign"), [("discharge", 1), ("charge", -1)])
def test_the_first_steps_power_needs_no_more_than_its_current(side, sign):
    cell = made_up_cell(circuit={"charge_factor": 3.0})
    plant = Simulator(cell, soc0=0.8)
    first = Estimator(cell).run([0.0], plant.run([0.0], 0.1)["voltage_model_v"], 25.0)[0]
    voltage_v = plant.run(np.full(100, sign * first[f"{side}_limit_a"]), 0.1)["voltage_model_v"]
    assert 0.0 < first[f"{side}_power_w"] <= first[f"{side}_limit_a"] * voltage_v.min()
    assert voltage_v.max() <= 4.2


@pytest.mark.parametrize(("side", "other", "sign"), [("discharge", "charge", 1), ("charge", "discharge", -1)])
@pytest.mark.parametrize("nearer", [0.0, 0.1])
def test_no_limit_takes_a_cell_out_of_its_soc_window(side, other, sign, nearer):
    window = made_up_cell(limits={"min_soc": 0.3, "max_soc": 0.7})
    odd_soc = 0.5 - 0.19 * sign
    readings = beside_a_sound_cell(Simulator(CELL, soc0=odd_soc), odd_soc + sign * nearer, np.zeros(600))
    last = Estimator(window, dt_s=1.0).run(**readings)[-1]
    assert 60.0 * last[f"{side}_continuous_a"] / 3600.0 < 0.02 * CELL.capacity_ah
    assert last[f"{other}_continuous_a"] > 3.0


def test_cycles_count_charge_either_way():
    load_a = np.repeat([3.0, -3.0], 1800)
    estimates = Estimator(CELL, dt_s=1.0).run(*simulated(CELL, load_a)[1])
    assert estimates["equivalent_cycles"][-1] == pytest.approx(0.5, abs=0.003)


def test_sleep_counts_a_known_current():
    estimator = under_way(CELL)
    before = estimator.step(0.0)
    estimator.rest(10 * 3600.0, current_a=0.03)
    after = estimator.step(0.0)
    assert after.soc == pytest.approx(before.soc - 0.1, abs=0.002)
    assert after.soc_display < before.soc_display - 0.08
    assert after.soc_sigma > before.soc_sigma
