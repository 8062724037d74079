"""Capacity from real logs."""

import numpy as np
import pytest

from benchmarks.health import CALCE, CALCE_AH, I3_AH, capacity, fit_calce, middle_half, partial_cycles
from estimator.api import Estimator
from estimator.cell import load_cell
from hil.logs import open_log
from hil.pipeline.estimates import estimate


@pytest.fixture(scope="module")
def calce_cell(data, tmp_path_factory):
    return fit_calce(data, tmp_path_factory.mktemp("calce"))


@pytest.mark.parametrize(("name", "true_ah"), CALCE_AH.items())
def test_an_aged_cell_is_measured_from_whole_and_partial_cycles(data, calce_cell, name, true_ah):
    whole = open_log(data / CALCE.format(name)).read()
    for samples in (whole, partial_cycles(whole, true_ah, 0.1, 0.9, charges=True)):
        assert capacity([samples], calce_cell)[0] == pytest.approx(true_ah, rel=0.03)
        learned_ah = estimate(samples, Estimator(calce_cell))["capacity_ah"][-1]
        assert learned_ah == pytest.approx(true_ah, rel=0.03)


def test_the_i3_capacity_scales_with_the_current(data):
    trips = [open_log(path).read() for path in sorted((data / "bmw-i3-trips").glob("*/*.csv"))]
    for gain in (1.0, 0.9, 0.8):
        scaled = [trip | {"current_a": gain * trip["current_a"]} for trip in trips]
        assert capacity(scaled, load_cell("bmw-i3-60ah"), "96s")[0] == pytest.approx(gain * I3_AH, rel=0.04)


@pytest.mark.parametrize("name", ["A002_DYN_10_P15.mat", "A002_DYN_20_P25.mat"])
def test_the_lower_half_of_an_lfp_cell_gives_no_capacity(data, name):
    middle = middle_half(open_log(data / "a123-26650/check" / name).read())
    assert np.isnan(capacity([middle], load_cell("a123-26650"))[0])


@pytest.mark.unfetched("leafspy.csv")
def test_leafspy_gives_every_cell(cli, data):
    cells = cli("health", data / "leafspy.csv", "--cell", "leaf-24kwh", "--pack", "96s2p", "--json").json[
        "cells"
    ]
    assert [cell["cell"] for cell in cells] == list(range(1, 97))
    assert all(abs(cell["soc_offset"]) < 0.03 and 0.8 < cell["resistance_factor"] < 1.2 for cell in cells)
