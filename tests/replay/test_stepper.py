import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator import Flag, InputError
from estimator.pack import Pack
from hil.logs.hold import held
from hil.logs.log import Findings
from hil.pipeline.estimates import plausible_readings
from hil.pipeline.stepper import fixed_steps
from hil.pipeline.stretch import BLOCK_STEPS
from hil.samples import concatenate
from tests.cells import made_up_cell
from tests.replay.logs import in_chunks, samples

PLAUSIBLE = plausible_readings(made_up_cell(), Pack())


def stepped(log, dt_s=0.1, rows=10**9, max_gap_s=None):
    blocks = list(fixed_steps(in_chunks(log, rows), dt_s, max_gap_s, PLAUSIBLE))
    charge_as = sum(block.columns["current_a"][block.first == 0 :].sum() for block in blocks) * dt_s
    rests_s = [block.rest_s for block in blocks if block.rest_s]
    return concatenate(block.columns for block in blocks), charge_as, rests_s


@pytest.mark.parametrize("period_s", [0.003, 0.1, 0.25, 7.0, 25.0])
@pytest.mark.parametrize("dt_s", [0.1, 1.0, 60.0])
def test_charge_is_the_trapezoid_at_any_rate(period_s, dt_s):
    random = np.random.default_rng(0)
    time_s = 1000.0 + np.cumsum(random.uniform(0.5, 1.5, 300)) * period_s
    current_a = random.uniform(-3.0, 9.0, 300)
    _, charge_as, rests_s = stepped(samples(time_s, current_a), dt_s)
    assert charge_as == pytest.approx(np.trapezoid(current_a, time_s), rel=1e-5)
    assert rests_s == []


@pytest.mark.parametrize("start_s", [0.0, 1.7e9 + 0.03])
@pytest.mark.parametrize("rows", [1, 7, 1000])
def test_a_log_on_the_grid_passes_through_bit_for_bit(start_s, rows):
    random = np.random.default_rng(0)
    odd = [np.nan, np.nan, np.inf, -0.0, 1e9, 0.1, 1 / 3]
    log = samples(start_s + np.arange(200) * 0.1, *random.choice(odd, (3, 200)), link_flags=np.arange(200))
    steps, _, _ = stepped(log, rows=rows)
    assert steps["time_s"].tolist() == [step / 10 for step in range(200)]
    for name in log.keys() - {"time_s"}:
        assert steps[name].tobytes() == log[name].tobytes()


@pytest.mark.parametrize("period_s", [0.013, 0.1, 0.25, 3.0])
def test_voltage_stays_aligned_with_current(period_s):
    random = np.random.default_rng(0)
    time_s = np.cumsum(random.uniform(0.9, 1.1, 500)) * period_s
    current_a = random.uniform(-5.0, 15.0, 500)
    steps, _, _ = stepped(samples(time_s, current_a, 3.9 - 0.03 * current_a))
    read = ~np.isnan(steps["voltage_v"])
    assert read.sum() > 60
    assert steps["voltage_v"][read] == pytest.approx(3.9 - 0.03 * steps["current_a"][read], abs=1e-9)


@pytest.mark.parametrize("period_s", [10.0, 10.03])
def test_a_voltage_corrects_once(period_s):
    steps, charge_as, _ = stepped(samples(np.arange(11) * period_s, 2.0))
    assert np.isfinite(steps["voltage_v"]).sum() == 11
    assert (steps["current_a"] == 2.0).all()
    assert charge_as == pytest.approx(20.0 * period_s)


def _times(*stretches):
    return np.cumsum(np.concatenate([[0.0], *(np.atleast_1d(each) for each in stretches)]))


@pytest.mark.parametrize(
    ("time_s", "rests_s"),
    [
        (_times([0.01] * 500, 120.0, [0.01] * 500), [120.0]),
        (_times([10.0] * 9, 120.0, [10.0] * 9), [120.0]),
        (_times([10.0] * 9, 4000.0, 5000.0, 4000.0, [10.0] * 9), [4000.0, 5000.0, 4000.0]),
        (_times([0.1] * 50, 60.0, [0.1] * 50), []),
        (_times([0.1] * 50, [300.0] * 4, [0.1] * 50), []),
        (_times(20.0, 35.0, 60.0, 100.0, 170.0, 210.0, 280.0, 430.0, 880.0, 11.0, 30.0), []),
        (
            _times([600.0] * 3, 417.0, 0.1, 600.0, 0.4, 90.0, 0.1, 460.0, 0.2, 0.3, 700.0, 1.0, 1.0),
            [700.0],
        ),
        (_times([10.0] * 5, 300.0, 280.0, [10.0] * 5, 200.0, [10.0] * 5), [300.0, 280.0, 200.0]),
        (_times(0.0, [600.0, 0.0] * 5), []),
    ],
)
def test_a_key_off_is_told_from_slow_logging(time_s, rests_s):
    steps, charge_as, found_s = stepped(samples(time_s, 2.0), rows=3)
    assert found_s == pytest.approx(rests_s)
    assert charge_as == pytest.approx(2.0 * (time_s[-1] - sum(rests_s)))
    assert len(steps["time_s"]) == round((time_s[-1] - sum(rests_s)) / 0.1) + len(rests_s) + 1


def test_max_gap_overrides_the_judgement():
    log = samples(_times([1.0] * 5, 30.0, [1.0] * 5, 3600.0, [1.0] * 5), 1.0)
    assert stepped(log, max_gap_s=10.0)[2] == [30.0, 3600.0]
    assert stepped(log, max_gap_s=4000.0)[2] == []


def test_both_sides_of_a_step_may_share_a_time_stamp():
    _, charge_as, _ = stepped(samples([0.0, 30.0, 30.0, 60.0, 60.0, 90.0], [0.0, 0.0, 5.0, 5.0, 0.0, 0.0]))
    assert charge_as == pytest.approx(150.0)


def test_signals_logged_on_separate_rows_lose_no_charge():
    time_s = np.arange(41) * 5.0
    current_a = np.where(np.arange(41) % 2, np.nan, 2.0)
    steps, charge_as, _ = stepped(samples(time_s, current_a, np.where(np.isnan(current_a), 3.7, np.nan)))
    assert charge_as == pytest.approx(400.0)
    assert np.isfinite(steps["voltage_v"]).sum() == 20


def test_a_dead_current_sensor_is_not_bridged():
    time_s = np.arange(100.0)
    steps, _, _ = stepped(samples(time_s, np.where((time_s > 30) & (time_s < 60), np.nan, 2.0)))
    assert np.isnan(steps["current_a"]).tolist() == [30.0 < time < 60.0 for time in steps["time_s"]]


def test_a_wild_reading_is_flagged_and_not_averaged_in():
    log = samples(np.arange(101) * 0.01, 2.0)
    log["voltage_v"][35], log["current_a"][55] = 0.0, 3276.7
    steps, _, _ = stepped(log)
    assert steps["voltage_v"] == pytest.approx(3.7)
    assert steps["current_a"] == pytest.approx(2.0)
    assert steps["link_flags"][[4, 6]].tolist() == [Flag.IMPLAUSIBLE_VOLTAGE, Flag.IMPLAUSIBLE_CURRENT]


@pytest.mark.parametrize("period_s", [0.01, 0.13, 1.0, 1.03])
@pytest.mark.parametrize(
    ("name", "wild"),
    [("current_a", 3276.7), ("voltage_v", 0.0), ("cell_max_v", 65.535), ("temperature_min_c", -273.0)],
)
def test_a_failed_sensor_is_passed_on_and_not_smoothed_over(period_s, name, wild):
    time_s = np.arange(0.0, 20.0, period_s)
    log = samples(time_s, 2.0, cell_max_v=3.7, temperature_min_c=20.0)
    log[name][(time_s > 9.9) & (time_s < 11.9)] = wild
    steps, _, _ = stepped(log)
    during = steps[name][(steps["time_s"] > 10.35) & (steps["time_s"] < 11.55)]
    assert set(during[~np.isnan(during)]) == {wild}


@pytest.mark.parametrize("rows", [1, 1000])
@pytest.mark.parametrize("shift_s", [0.0, 0.3])
def test_a_held_voltage_is_measured_once_and_under_its_own_current(rows, shift_s):
    current_a = np.array([1.0, 5.0, -2.0, 3.0, 0.0])
    log = samples([0.0, 500.0 + shift_s, 620.0, 4000.0 + shift_s, 4100.0], current_a, 3.8 - 0.02 * current_a)
    steps, _, rests_s = stepped(concatenate(held([log], Findings())), 1.0, rows)
    read = np.flatnonzero(~np.isnan(steps["voltage_v"]))[:4]
    assert steps["time_s"][read] == pytest.approx(np.ceil(log["time_s"][:4]) + np.array([0, 1, 1, 1]))
    assert steps["voltage_v"][read] == pytest.approx(3.8 - 0.02 * steps["current_a"][read])
    assert rests_s == []


@pytest.mark.parametrize("period_s", [0.013, 0.1, 0.25, 3.0])
def test_a_held_voltage_stays_aligned_with_current(period_s):
    random = np.random.default_rng(0)
    time_s = np.cumsum(random.uniform(0.9, 1.1, 500)) * period_s
    current_a = random.uniform(-5.0, 15.0, 500)
    log = concatenate(held([samples(time_s, current_a, 3.9 - 0.03 * current_a)], Findings()))
    steps = {name: column[2:-1] for name, column in stepped(log, rows=7)[0].items()}
    read = ~np.isnan(steps["voltage_v"])
    assert 60 < read.sum() <= 500
    assert steps["voltage_v"][read] == pytest.approx(3.9 - 0.03 * steps["current_a"][read], abs=1e-9)


def test_a_slow_log_comes_in_bounded_blocks():
    blocks = list(fixed_steps([samples(np.arange(0.0, 3000.0, 60.0), 1.0)], 0.01))
    assert max(len(block.columns["time_s"]) for block in blocks) == BLOCK_STEPS


def test_too_many_steps_are_refused_at_once():
    with pytest.raises(InputError, match=r"10\^10 steps"):
        list(fixed_steps([samples([0.0, 2e9], 1.0)], 0.1, max_gap_s=1e12))


ROW = st.tuples(
    st.sampled_from([0.0, 0.5, 0.5, 0.5, 0.2, 1.0, 3.0, 70.0, 100.0, 2000.0]),
    st.sampled_from([np.nan, np.nan, np.inf, 0.0, 1.0, -2.5]),
    st.sampled_from([np.nan, 0.0, 3.6, 3.9]),
)


@settings(max_examples=300)
@given(st.lists(ROW, min_size=1, max_size=30), st.integers(1, 5))
def test_chunk_size_changes_nothing(rows, size):
    interval_s, current_a, voltage_v = np.array(rows).T
    log = samples(np.cumsum(interval_s), current_a, voltage_v, reference_soc=voltage_v)
    (whole, _, whole_rests_s), (cut, _, cut_rests_s) = stepped(log, 0.5), stepped(log, 0.5, size)
    assert cut_rests_s == whole_rests_s
    assert (np.diff(whole["time_s"]) > 0).all()
    for name in whole:
        np.testing.assert_array_equal(cut[name], whole[name], name)
