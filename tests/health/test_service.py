"""A quick part of `benchmarks.service`, held to the limits in docs/service.md."""

from itertools import islice

import pytest

from benchmarks.accuracy.protocol import read_drive
from benchmarks.health import capacity
from benchmarks.service import aged_cell, one_charge, particle_cell, slow_logger, wrong_state
from benchmarks.service.case import estimates_of, score


def assert_holds(case):
    found = score(case, estimates_of(case))
    assert found.rmse <= case.limit and found.sigma_holds(case.limit), (case.name, found)
    return found


@pytest.mark.unfetched("ageing/camp-nmc532")
def test_a_real_cell_new_and_at_80_percent(data):
    for case in aged_cell.cases(data, aged_cell.new_cell(data), (14, 316)):
        found = assert_holds(case)
        assert "partial" in case.name or abs(found.capacity_error) < 0.03, case.name


def test_a_simulated_nmc_cell_new_and_with_lost_lithium():
    for case in islice(particle_cell.cases(), 2):
        assert_holds(case)


def test_slow_loggers_and_poor_sensors(data):
    for case in slow_logger.cases(data):
        assert assert_holds(case).worst_capacity_error < 0.06, case.name


@pytest.mark.parametrize("wrong_by", [-0.2, -0.1, 0.1, 0.2])
def test_a_wrong_state_is_found_and_costs_no_capacity(data, wrong_by):
    after_s, change = wrong_state.recovery(read_drive(next(data.glob("lg-hg2/check/*US06_25*"))), wrong_by)
    assert after_s < 600.0 and change < 0.01


def test_one_partial_charge_shows_the_capacity_with_the_anodes_curve(data):
    cell = one_charge.new_cell(data)
    for entry, true_ah in one_charge.CAPACITIES_AH.items():
        found_ah, sigma_ah = capacity([one_charge.window(data, entry)], cell)
        assert abs(found_ah - true_ah) < min(0.04 * true_ah, 3 * sigma_ah), entry
