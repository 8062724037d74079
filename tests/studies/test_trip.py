import math

import numpy as np
import pytest

from estimator import Simulator
from estimator.errors import InputError
from estimator.pack import Pack
from hil.plant.vehicle.file import Battery, Cabin, Hybrid
from hil.studies.range.case import reduce_order
from tests.cells import made_up_cell
from tests.studies.made_up import car, plain_cell, result, schedule, steady

STEADY_W = (120 + 98.1) * 20 / 0.8 + 500


def test_steady_range_matches_hand_calculation():
    cell_a = (3.6 - math.sqrt(3.6**2 - 4 * 0.05 * STEADY_W / 1000)) / (2 * 0.05)
    hours = 0.7 * 3.0 / cell_a
    found = result(cell=plain_cell(), cycle=steady())
    assert found.range_km == pytest.approx(72 * hours, rel=5e-4)
    assert found.wh_per_km == pytest.approx(3600 * cell_a / 72, rel=1e-5)
    assert found.energy_wh["battery"] == pytest.approx(1000 * 0.05 * cell_a**2 * hours, rel=5e-4)
    assert found.energy_wh["drag"] == pytest.approx(2400 * hours, rel=5e-4)
    assert found.ended_by == "soc"


def test_current_control_ignores_the_sag():
    found = result(cell=plain_cell(), cycle=steady(), control="current")
    assert found.range_km == pytest.approx(72 * 0.7 * 3.0 * 3600 / STEADY_W, rel=5e-4)
    assert found.shortfall_wh == pytest.approx(found.energy_wh["battery"], rel=1e-4)


@pytest.mark.parametrize("ambient_c", [-20.0, 40.0])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"control": "current"},
        {"order": "rint", "self_heating": False},
        {"start_soc": 1.0, "end_soc": 0.0},
        {"vehicle": car(cabin=Cabin()), "sun_w_m2": 500.0, "precondition_battery_s": 600.0},
        {"vehicle": car(hybrid=Hybrid(utility_factor=0.5)), "pack": Pack(100, 3)},
        {"cycle": schedule([0, 30, 90, 120], [5, 20, 20, 15], [0.05, 0.05, -0.06, 0.0])},
    ],
)
def test_energy_balances(ambient_c, changes):
    found = result(ambient_c=ambient_c, **changes)
    assert sum(found.energy_wh.values()) == pytest.approx(found.drawn_wh + found.shortfall_wh, rel=1e-3)
    assert abs(found.balance_error) < 1e-3
    assert min(found.energy_wh[name] for name in ("brakes", "drivetrain", "battery")) > -1e-6


def test_a_pack_that_may_not_charge_leaves_the_braking_to_the_brakes():
    cell = plain_cell(limits={"max_charge_a": 20.0})
    warm, cold = (result(cell=cell, ambient_c=each, self_heating=False) for each in (5.0, -5.0))
    assert (warm.regen_refused_wh, warm.energy_wh["brakes"]) == pytest.approx((0.0, 0.0), abs=1e-3)
    assert cold.regen_wh == 0.0
    assert cold.energy_wh["brakes"] == pytest.approx(cold.regen_refused_wh / 0.8)
    assert cold.range_km < 0.8 * warm.range_km


def test_the_trip_ends_when_the_pack_cannot_follow():
    found = result(ambient_c=-20.0, end_soc=0.0, self_heating=False)
    assert found.ended_by == "power"
    assert found.end_soc > 0.05
    assert found.min_cell_voltage_v == pytest.approx(2.8)


def test_a_brief_small_shortfall_does_not_end_the_trip():
    # The last second of each acceleration asks for 29.3 kW, and this pack can give 28.8 kW.
    cell = plain_cell(limits={"max_discharge_a": 9.165})
    found = result(cell=cell)
    assert found.ended_by == "soc"
    assert found.shortfall_wh > 1.0


def test_an_engine_carries_a_hybrid_through_what_would_stop_an_electric_car():
    electric = result(pack=Pack(100, 3))
    hybrid = result(pack=Pack(100, 3), vehicle=car(hybrid=Hybrid(utility_factor=0.5)))
    assert (electric.ended_by, hybrid.ended_by) == ("power", "soc")
    assert hybrid.hybrid.depleting_l_per_100km > 0.0


def test_a_hybrid_whose_engine_does_the_work_is_not_depleting():
    found = result(pack=Pack(10, 1), vehicle=car(hybrid=Hybrid(utility_factor=0.5)))
    assert found.ended_by == "power"
    assert found.range_km < 0.1


def test_the_utility_factor_weights_fuel_and_electricity():
    found = result(cycle=steady(), vehicle=car(hybrid=Hybrid(utility_factor=0.75)))
    sustaining = 100 * STEADY_W / 72 / 0.3 / 8900
    assert found.hybrid.sustaining_l_per_100km == pytest.approx(sustaining)
    assert found.hybrid.weighted_l_per_100km == pytest.approx(0.25 * sustaining)
    assert found.hybrid.weighted_wh_per_km == pytest.approx(0.75 * found.wh_per_km)


def test_preconditioning_moves_energy_to_the_grid():
    cold = {"vehicle": car(cabin=Cabin()), "ambient_c": -10.0}
    plain = result(**cold)
    cabin, battery = (
        result(**cold, precondition_cabin_s=1500.0),
        result(**cold, precondition_battery_s=1500.0),
    )
    assert plain.grid_wh == 0.0
    assert cabin.range_km > 1.03 * plain.range_km
    assert battery.range_km > 1.03 * plain.range_km


def test_warming_an_enclosed_pack_takes_its_heat_capacity():
    enclosed = car(battery=Battery(cooling_w_per_k=0.01))
    found = result(vehicle=enclosed, ambient_c=-10.0, precondition_battery_s=1500.0)
    assert found.grid_wh == pytest.approx(50e3 * 30 / 3600, rel=1e-3)
    # It keeps all of its own heat, too.
    rise_k = found.max_core_temperature_c - 20.0
    assert rise_k == pytest.approx(found.energy_wh["battery"] * 3600 / 50e3, rel=0.15)


def test_a_weak_battery_heater_runs_flat_out():
    found = result(vehicle=car(battery=Battery(heater_w=100.0)), ambient_c=0.0, precondition_battery_s=3600.0)
    assert found.grid_wh == pytest.approx(100.0)


@pytest.mark.parametrize("order", ["rint", "1rc"])
def test_a_reduced_model_keeps_the_10_s_pulse(order):
    def drops_v(cell):
        run = Simulator(cell, soc0=0.6, ambient_c=0.0).run(np.array([0.0, 6.0, 6.0]), [1.0, 0.1, 9.9])
        return run["voltage_model_v"][0] - run["voltage_model_v"][1:]

    cell = made_up_cell(circuit={"knee1_a": 2.0})
    (first_v, last_v), (simple_first_v, simple_last_v) = drops_v(cell), drops_v(reduce_order(cell, order))
    assert simple_last_v == pytest.approx(last_v, rel=0.005)
    assert simple_first_v > 1.1 * first_v


def test_each_simplification_errs_the_known_way():
    def range_km(**changes):
        return result(ambient_c=0.0, cycle=steady(30.0), **changes).range_km

    assert range_km(self_heating=False) < range_km() < range_km(order="rint") < range_km(control="current")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cycle": steady(grade=-0.1)}, "takes no energy"),
        ({"pack": Pack(9000, 9000)}, "not empty after 10 days"),
        ({"start_soc": 0.1}, "window"),
        ({"precondition_cabin_s": 60.0}, "no cabin"),
        ({"precondition_battery_s": 60.0, "self_heating": False}, "cannot be preconditioned"),
    ],
)
def test_a_question_without_an_answer_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        result(**changes)
