"""Plants that have lost lithium: the circuit, and PyBaMM."""

import numpy as np
import pytest

import cellgauge
from cellgauge import InputError, load_cell
from hil.bench.scenario import FOLDER
from hil.plant import records
from hil.plant.build import Build
from hil.plant.pack import Plant
from hil.plant.particle import pybamm
from hil.plant.particle_pack import ParticlePlant
from tests.bench.helpers import step

CHEN = FOLDER / "cells" / "chen2020.toml"


def particles(pack="1s1p", soc0=0.8, **build):
    return ParticlePlant(load_cell(CHEN), pack, Build(pybamm="Chen2020", **build), soc0=soc0)


def test_lost_lithium_reshapes_the_curve_and_a_smaller_capacity_does_not():
    def rested(soc0, **build):
        return Plant(load_cell("lg-hg2"), build=Build(**build), soc0=soc0).truth

    assert rested(0.5, lost_lithium=0.2).capacity_ah == pytest.approx(rested(0.5, capacity=0.8).capacity_ah)
    assert rested(0.5, capacity=0.8).voltage_v == rested(0.5).voltage_v
    assert rested(0.5, lost_lithium=0.2).voltage_v > rested(0.5).voltage_v + 0.03
    assert rested(1.0, lost_lithium=0.2).voltage_v == pytest.approx(rested(1.0).voltage_v, abs=0.005)


def test_the_estimator_learns_a_cell_that_pybamm_has_aged():
    result = cellgauge.bench("aged-pybamm")
    assert {check.outcome for check in result.checks} == {"pass"}, result


def test_the_steps_agree_with_pybamms_own_solver():
    values = pybamm.ParameterValues("Chen2020")
    values["Open-circuit voltage at 0% SOC [V]"] = 2.8
    model = pybamm.lithium_ion.SPMe({"thermal": "lumped", "heat of mixing": "false"})
    solved = pybamm.Simulation(model, parameter_values=values).solve(
        [0, 600], initial_soc=0.8, t_interp=[0, 600]
    )
    end = particles("2s3p").run(10.0, current_a=np.full(60, 15.0))[-1]
    assert end["voltage_v"] / 2 == pytest.approx(solved["Voltage [V]"].entries[-1], abs=2e-4)
    kelvin = solved["Volume-averaged cell temperature [K]"].entries[-1]
    assert end["temperature_c"] == pytest.approx(kelvin - 273.15, abs=0.02)


@pytest.mark.parametrize(
    ("losses", "health"),
    [({}, (0.995, 1.005)), ({"lost_lithium": 0.15}, (0.84, 0.87)), ({"lost_anode": 0.25}, (0.7, 0.95))],
)
def test_a_slow_discharge_delivers_the_true_capacity(losses, health):
    plant = particles(soc0=1.0, self_heating=False, **losses)
    assert plant.truth.voltage_v == pytest.approx(4.2, abs=1e-3)
    assert health[0] < plant.truth.capacity_ah / plant.cell.capacity_ah < health[1]
    delivered = plant.remaining(current_a=0.05, dt_s=1800.0)
    assert delivered.charge_ah == pytest.approx(plant.truth.capacity_ah, rel=0.005)
    assert delivered.energy_wh == pytest.approx(plant.truth.stored_wh, rel=0.01)


def test_demands_and_limits_are_met():
    plant = particles("2s3p", soc0=0.95)
    assert plant.step(5.0, power_w=60.0).power_w == pytest.approx(60.0, rel=2e-5)
    held = plant.step(60.0, current_a=-15.0, voltage_v=8.35, derate=True)
    assert (held.voltage_v, held.limit) == (pytest.approx(8.35, abs=1e-4), records.SET_VOLTAGE)
    assert plant.step(1.0, power_w=1e4).current_a == 3 * plant.cell.limits.max_discharge_a
    plant.soak(-10.0)
    plant.ambient_c = -10.0
    assert plant.step(1.0, power_w=-10.0).limit == records.TEMPERATURE_LIMIT
    empty = particles(soc0=0.03).step(60.0, power_w=30.0)
    assert (empty.voltage_v, empty.limit) == (pytest.approx(2.8, abs=1e-4), records.VOLTAGE_LIMIT)


def test_a_load_that_empties_an_electrode_ends_the_run(scenario):
    load = step("current", 3000, c_rate=2, derate=False)
    path = scenario(load, cell=str(CHEN), soc0=0.05, dt_s=30, plant={"pybamm": "Chen2020"})
    result = cellgauge.bench(path)
    assert (result.verdict, "an electrode is empty" in result.reason) == ("error", True)
    assert "pybamm" in result.summary.versions


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"pybamm": "chen2020"}, "Did you mean 'Chen2020'"),
        ({"pybamm": "ECM_Example"}, "cannot make an SPMe"),
        ({"pybamm": "Chen2020", "capacity": 0.8}, "takes no capacity"),
        ({"lost_anode": 0.1}, "need a plant on PyBaMM"),
        ({"lost_lithium": 15}, "lost_lithium"),
    ],
)
def test_a_plant_that_cannot_be_made_is_refused(scenario, plant, message):
    with pytest.raises(InputError, match=message):
        cellgauge.bench(scenario(step("rest", 1), plant=plant))
