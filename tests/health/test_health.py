"""`health` on simulated packs."""

import numpy as np
import polars as pl
import pytest

from estimator.cell import load_cell
from hil.plant.build import Build, WeakCell
from hil.plant.pack import Plant
from hil.plant.sensors import Sensor, Sensors
from tests.health.made import CELL, FLAT, cycle_a, drive_a, logged, saved

AGED = Build(capacity=0.8, resistance=1.4)
DAY_S = 86_400.0
UNIX_S = 1.7e9


@pytest.mark.parametrize("ambient_c", [0.0, 25.0, 40.0])
def test_capacity_and_resistance_do_not_depend_on_the_temperature(health, ambient_c):
    found = health(logged(AGED, drive_a(1.7), ambient_c=ambient_c))
    assert found["capacity_ah"] == pytest.approx(2.4, rel=0.01)
    assert found["soh"] == pytest.approx(0.8, rel=0.01)
    assert found["resistance_scale"] == pytest.approx(1.4, rel=0.04)


def test_figures_are_at_pack_level(health):
    found = health(logged(AGED, 2 * drive_a(1.7), pack="12s2p"), options=("--pack", "12s2p"))
    assert found["capacity_ah"] == pytest.approx(4.8, rel=0.01)


def test_the_sigma_covers_a_model_that_is_wrong(health):
    found = health(logged(Build(capacity=0.8, slow_branch=0.3), drive_a(1.5)))
    assert abs(found["capacity_ah"] - 2.4) < 2 * found["capacity_sigma_ah"] < 0.4


def test_a_sensor_offset_is_told_from_fade_over_a_cycle(health):
    found = health(logged(AGED, cycle_a(1.9), sensors=Sensors(current_a=Sensor(offset=0.1))))
    assert found["capacity_ah"] == pytest.approx(2.4, rel=0.015)


def test_a_slow_capacity_test_is_sharp(health):
    found = health(logged(AGED, np.r_[0.0, np.full(55_000, 0.15)], soc0=1.0))
    assert found["capacity_ah"] == pytest.approx(2.4, rel=0.01)
    assert found["capacity_sigma_ah"] < 0.08


def test_many_short_trips_add_up(health):
    trips = [logged(AGED, drive_a(0.25, seed=seed), soc0=0.95 - 0.07 * seed) for seed in range(11)]
    assert health(trips[5])["capacity_ah"] is None
    assert health(*trips)["capacity_ah"] == pytest.approx(2.4, rel=0.02)


def test_repeating_a_trip_does_not_make_the_curves_surer(health):
    trip = logged(AGED, drive_a(0.8))
    assert health(*[trip] * 9)["capacity_sigma_ah"] > 0.6 * health(trip)["capacity_sigma_ah"]


@pytest.mark.parametrize(
    ("cell", "current_a"),
    [
        (CELL, drive_a(0.01)),
        (CELL, drive_a(0.1)),
        (CELL, np.zeros(5000)),
        (FLAT, drive_a(1.2)),
        (FLAT, drive_a(1.85)),
    ],
    ids=["seconds", "minutes", "rest", "plateau", "one knee"],
)
def test_too_little_data_is_not_answered_with_the_nameplate(health, cell, current_a):
    found = health(logged(AGED, current_a, soc0=0.8, cell=cell), cell=cell)
    assert found["capacity_ah"] is found["capacity_sigma_ah"] is found["soh"] is None
    assert any("too little data" in warning for warning in found["warnings"])


@pytest.mark.parametrize("cell", [FLAT, load_cell("a123-26650")], ids=["made-up", "a123"])
@pytest.mark.parametrize("swing", [0.94, 0.97])
def test_a_flat_cell_is_measured_between_its_ends(health, cell, swing):
    found = health(logged(AGED, drive_a(0.8 * swing * cell.capacity_ah), soc0=1.0, cell=cell), cell=cell)
    assert found["soh"] == pytest.approx(0.8, rel=0.01)


def test_the_logs_own_soc_and_counter_are_not_used(health):
    log = logged(AGED, drive_a(1.5))
    ramp = np.linspace(0.0, 1.0, len(log["time_s"]))
    assert health(log | {"reference_soc": 1 - ramp, "discharged_ah": 9 * ramp}) == health(log)


def test_wild_readings_and_holes_do_no_harm(health):
    log = logged(AGED, drive_a(1.8))
    log["voltage_v"][::97] = 0.0
    log["temperature_c"][::50] = -128.0
    log["current_a"][1000] = 5000.0
    log["current_a"][2000:2400] = np.nan
    assert health(log)["capacity_ah"] == pytest.approx(2.4, rel=0.015)


def test_efficiency_and_cycles_match_a_closed_cycle(health):
    log = logged(AGED, cycle_a(1.6), sensors=Sensors())
    power_w = log["current_a"] * log["voltage_v"]
    found = health(log)
    assert found["round_trip_efficiency"] == pytest.approx(
        power_w[power_w > 0].sum() / -power_w[power_w < 0].sum(), abs=0.002
    )
    assert found["equivalent_cycles"] == pytest.approx(np.abs(log["current_a"]).sum() / 3600 / 6, rel=0.01)


def test_a_discharge_alone_has_no_round_trip(health):
    assert health(logged(AGED, np.r_[0.0, np.full(4000, 1.5)]))["round_trip_efficiency"] is None


def _over_a_year():
    logs = []
    for day, capacity in ((365.25, 0.8), (0.0, 1.0), (182.6, 0.9)):
        log = logged(Build(capacity=capacity, resistance=2.0 - capacity), cycle_a(2.0))
        logs.append(log | {"time_s": log["time_s"] + UNIX_S + day * DAY_S})
    return logs


def test_dated_logs_are_put_in_order_and_give_trends(health, tmp_path):
    found = health(*_over_a_year(), options=("--out", tmp_path / "out.csv", "--report", tmp_path / "r.html"))
    assert [period["logs"] for period in found["periods"]] == [["log1.csv"], ["log2.csv"], ["log0.csv"]]
    assert found["capacity_ah"] == pytest.approx(2.4, rel=0.01)
    assert found["trends"]["capacity_ah"]["per_year"] == pytest.approx(-0.6, rel=0.05)
    assert found["trends"]["resistance_scale"]["per_year"] == pytest.approx(0.2, abs=0.03)
    assert pl.read_csv(tmp_path / "out.csv")["days"].to_list() == pytest.approx([0.0, 182.6, 365.25], abs=0.2)
    assert "Over time" in (tmp_path / "r.html").read_text(encoding="utf-8")


def _weeks_apart(capacities):
    logs = [logged(Build(capacity=share), cycle_a(2.0)) for share in capacities]
    return [log | {"time_s": log["time_s"] + UNIX_S + 20 * index * DAY_S} for index, log in enumerate(logs)]


def test_a_few_weeks_give_no_yearly_trend(health):
    found = health(*_weeks_apart([1.0, 0.99]))
    assert len(found["periods"]) == 2 and found["trends"]["capacity_ah"]["per_year"] is None
    assert not any("disagree" in warning for warning in found["warnings"])


@pytest.mark.parametrize("capacities", [(0.85, 1.0), (1.0, 0.8)])
def test_periods_that_ageing_cannot_join_are_warned_of(health, capacities):
    assert any("disagree" in warning for warning in health(*_weeks_apart(capacities))["warnings"])


def test_lost_lithium_is_found_at_the_knee_and_doubted_above_it(health):
    worn = Build(lost_lithium=0.15)
    whole = health(logged(worn, cycle_a(2.25), soc0=0.95))
    assert whole["soh"] == pytest.approx(0.85, abs=0.015)
    partial = health(logged(worn, cycle_a(1.15), soc0=0.8))
    assert abs(partial["soh"] - 0.85) < 3 * partial["capacity_sigma_ah"] / 3.0


def test_undated_tests_are_taken_as_given_and_not_mixed(health):
    found = health(*(logged(Build(capacity=share), cycle_a(2.0)) for share in (1.0, 0.8)))
    assert [period["soh"] for period in found["periods"]] == pytest.approx([1.0, 0.8], rel=0.01)
    assert found["trends"]["capacity_ah"]["per_year"] is None


def test_a_last_short_trip_does_not_hide_what_is_known(health):
    short = logged(AGED, drive_a(0.1))
    found = health(*_over_a_year(), short | {"time_s": short["time_s"] + UNIX_S + 500 * DAY_S})
    assert found["capacity_ah"] == pytest.approx(2.4, rel=0.01)
    assert any("earlier period" in warning for warning in found["warnings"])


def _each_cell(build):
    plant = Plant(CELL, "12s1p", build, soc0=0.8)
    steps = [(plant.step(5.0, current_a=load_a), plant.cell_voltages_v) for load_a in drive_a(0.8)[::5]]
    log = {
        name: np.array([getattr(truth, name) for truth, _ in steps])
        for name in ("time_s", "current_a", "voltage_v", "temperature_c")
    }
    cells_v = np.array([voltages for _, voltages in steps]) + np.random.default_rng(0).normal(
        0, 0.001, (len(steps), 12)
    )
    return log | {f"Cell {index + 1} (V)": column for index, column in enumerate(cells_v.T)}


@pytest.mark.parametrize(
    ("soc_offset", "resistance", "verdict"),
    [
        (-0.05, 1.0, ["low SOC"]),
        (0.0, 1.5, ["high resistance"]),
        (0.04, 1.3, ["high SOC", "high resistance"]),
        (0.0, 1.0, []),
    ],
)
def test_an_odd_cell_is_named_with_what_is_odd(health, soc_offset, resistance, verdict):
    odd = WeakCell(capacity=1.0, resistance=resistance, soc_offset=soc_offset)
    log = _each_cell(Build(soc_spread=0.002, resistance_spread=0.01, weak_cell=odd))
    log["Cell 3 (V)"][::7] = 0.0
    found = health(log, options=("--pack", "12s"))
    last = found["cells"][-1]
    assert found["outlier_cells"] == ([12] if verdict else [])
    assert last["outlier"] == verdict
    assert last["soc_offset"] == pytest.approx(soc_offset, abs=0.008)
    assert last["resistance_factor"] == pytest.approx(resistance, rel=0.06)


def test_the_terminal_shows_periods_and_outliers(cli, tmp_path):
    CELL.save(tmp_path / "cell.toml")
    log = saved(tmp_path / "log.csv", _each_cell(Build(weak_cell=WeakCell(resistance=1.6))))
    shown = cli(
        "health", log, "--cell", tmp_path / "cell.toml", "--pack", "12s", "--report", tmp_path / "r.html"
    )
    assert "Outliers: 12." in shown.out
    assert "Cell by cell" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_wrong_pack_and_an_output_over_an_input_are_refused(cli, tmp_path):
    CELL.save(tmp_path / "cell.toml")
    log = saved(tmp_path / "log.csv", logged(AGED, drive_a(0.1), pack="12s1p"))
    wrong = cli("health", log, "--cell", tmp_path / "cell.toml")
    assert (wrong.code, "--pack" in wrong.err) == (2, True)
    assert cli("health", log, "--cell", tmp_path / "cell.toml", "--pack", "12s", "--out", log).code == 2


def test_milliamperes_read_as_amperes_are_refused(cli, tmp_path):
    CELL.save(tmp_path / "cell.toml")
    log = logged(AGED, drive_a(0.5))
    outcome = cli(
        "health",
        saved(tmp_path / "log.csv", log | {"current_a": 1e3 * log["current_a"]}),
        "--cell",
        tmp_path / "cell.toml",
    )
    assert (outcome.code, "unit of the current" in outcome.err) == (2, True)


def test_a_reversed_current_gives_no_figures(health):
    log = logged(AGED, cycle_a(1.6))
    found = health(log | {"current_a": -log["current_a"]})
    assert found["capacity_ah"] is found["round_trip_efficiency"] is None
    assert any("current's sign" in warning for warning in found["warnings"])
