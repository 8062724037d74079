"""The core's capacity and its weakest cell, in closed loop with a simulated pack."""

import pytest

from benchmarks.health import capacity
from benchmarks.weak_pack import PACK, Loop
from estimator.api import Estimator
from estimator.cell import load_cell
from hil.plant.build import Build
from hil.samples import concatenate
from tests.health.made import CELL, FLAT, drive_a, logged


@pytest.mark.parametrize("ambient_c", [25.0, 5.0])
def test_an_aged_pack_with_a_weak_cell_is_learned(ambient_c):
    loop = Loop(load_cell("lg-hg2"), ambient_c=ambient_c)
    scores = [loop.cycle() for _ in range(3)]
    assert abs(scores[-1].capacity_error) < 0.02
    assert abs(scores[-1].usable_error) < 0.03
    assert scores[-1].soc_min_error < 0.02
    assert max(score.below_limit_v for score in scores) <= 0.0
    assert max(score.above_limit_v for score in scores) <= 0.0
    assert scores[-1].power_used > 0.6


def test_the_limits_of_an_aged_lfp_pack_hold_while_its_soc_is_unsure():
    score = Loop(load_cell("a123-26650")).cycle()
    assert max(score.below_limit_v, score.above_limit_v) <= 0.0 and score.power_used > 0.6


def test_health_measures_the_same_pack_from_its_log():
    cell = load_cell("lg-hg2")
    loop = Loop(cell)
    loop.cycle()
    found_ah, _ = capacity([concatenate(loop.readings)], cell, PACK)
    assert found_ah == pytest.approx(loop.plant.truth.capacity_ah, rel=0.02)


@pytest.mark.parametrize(("cell", "swing_ah"), [(CELL, 0.06), (FLAT, 1.0)], ids=["short trip", "plateau"])
def test_capacity_stays_put_when_the_data_say_nothing(cell, swing_ah):
    log = logged(Build(capacity=0.8), drive_a(swing_ah), soc0=0.8, cell=cell)
    estimates = Estimator(cell, dt_s=1.0).run(log["current_a"], log["voltage_v"], log["temperature_c"])
    assert estimates["soh"] == pytest.approx(1.0, abs=0.02)


def test_without_cell_voltages_the_extremes_are_the_mean():
    log = logged(Build(), drive_a(0.5))
    estimates = Estimator(CELL, dt_s=1.0).run(log["current_a"], log["voltage_v"], log["temperature_c"])
    assert (estimates["soc_min"] == estimates["soc"]).all()
    assert (estimates["soc_max"] == estimates["soc"]).all()
