"""What the estimator does on simulated cells."""

import numpy as np
import pytest

from estimator import Estimator, Flag, Simulator
from tests.cells import made_up_cell
from tests.core.rig import drive_current, has, simulated, under_way

CELL = made_up_cell()
NAN = float("nan")


@pytest.mark.parametrize("soc0", [None, 0.1, 0.9])
@pytest.mark.parametrize("first", [0, 1500])
def test_it_finds_the_soc_from_rest_or_under_load_whatever_the_guess(soc0, first):
    soc, readings = simulated(CELL, drive_current(4000))
    estimates = Estimator(CELL, dt_s=1.0, soc0=soc0).run(*(each[first:] for each in readings))
    error = (estimates["soc"] - soc[first:])[300:]
    assert np.abs(error).max() < 0.015
    assert (np.abs(error) < 3 * estimates["soc_sigma"][300:]).all()


def test_a_guess_stands_where_the_voltage_says_nothing():
    flat = made_up_cell(ocv={"soc": [0.0, 0.05, 0.95, 1.0], "voltage_v": [2.8, 3.3, 3.305, 4.2]})
    guessed = Estimator(flat, dt_s=1.0, soc0=0.3).run(np.zeros(600), 3.303, 25.0)[-1]
    unguessed = Estimator(flat, dt_s=1.0).run(np.zeros(600), 3.303, 25.0)[-1]
    assert guessed["soc"] == pytest.approx(0.3, abs=0.02)
    assert unguessed["soc_sigma"] > 0.15
    assert has(unguessed["flags"], Flag.NOT_CONVERGED)


@pytest.mark.parametrize(
    ("current_a", "voltage_v", "full"), [(-3.0, 3.5, True), (-3.0, 3.37, False), (-140.0, 3.5, False)]
)
def test_an_lfp_cell_is_full_only_where_no_resistance_could_explain_its_voltage(current_a, voltage_v, full):
    estimator = Estimator("lfp:280Ah", dt_s=1.0)
    estimator.run(np.zeros(600), 3.33, 25.0)
    estimator.run(np.full(600, current_a), np.linspace(3.35, voltage_v, 600), 25.0)
    last = estimator.run(np.full(120, current_a), voltage_v, 25.0)[-1]
    assert (last["soc"] > 0.98 and last["soc_sigma"] < 0.025) if full else last["soc_sigma"] > 0.05


def test_the_step_size_hardly_changes_the_estimate():
    ends = []
    for dt_s in (0.01, 0.1, 1.0):
        current_a, voltage_v, temperature_c = simulated(CELL, drive_current(1500, dt_s), dt_s)[1]
        ends.append(Estimator(CELL, dt_s=dt_s).run(current_a + 0.1, voltage_v + 0.003, temperature_c)[-1])
    assert np.ptp([end["soc"] for end in ends]) < 0.001
    assert np.ptp([end["soc_sigma"] for end in ends]) < 0.0005


def test_it_learns_a_current_offset_and_a_higher_resistance():
    worn = made_up_cell(
        circuit={name: (1.4 * CELL.circuit.table(name)).tolist() for name in ("r0_ohm", "r1_ohm", "r2_ohm")}
    )
    load_a = np.concatenate([drive_current(4000), np.zeros(2000), drive_current(3000, mean_a=-1.5)])
    soc, (current_a, *others) = simulated(worn, load_a)
    # The capacity is given, or the resistance would rightly raise the doubt that lithium is lost.
    end = Estimator(CELL, dt_s=1.0, soh0=1.0).run(current_a + 0.15, *others)[-1]
    assert end["current_offset_a"] == pytest.approx(0.15, abs=0.03)
    assert end["resistance_scale"] == pytest.approx(1.4, abs=0.05)
    assert end["soc"] == pytest.approx(soc[-1], abs=0.01)


def test_it_learns_a_lost_fifth_of_the_capacity_but_not_from_a_short_trip():
    load_a = np.tile(
        np.concatenate([np.full(3600, 1.6), np.zeros(900), np.full(3600, -1.6), np.zeros(900)]), 2
    )
    estimates = Estimator(CELL, dt_s=1.0).run(*simulated(made_up_cell(capacity_ah=2.4), load_a)[1])
    assert estimates["soh"][120] == pytest.approx(1.0, abs=0.01)
    assert estimates["capacity_ah"][-1] == pytest.approx(2.4, rel=0.02)


def test_a_pack_is_its_cell_scaled():
    current_a, voltage_v, temperature_c = simulated(CELL, drive_current(300))[1]
    cell = Estimator(CELL, dt_s=1.0).run(current_a, voltage_v, temperature_c)[-1]
    pack = Estimator(CELL, pack="96s2p", dt_s=1.0).run(2 * current_a, 96 * voltage_v, temperature_c)[-1]
    scales = {"voltage_model_v": 96}
    scales |= {name: 2 for name in cell.dtype.names if name.endswith(("_a", "_ah"))}
    for name in cell.dtype.names:
        assert pack[name] == pytest.approx(
            cell[name] * scales.get(name, 192 if name.endswith(("_w", "_wh")) else 1), nan_ok=True
        )


@pytest.mark.parametrize(("ambient_c", "load_a"), [(25.0, 3.0), (-20.0, 3.0), (-20.0, 6.0)])
def test_usable_charge_and_energy_match_what_the_cell_goes_on_to_give(ambient_c, load_a):
    _, readings = simulated(CELL, np.full(4000, load_a), soc0=1.0, ambient_c=ambient_c)
    end = int(np.argmax(readings[1] < 2.8))
    estimates = Estimator(CELL, dt_s=1.0).run(*(each[:end] for each in readings))[120:]
    left_wh = np.cumsum(readings[1][120:end][::-1])[::-1] * load_a / 3600
    assert estimates["usable_ah"] == pytest.approx((end - np.arange(120, end)) * load_a / 3600, abs=0.05)
    assert estimates["usable_wh"] == pytest.approx(left_wh, abs=0.2)
    assert estimates["usable_ah"][-1] < 0.02
    assert np.abs(np.diff(estimates["usable_ah"])).max() < 0.006


def test_at_rest_the_gauge_keeps_the_last_load():
    load_a = np.concatenate([np.full(400, 6.0), np.zeros(3000)])
    after_load = Estimator(CELL, dt_s=1.0).run(*simulated(CELL, load_a, ambient_c=-20.0)[1])[-1]
    never_loaded = Estimator(CELL, dt_s=1.0).run(np.zeros(100), after_load["voltage_model_v"], -20.0)[-1]
    assert after_load["usable_wh"] < 0.95 * never_loaded["usable_wh"]


@pytest.mark.parametrize("lag_per_a", [0.0, 0.01])
@pytest.mark.parametrize(("soc0", "ambient_c"), [(0.08, 10.0), (0.3, -20.0), (0.9, 10.0), (0.5, 40.0)])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_power_limit_can_be_held_for_ten_seconds_and_is_not_timid(lag_per_a, soc0, ambient_c, direction):
    cell = made_up_cell(circuit={"lag1_per_a": lag_per_a}, limits={"min_charge_temperature_c": -45.0})
    plant = Simulator(cell, soc0=soc0, ambient_c=ambient_c)
    # A little use first, so that the resistance is known.
    load_a = np.concatenate([np.tile(np.repeat([1.5, -1.5], 3), 100), np.zeros(30)])
    used = plant.run(load_a, 1.0)
    voltage_v = used["voltage_model_v"][-1]
    estimate = Estimator(cell, dt_s=1.0).run(load_a, used["voltage_model_v"], used["surface_temperature_c"])[
        -1
    ]
    power_w = estimate["discharge_power_w"] if direction > 0 else -estimate["charge_power_w"]
    for _ in range(20):
        voltage_v = plant.run(power_w / voltage_v, 0.0)["voltage_model_v"][0]
    peak_a = 0.0
    for _ in range(500):
        current_a = power_w / voltage_v
        voltage_v = plant.run(current_a, 0.02)["voltage_model_v"][0]
        peak_a = max(peak_a, abs(current_a) / (20.0 if direction > 0 else 6.0))
        assert 2.8 <= voltage_v <= 4.2
    assert peak_a <= 1.01
    assert peak_a > 0.9 or min(voltage_v - 2.8, 4.2 - voltage_v) < 0.2


def test_a_cold_cell_takes_no_charge():
    estimate = Estimator(CELL).step(-1.0, 3.9, -5.0)
    assert estimate.charge_power_w == 0.0
    assert has(estimate.flags, Flag.TEMPERATURE_LIMIT)


def test_without_a_current_it_coasts_and_its_sigma_grows():
    estimator = under_way(CELL)
    estimates = estimator.run(np.full(600, NAN))
    assert not has(estimates["flags"][0], Flag.STALE_CURRENT)
    assert has(estimates["flags"][10:], Flag.STALE_CURRENT | Flag.STALE_VOLTAGE).all()
    assert estimates["soc"][-1] == pytest.approx(estimates["soc"][10], abs=1e-4)
    assert estimates["soc_sigma"][-1] == pytest.approx(1.5 * 600 / 3600 / 3.0, rel=0.1)


@pytest.mark.parametrize(
    ("column", "value", "flag"),
    [
        (0, 1e4, Flag.IMPLAUSIBLE_CURRENT),
        (1, 0.0, Flag.IMPLAUSIBLE_VOLTAGE),
        (1, np.inf, Flag.IMPLAUSIBLE_VOLTAGE),
        (2, 400.0, Flag.IMPLAUSIBLE_TEMPERATURE),
        (0, None, Flag.STUCK_CURRENT),
        (1, None, Flag.STUCK_VOLTAGE),
    ],
)
def test_a_bad_sensor_is_flagged_and_does_not_spoil_the_estimate(column, value, flag):
    soc, readings = simulated(CELL, drive_current(1500))
    readings[column][600:660] = readings[column][600] if value is None else value
    estimates = Estimator(CELL, dt_s=1.0).run(*readings)
    assert has(estimates["flags"][600:660], flag).mean() > 0.5
    assert not has(np.delete(estimates["flags"], slice(600, 665)), flag).any()
    assert estimates["soc"][-1] == pytest.approx(soc[-1], abs=0.01)


def test_a_voltage_held_by_a_charger_is_not_stuck():
    estimates = Estimator(CELL, dt_s=1.0).run(np.linspace(-4.0, -0.2, 600), 4.2, 25.0)
    assert not has(estimates["flags"], Flag.STUCK_VOLTAGE).any()


def test_it_recovers_from_a_jump_in_charge():
    estimator = under_way(CELL)
    soc, readings = simulated(CELL, drive_current(900, seed=1), soc0=0.45)
    estimates = estimator.run(*readings)
    assert has(estimates["flags"][:120], Flag.MODEL_MISMATCH).any()
    assert estimates["soc"][-1] == pytest.approx(soc[-1], abs=0.02)
    assert estimates["soh"][-1] == pytest.approx(1.0, abs=0.05)


def test_a_key_off_keeps_the_charge_unless_the_voltage_has_moved():
    estimator = under_way(CELL)
    before = estimator.step(0.0)
    estimator.rest(7 * 86400.0)
    saved, woken = estimator.save_state(), estimator.step(0.0)
    assert woken.soc == pytest.approx(before.soc, abs=1e-4)
    assert woken.soc_sigma > 1.5 * before.soc_sigma
    estimator.restore_state(saved)
    assert estimator.step(0.0, np.interp(0.3, CELL.ocv.soc, CELL.ocv.voltage_v), 5.0).soc == pytest.approx(
        0.3, abs=0.02
    )


def test_charge_put_in_while_off_is_not_taken_for_capacity():
    estimator, readings = (
        Estimator(CELL, dt_s=1.0),
        simulated(CELL, np.full(600, 3.0), soc0=0.7, ambient_c=-10.0)[1],
    )
    for _ in range(10):
        estimator.rest(3600.0)
        estimates = estimator.run(*(each[60:] for each in readings))
    assert estimates["soh"][-1] == pytest.approx(1.0, abs=0.1)


def test_the_core_temperature_is_estimated_from_the_surface_without_an_ambient():
    load_a = np.tile([8.0, -6.0], 1500)
    truth = Simulator(CELL, soc0=0.9, ambient_c=0.0).run(load_a, 1.0)
    readings = load_a[600:], truth["voltage_model_v"][600:], truth["surface_temperature_c"][600:]
    estimates = Estimator(CELL, dt_s=1.0).run(*readings)
    assert estimates["core_temperature_c"][-1] == pytest.approx(truth["core_temperature_c"][-1], abs=0.3)


def test_a_voltage_that_keeps_leaving_the_model_is_a_poor_fit():
    current_a, voltage_v, temperature_c = simulated(CELL, drive_current(4000))[1]
    wrong_v = voltage_v + 0.15 * np.sin(np.arange(4000) / 40.0)
    assert has(
        Estimator(CELL, dt_s=1.0).run(current_a, wrong_v, temperature_c)["flags"][1500:], Flag.POOR_FIT
    ).all()
    sound = Estimator(CELL, dt_s=1.0).run(current_a, voltage_v, temperature_c)
    assert not has(sound["flags"], Flag.POOR_FIT).any() and sound["innovation_ratio"][-1] < 1.0


def test_a_known_health_is_taken_and_narrows_the_capacitys_sigma():
    told, untold = (Estimator(CELL, soh0=soh0).step(0.0, 3.8, 25.0) for soh0 in (0.85, None))
    assert told.capacity_ah == pytest.approx(0.85 * CELL.capacity_ah)
    assert told.capacity_sigma_ah < min(0.03 * told.capacity_ah, 1.01 * untold.capacity_sigma_ah)
