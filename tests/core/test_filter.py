"""The filter's algebra, against finite differences, filterpy and Gaussian conditioning."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy import stats

from estimator import schema, sweeps
from estimator.core import correct, kalman, mixture, predict
from estimator.core.circuit import advance_circuit, respond, series_slope
from estimator.core.model import copy_model
from estimator.core.state import (
    BRANCH2,
    HYSTERESIS,
    INVERSE_SOH,
    LOAD_ERROR,
    LOST_LITHIUM,
    OFFSET,
    RESISTANCE,
    SOC,
    STATES,
    TABLE_ERROR,
    Model,
)
from estimator.core.tables import energy_at, look_up, ocv_at
from tests.cells import made_up_cell
from tests.core.rig import covariance, opened, under_way

LOAD_A = 2.0
# Constant over SOC, as the filter leaves the resistances' slope over SOC out on purpose.
CIRCUIT = {"r0_ohm": 0.03, "r1_ohm": 0.01, "r2_ohm": 0.02, "knee2_a": 2.0, "ohmic_share": 0.4}
CELL = made_up_cell(circuit=CIRCUIT, ocv={"soc": [0.0, 1.0], "voltage_v": [3.0, 4.2], "anode_v": [0.3, 0.1]})
MEMBERS = {
    SOC: "soc",
    BRANCH2: "branch2_a",
    HYSTERESIS: "hysteresis",
    RESISTANCE: "resistance_scale",
    INVERSE_SOH: "inverse_soh",
    LOST_LITHIUM: "lost_lithium",
}


def displaced(state, error):
    model = schema.view(Model, schema.zeros(Model))
    copy_model(state.model, model)
    for index, name in MEMBERS.items():
        setattr(model, name, getattr(model, name) + error[index])
    return model


def voltage(parameters, state, error):
    """The measurement function, at the estimate plus `error`."""
    model, correction = displaced(state, error), state.filter.correction
    # The fast branch is not a state, and is taken to have settled on the offset.
    model.branch1_a -= error[OFFSET]
    look_up(parameters.tables, model, state.spare)
    respond(state.spare, model, state.filter.sampled_a - error[OFFSET], state.response)
    sigmas_v = np.array([correction.table_sigma_v, correction.load_sigma_v])
    return state.response.voltage_v + sigmas_v @ error[[TABLE_ERROR, LOAD_ERROR]]


def differences(function):
    return np.array([(function(1e-6 * unit) - function(-1e-6 * unit)) / 2e-6 for unit in np.eye(STATES)]).T


def ready_to_correct(residual_v=0.004):
    """An estimator whose correction has one second of the load, and one voltage."""
    estimator = under_way(CELL)
    parameters, state = opened(estimator)
    look_up(parameters.tables, state.model, state.circuit)
    voltage(parameters, state, np.zeros(STATES))
    sums = state.filter.correction.sums
    sums.duration_s, sums.charge_as, sums.throughput_as, sums.missed_a2s2 = 1.0, LOAD_A, LOAD_A, 0.0
    sums.voltages, sums.residual_v, sums.drop_v = 1.0, residual_v, state.response.drop_v
    sums.drop_v2, sums.product_v2 = sums.drop_v**2, sums.drop_v * residual_v
    correct.prepare_correction(parameters, state)
    return estimator, parameters, state


def test_the_measurement_jacobian_matches_finite_differences():
    _, parameters, state = ready_to_correct()
    expected = differences(lambda error: voltage(parameters, state, error))
    state.filter.as_fitted.mean[:], state.filter.as_fitted.pull_per_a = 0.0, 0.0
    correct.correct(parameters, state, state.filter.as_fitted)
    actual = state.filter.correction.jacobian
    assert actual[:LOST_LITHIUM] == pytest.approx(expected[:LOST_LITHIUM], rel=1e-4, abs=1e-9)
    # This slope is a chord, which looks ahead to the knee.
    assert actual[LOST_LITHIUM] == pytest.approx(expected[LOST_LITHIUM], abs=0.005)


def test_the_series_slope_matches_finite_differences():
    _, state = opened(under_way(CELL))
    drops_v = []
    for load_a in (LOAD_A - 1e-6, LOAD_A + 1e-6):
        respond(state.circuit, state.model, load_a, state.response)
        drops_v.append(state.response.drop_v)
    assert series_slope(state.circuit, LOAD_A) == pytest.approx(np.diff(drops_v)[0] / 2e-6, rel=1e-6)


def transition(estimator):
    """The matrix that `predict` applies to a hypothesis's mean."""
    parameters, state = opened(estimator)
    saved, columns = estimator.save_state(), []
    for unit in np.eye(STATES):
        state.filter.as_fitted.mean[:] = unit
        predict.predict(parameters, state, state.filter.as_fitted)
        columns.append(state.filter.as_fitted.mean.copy())
        estimator.restore_state(saved)
    return np.array(columns).T


def test_the_transition_jacobian_matches_finite_differences():
    estimator, parameters, state = ready_to_correct()
    state.model.hysteresis = 0.3

    def advanced(error):
        model = displaced(state, error)
        advance_circuit(parameters, state.circuit, model, LOAD_A - error[OFFSET], 1.0)
        return np.array([model.soc, model.branch2_a, model.hysteresis])

    expected, actual = differences(advanced), transition(estimator)
    assert actual[SOC] == pytest.approx(expected[0], rel=1e-4, abs=1e-9)
    assert actual[BRANCH2] == pytest.approx(expected[1], rel=1e-4, abs=1e-9)
    assert actual[HYSTERESIS, HYSTERESIS] == pytest.approx(expected[2, HYSTERESIS])


def test_the_hysteresis_forgets_its_error_only_against_an_end():
    estimator, parameters, state = ready_to_correct()
    state.model.hysteresis = -1.0
    # Two units of travel bring any state to the end.
    travel_s = 2.0 * 3600.0 * parameters.capacity_ah / (parameters.hysteresis_rate * LOAD_A)
    assert transition(estimator)[HYSTERESIS, HYSTERESIS] ** travel_s < 0.05


@pytest.mark.parametrize(("target", "source"), [(1, 4), (4, 1)])
def test_coupling_two_states_is_the_matrix_product(target, source):
    root = np.random.default_rng(0).normal(size=(6, 6))
    whole, change = root @ root.T, np.eye(6)
    change[target, source] = 0.7
    mean, lower = np.arange(6.0), whole[np.tril_indices(6)]
    kalman.couple(mean, lower, 6, target, source, 0.7)
    assert mean == pytest.approx(change @ np.arange(6.0))
    assert lower == pytest.approx((change @ whole @ change.T)[np.tril_indices(6)])


def test_predict_and_update_agree_with_filterpy():
    estimator, parameters, state = ready_to_correct()
    own, correction = state.filter.as_fitted, state.filter.correction
    own.mean[:], own.pull_per_a, correction.novelty = 0.0, 0.0, 1.0
    oracle = ExtendedKalmanFilter(dim_x=STATES, dim_z=1)
    oracle.x, oracle.P, oracle.F = np.zeros(STATES), covariance(own), transition(estimator)
    oracle.Q = np.zeros((STATES, STATES))
    oracle.predict()
    predict.predict(parameters, state, own)
    assert np.linalg.eigvalsh(covariance(own) - oracle.P).min() > -1e-14

    oracle.P, oracle.R = covariance(own), np.array([[correction.noise_v2]])
    correct.correct(parameters, state, own)
    jacobian = correction.jacobian[None, :].copy()
    oracle.update(np.array([0.004]), lambda x: jacobian, lambda x: jacobian @ x)
    assert own.mean == pytest.approx(oracle.x, rel=1e-6, abs=1e-12)
    assert covariance(own) == pytest.approx(oracle.P, rel=1e-6, abs=1e-14)


def test_an_outlier_pulls_only_as_hard_as_one_at_the_threshold():
    moves = []
    for innovation in (3.0, 300.0):
        mean = np.zeros(1)
        kalman.update(mean, np.array([0.5]), 1, np.array([0.5]), innovation, 1.0, 1, 0.0)
        moves.append(mean[0])
    assert moves == pytest.approx([1.5, 1.5])


def test_the_estimate_is_the_mixture_of_every_hypothesis_with_a_sound_and_a_faulty_sensor(monkeypatch):
    parameters, state = opened(under_way(CELL, 1500))
    tuning, bank = parameters.tuning, state.filter
    bank.full_parent = 0
    bank.as_fitted.mean[OFFSET] += 0.02
    wide, narrow = tuning.fault_offset_sigma_a**2, tuning.offset_sigma_a**2
    noise = 1 / (1 / narrow - 1 / wide)
    second = mixture.SECOND_FAULT_CHANCE * tuning.fault_chance
    wear = mixture.log_odds_of_wear(parameters, state)
    bank.knee_log_weight = -100.0
    cases = []
    for own, chance, log_odds in (
        (bank.as_fitted, tuning.fault_chance, 0.0),
        (bank.different, second, mixture.EVEN_FADE_SHARE * wear),
        (bank.worn, second, wear),
    ):
        whole, offset_a = covariance(own), bank.offset_a + own.mean[OFFSET]
        weight, soc = np.exp(own.log_weight + log_odds), state.model.soc + own.mean[SOC]
        total = whole[OFFSET, OFFSET] + noise
        sound = stats.norm.pdf(offset_a * np.sqrt(mixture.SENSOR_TEMPERING), scale=np.sqrt(total))
        sound /= stats.norm.pdf(0.0, scale=np.sqrt(wide + noise))
        gain = whole[SOC, OFFSET] / total
        cases.append((weight * chance, soc, whole[SOC, SOC]))
        cases.append(
            (weight * (1 - chance) * sound, soc - gain * offset_a, whole[SOC, SOC] - gain**2 * total)
        )
    weights, socs, variances = np.array(cases).T
    soc = np.average(socs, weights=weights)

    monkeypatch.setattr(mixture, "MERE_SUSPICION", 0.0)
    mixture.mix_hypotheses(parameters, state)
    assert state.model.soc == pytest.approx(soc, abs=1e-9)
    sigma = np.sqrt(np.average(variances + (socs - soc) ** 2, weights=weights))
    assert mixture.mixed_sigma(parameters, bank, SOC) == pytest.approx(sigma, rel=1e-6)


@pytest.mark.parametrize("lost", [0.0, 0.2])
def test_the_energy_is_the_integral_of_the_aged_ocv(lost):
    tables = opened(under_way(made_up_cell(), 5))[0].tables
    socs = np.linspace(0.0, 0.7, 701)
    expected = np.trapezoid([ocv_at(tables, soc, lost) for soc in socs], socs)
    assert energy_at(tables, 0.7, lost) == pytest.approx(expected, rel=1e-5)


def test_the_generated_sweeps_are_up_to_date():
    assert sweeps.PATH.read_text(encoding="utf-8") == sweeps.source()
