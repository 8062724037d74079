import itertools

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy import stats

from estimator import schema
from estimator.core import belief, filter, full_start
from estimator.core.circuit import advance_circuit, respond, series_slope
from estimator.core.model import copy_model
from estimator.core.state import (
    BRANCH2,
    DEPLETION,
    HYSTERESIS,
    LOAD_ERROR,
    OFFSET,
    RESISTANCE,
    SOC,
    STATES,
    TABLE_ERROR,
    Model,
)
from estimator.core.tables import look_up
from tests.cells import made_up_cell
from tests.core.rig import covariance, opened, under_way

LOAD_A = 2.0
# Constant over SOC, as the filter leaves the resistances' slope over SOC out on purpose.
CIRCUIT = {
    "r0_ohm": 0.03,
    "r1_ohm": 0.01,
    "r2_ohm": 0.02,
    "knee2_a": 2.0,
    "lag2_per_a": 0.01,
    "ohmic_share": 0.4,
}
CELL = made_up_cell(circuit=CIRCUIT, ocv={"soc": [0.0, 1.0], "voltage_v": [3.0, 4.2]})
MEMBERS = {
    SOC: "soc",
    BRANCH2: "branch2_a",
    HYSTERESIS: "hysteresis",
    DEPLETION: "depletion",
    RESISTANCE: "resistance_scale",
}


def displaced(state, error):
    model = schema.view(Model, schema.zeros(Model))
    copy_model(state.model, model)
    for index, name in MEMBERS.items():
        setattr(model, name, getattr(model, name) + error[index])
    return model


def voltage(parameters, state, error):
    """The measurement function, at the estimate plus `error`."""
    model = displaced(state, error)
    # The fast branch is not a state, and is taken to have settled on the offset.
    model.branch1_a -= error[OFFSET]
    look_up(parameters.tables, model, state.spare)
    respond(
        state.spare,
        model,
        state.sensors.current.value - state.filter.offset_a - error[OFFSET],
        state.response,
    )
    sigmas_v = np.array([state.filter.table_sigma_v, state.filter.load_sigma_v])
    return state.response.voltage_v + sigmas_v @ error[[TABLE_ERROR, LOAD_ERROR]]


def differences(function):
    return np.array([(function(1e-6 * unit) - function(-1e-6 * unit)) / 2e-6 for unit in np.eye(STATES)]).T


def test_the_measurement_jacobian_matches_finite_differences():
    parameters, state = opened(under_way(CELL))
    expected = differences(lambda error: voltage(parameters, state, error))
    voltage(parameters, state, np.zeros(STATES))
    filter.linearise(state, state.response.drop_v)
    assert state.filter.row == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_the_series_slope_matches_finite_differences():
    _, state = opened(under_way(CELL))
    drops_v = []
    for load_a in (LOAD_A - 1e-6, LOAD_A + 1e-6):
        respond(state.circuit, state.model, load_a, state.response)
        drops_v.append(state.response.drop_v)
    assert series_slope(state.circuit, LOAD_A) == pytest.approx(np.diff(drops_v)[0] / 2e-6, rel=1e-6)


def transition(estimator):
    """The matrix that `predict` applies to the filter's mean, over one second of the load."""
    parameters, state = opened(estimator)
    saved, columns = estimator.save_state(), []
    for unit in np.eye(STATES):
        state.filter.gap[:] = unit
        state.window.charge_as = state.window.throughput_as = LOAD_A
        filter.predict(parameters, state, 1.0)
        columns.append(state.filter.gap.copy())
        estimator.restore_state(saved)
    return np.array(columns).T


def test_the_transition_jacobian_matches_finite_differences():
    estimator = under_way(CELL)
    parameters, state = opened(estimator)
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
    estimator = under_way(CELL)
    parameters, state = opened(estimator)
    state.model.hysteresis = -1.0
    # Two units of travel bring any state to the end.
    travel_s = 2.0 * 3600.0 * parameters.capacity_ah / (parameters.hysteresis_rate * LOAD_A)
    assert transition(estimator)[HYSTERESIS, HYSTERESIS] ** travel_s < 0.05


def test_predict_and_update_agree_with_filterpy():
    estimator = under_way(CELL)
    parameters, state = opened(estimator)
    oracle = ExtendedKalmanFilter(dim_x=STATES, dim_z=1)
    oracle.x, oracle.P, oracle.F = state.filter.gap.copy(), covariance(state).copy(), transition(estimator)
    oracle.Q = np.zeros((STATES, STATES))
    oracle.predict()
    state.window.charge_as = state.window.throughput_as = LOAD_A
    filter.predict(parameters, state, 1.0)
    noise = covariance(state) - oracle.P
    assert noise == pytest.approx(np.diag(np.diag(noise)), abs=1e-14)
    assert (np.diag(noise) >= -1e-15).all()
    oracle.P += noise

    jacobian = differences(lambda error: voltage(parameters, state, error))[None, :]
    predicted_v = voltage(parameters, state, np.zeros(STATES))
    drop_v = state.response.drop_v
    filter.correct(parameters, state, 0.004, drop_v, 1.0)
    oracle.R = np.array([[filter.noise_variance(parameters, state, drop_v, 1.0)]])
    oracle.update(np.array([predicted_v + 0.004]), lambda x: jacobian, lambda x: predicted_v + jacobian @ x)
    assert state.filter.gap == pytest.approx(oracle.x, rel=1e-5, abs=1e-10)
    assert covariance(state) == pytest.approx(oracle.P, rel=1e-5, abs=1e-12)


def conditioned(mean, whole, rows, values, noise):
    """A Gaussian's mean and covariance after measuring `rows @ x` as `values`."""
    gain = np.linalg.solve(rows @ whole @ rows.T + noise, rows @ whole).T
    return mean + gain @ (values - rows @ mean), whole - gain @ rows @ whole


@pytest.mark.parametrize(("full_odds", "start_soc"), [(0.0, 0.99), (0.7, 0.99), (1.0, 0.97), (1.0, 1.01)])
def test_the_estimate_is_the_mixture_of_the_priors(full_odds, start_soc):
    parameters, state = opened(under_way(CELL, 1500))
    tuning, model, kept = parameters.tuning, state.model, state.filter
    kept.gap[OFFSET] += 0.02
    mean, whole = kept.gap.copy(), covariance(state).copy()
    mean[[SOC, OFFSET, DEPLETION]] += [model.soc, kept.offset_a, model.depletion - 1.0]

    # The starting SOC, as a linear function of the states.
    drawn, whole_as = start_soc - model.soc, 3600.0 * parameters.capacity_ah
    kept.full_odds, kept.counted_s = full_odds, 1500.0
    kept.counted_as = drawn * whole_as / model.depletion + 1500.0 * kept.offset_a
    to_start = np.zeros((1, STATES))
    to_start[0, [SOC, OFFSET, DEPLETION]] = 1.0, -1500.0 * model.depletion / whole_as, drawn / model.depletion
    if_full = 1.0 - start_soc + to_start @ (mean - kept.gap)
    full_noise = np.array([[full_start.FULL_SIGMA**2]])

    pair = np.eye(STATES)[[OFFSET, DEPLETION]]
    wide = np.array([tuning.fault_offset_sigma_a, tuning.aged_capacity_sigma]) ** 2
    narrow = np.array([tuning.offset_sigma_a, tuning.capacity_sigma]) ** 2
    wide_chance = np.array([tuning.fault_chance, tuning.aged_chance])
    cases = []
    for narrowed in map(np.array, itertools.product([False, True], repeat=2)):
        noise = np.diag(np.where(narrowed, 1 / (1 / narrow - 1 / wide), 1e5 * wide))
        total = pair @ whole @ pair.T + noise
        weight = stats.multivariate_normal.pdf(pair @ mean * np.sqrt(belief.TEMPERING), cov=total)
        weight /= stats.multivariate_normal.pdf([0, 0], cov=np.diag(wide) + noise)
        weight *= np.where(narrowed, 1 - wide_chance, wide_chance).prod()
        own, spread = conditioned(mean, whole, pair, 0.0, noise)
        full, full_spread = conditioned(own, spread, to_start, if_full, full_noise)
        excess = (to_start @ own - if_full).item()
        start = stats.norm(scale=np.sqrt(to_start @ spread @ to_start.T + full_noise).item())
        cases.append((weight * full_odds * start.pdf(excess), full[SOC], full_spread[SOC, SOC]))
        if excess > 0.0 and full_odds > 0.0:
            weight, own = weight * start.pdf(excess) / start.pdf(0.0), full
        cases.append((weight, own[SOC], spread[SOC, SOC]))
    weights, socs, variances = np.array(cases).T
    soc = np.average(socs, weights=weights)
    variance = np.average(variances + (socs - soc) ** 2, weights=weights)

    belief.weigh(parameters, state)
    assert model.soc == pytest.approx(soc, abs=1e-6)
    assert kept.soc_sigma == pytest.approx(np.hypot(np.sqrt(variance), belief.MIN_SOC_SIGMA), rel=1e-3)
