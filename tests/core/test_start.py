"""Starts under load in the cold, where one voltage says least. The cell is simulated."""

import numpy as np
import pytest

from estimator import Estimator, load_cell
from tests.core.rig import drive_current, opened, simulated

CELL = load_cell("lg-hg2")


def cold_start(soc0, first_a, offset_a=0.0, guess=None):
    """Each second's error and sigma in a drive at -20 °C, first seen half a second into a load."""
    current_a = np.clip(drive_current(2000, 0.1, mean_a=1.0), 0.0, 3.0)
    current_a[:50] = first_a
    soc, (_, voltage_v, surface_c) = simulated(CELL, current_a, 0.1, soc0=soc0, ambient_c=-20.0)
    rows = Estimator(CELL, soc0=guess).run(current_a[5:] + offset_a, voltage_v[5:], surface_c[5:])
    return (rows["soc"] - soc[5:])[::10], rows["soc_sigma"][::10]


@pytest.mark.parametrize("guess", [None, 0.6, 1.0])
@pytest.mark.parametrize("first_a", [0.5, 1.5, 3.0])
def test_a_full_cell_is_found_under_load(first_a, guess):
    error, _ = cold_start(1.0, first_a, guess=guess)
    assert np.abs(error[300:]).max() < 0.01


def test_a_full_start_under_load_still_shows_a_faulty_sensor():
    # Counting alone would be nearly three points off by the end.
    error, _ = cold_start(1.0, 1.5, offset_a=0.14)
    assert np.abs(error[300:]).max() < 0.015


@pytest.mark.parametrize("soc0", [0.95, 0.9, 0.8])
@pytest.mark.parametrize("first_a", [0.5, 1.5, 3.0])
def test_a_lower_cell_is_not_confidently_taken_for_full(soc0, first_a):
    error, sigma = cold_start(soc0, first_a)
    assert np.mean(np.abs(error) > 3.0 * sigma) < 0.05
    assert abs(error[-1]) < 0.03


@pytest.mark.parametrize(("soc0", "guess"), [(0.65, 1.0), (0.65, 0.9), (0.85, 0.6)])
def test_a_wrong_guess_that_the_load_hides_is_overruled_later(soc0, guess):
    error, sigma = cold_start(soc0, 3.0, guess=guess)
    assert np.mean(np.abs(error) > 3.0 * sigma) < 0.05
    assert abs(error[-1]) < 0.03


def test_a_moment_of_braking_is_not_taken_for_a_long_charge():
    cell = load_cell("a123-26650")
    current_a = np.tile(np.repeat([1.0, -1.0], [25, 5]), 120)
    soc, readings = simulated(cell, current_a, soc0=0.85, ambient_c=-15.0)
    braking = 1226
    rows = Estimator(cell, dt_s=1.0).run(*(each[braking:] for each in readings))
    assert current_a[braking] < 0.0
    assert (np.abs(rows["soc"] - soc[braking:]) < 3.0 * rows["soc_sigma"]).all()


@pytest.mark.parametrize(("soc0", "possible"), [(1.0, True), (0.6, False)])
def test_a_full_start_is_weighed_only_where_the_voltage_allows_it(soc0, possible):
    estimator = Estimator(CELL, dt_s=1.0)
    estimator.run(*simulated(CELL, np.full(10, 1.5), soc0=soc0)[1])
    weight = opened(estimator)[1].filter.weights[3]
    assert weight > 0.3 if possible else weight == 0.0
