import numpy as np
import pytest
import thevenin

from estimator import Simulator, schema
from estimator.core import circuit as core
from estimator.core.model import start_model
from estimator.core.parameters import Parameters
from estimator.core.state import Circuit, Model, Response
from estimator.core.tables import look_up
from estimator.parameters import build_parameters
from tests.cells import made_up_cell

LINEAR = {"r0_ohm": 0.02, "r1_ohm": 0.01, "r2_ohm": 0.03, "knee0_a": 1e6, "hysteresis_v": 0.0}
STRAIGHT = {"soc": [0.0, 1.0], "voltage_v": [3.0, 4.2]}


def linear_cell(**circuit):
    return made_up_cell(circuit=LINEAR | circuit, ocv=STRAIGHT)


def looked_up(cell, soc, temperature_c):
    model, circuit = (schema.view(record, schema.zeros(record)) for record in (Model, Circuit))
    start_model(model, soc, temperature_c)
    look_up(schema.view(Parameters, build_parameters(cell)).tables, model, circuit)
    return model, circuit


@pytest.mark.parametrize("dt_s", [0.01, 1.0, 30.0])
def test_a_current_step_follows_the_closed_form_at_any_step_size(dt_s):
    time_s = np.arange(1, round(300 / dt_s) + 1) * dt_s
    result = Simulator(linear_cell(), soc0=0.8).run(np.full(len(time_s), 3.0), dt_s)
    drop_v = 3.0 * (0.02 - 0.01 * np.expm1(-time_s / 8.0) - 0.03 * np.expm1(-time_s / 150.0))
    assert result["voltage_model_v"] == pytest.approx(3.0 + 1.2 * (0.8 - time_s / 3600) - drop_v, abs=1e-9)


def test_a_lag_on_a_straight_ocv_is_one_more_resistance():
    current_a = np.repeat([3.0, -2.0, 0.0], 100)
    lagging = Simulator(linear_cell(lag2_per_a=0.01), soc0=0.6).run(current_a, 1.0)
    resistive = Simulator(linear_cell(r2_ohm=0.03 + 1.2 * 0.01), soc0=0.6).run(current_a, 1.0)
    for name in ("voltage_model_v", "heat_w"):
        assert lagging[name] == pytest.approx(resistive[name], abs=1e-9)


def test_the_circuit_agrees_with_thevenin():
    cell = made_up_cell(circuit=LINEAR)
    constants = {"R0": 0.02, "R1": 0.01, "C1": 800.0, "R2": 0.03, "C2": 5000.0}
    oracle = thevenin.Prediction(
        {
            **{name: (lambda soc, kelvin, value=value: value) for name, value in constants.items()},
            "num_RC_pairs": 2,
            "soc0": 0.7,
            "capacity": 3.0,
            "ce": 1.0,
            "gamma": 50.0,
            "isothermal": True,
            "mass": 0.05,
            "Cp": 1000.0,
            "T_inf": 298.15,
            "h_therm": 10.0,
            "A_therm": 0.01,
            "ocv": lambda soc: np.interp(soc, cell.ocv.soc, cell.ocv.voltage_v),
            "M_hyst": lambda soc: 0.0,
        }
    )
    current_a = np.repeat([4.0, 0.0, -3.0, 8.0, 1.0], 40)
    state, expected_v = thevenin.TransientState(soc=0.7, T_cell=298.15, hyst=0.0, eta_j=[0.0, 0.0]), []
    for load_a in current_a:
        state = oracle.take_step(state, float(load_a), 1.0)
        expected_v.append(state.voltage)
    assert Simulator(cell, soc0=0.7).run(current_a, 1.0)["voltage_model_v"] == pytest.approx(
        expected_v, abs=1e-4
    )


@pytest.mark.parametrize("dt_s", [0.1, 1.0, 36.0])
def test_hysteresis_follows_the_charge_to_an_end_and_a_small_loop_closes(dt_s):
    # Each spell of 36 s at 1C is one point of SOC, which is half of the way from the middle to an end.
    current_a = np.repeat([3.0, 3.0, 3.0, -3.0, 3.0, -3.0, -3.0, -3.0, -3.0, -3.0], round(36 / dt_s))
    with_v, without_v = (
        Simulator(linear_cell(hysteresis_v=gap_v, hysteresis_rate=50.0), soc0=0.5).run(current_a, dt_s)[
            "voltage_model_v"
        ]
        for gap_v in (0.02, 0.0)
    )
    hysteresis = (with_v - without_v).reshape(10, -1)[:, -1] / 0.02
    assert hysteresis == pytest.approx([-0.5, -1, -1, -0.5, -1, -0.5, 0, 0.5, 1, 1], abs=1e-6)


@pytest.mark.parametrize("current_a", [-30.0, -0.05, 0.0, 0.099, 0.101, 4.0, 200.0])
def test_a_resistor_follows_butler_volmer_and_its_slope(current_a):
    def drop_v(at_a):
        return core.resistor_drop(0.03, 5.0, 1.3, at_a)

    assert drop_v(current_a) == pytest.approx(
        0.15 * np.arcsinh(current_a / 5) * (1.3 if current_a < 0 else 1)
    )
    slope_ohm = (drop_v(current_a + 1e-7) - drop_v(current_a)) / 1e-7
    assert core.resistor_slope(0.03, 5.0, 1.3, current_a) == pytest.approx(slope_ohm, rel=1e-4)


def test_resistance_is_interpolated_in_its_logarithm_and_held_past_the_table():
    cell = made_up_cell()
    cold, cool = cell.circuit.table("r0_ohm")[:2, 3]
    assert looked_up(cell, 0.6, -10.0)[1].r0_ohm == pytest.approx(np.sqrt(cold * cool))
    assert looked_up(cell, 0.6, -45.0)[1].r0_ohm == pytest.approx(cold)


def test_each_resistor_heats_with_its_own_current():
    model, circuit = looked_up(linear_cell(entropy_v_per_k=1e-4), 0.5, 25.0)
    model.branch1_a, model.branch2_a = 2.0, -1.0
    response = schema.view(Response, schema.zeros(Response))
    core.respond(circuit, model, 5.0, response)
    assert response.heat_w == pytest.approx(25 * 0.02 + 4 * 0.01 + 1 * 0.03 - 5 * 298.15 * 1e-4)


def test_steady_heat_gives_the_temperatures_of_the_two_resistances():
    cell = linear_cell(r1_ohm=0.0, r2_ohm=0.0)
    result = Simulator(cell, soc0=0.5, ambient_c=0.0).run(np.tile([5.0, -5.0], 4000), 1.0)
    assert result["surface_temperature_c"][-1] == pytest.approx(0.5 * 6.0, abs=1e-3)
    assert result["core_temperature_c"][-1] == pytest.approx(0.5 * 8.0, abs=1e-3)


def test_self_heating_raises_a_cold_cells_voltage():
    insulated = made_up_cell(thermal={"surface_to_ambient_k_per_w": 100.0})
    bathed = made_up_cell(thermal={"surface_to_ambient_k_per_w": 0.01, "core_to_surface_k_per_w": 0.01})
    warm, cold = (
        Simulator(cell, ambient_c=-20.0).run(np.full(600, 4.0), 1.0) for cell in (insulated, bathed)
    )
    assert warm["voltage_model_v"][-1] > cold["voltage_model_v"][-1] + 0.1
