import numpy as np
import pytest

from estimator.flags import Flag
from tests.bench.helpers import run, step, truth

LOAD = step("current", 30, c_rate=1, name="load")


def fault(kind, **keys):
    return {"kind": kind, "at_s": 10, **keys}


def sent(result, name):
    return result.trace.column("sample", name)


@pytest.mark.parametrize("link", ["serial", "can"])
def test_sensor_faults_reach_the_device_through_its_frames(scenario, link):
    faults = [
        fault("dropout", signal="temperature_c", duration_s=3),
        fault("stuck", signal="voltage_v", duration_s=5),
        fault("spike", signal="current_a", size=40),
        fault("lost_link", at_s=20, duration_s=4),
    ]
    result = run(scenario(LOAD, faults=faults, link=link))
    assert list(np.flatnonzero(np.isnan(sent(result, "temperature_c")))) == [10, 11, 12, 20, 21, 22, 23]
    assert len(set(sent(result, "voltage_v")[9:15])) == 1
    assert sent(result, "voltage_v")[15] < sent(result, "voltage_v")[14]
    assert list(sent(result, "current_a")[9:12]) == [3, 43, 3]
    assert result.trace.flagged(Flag.STALE_TEMPERATURE).sum() == 0


def test_values_have_the_resolution_of_the_frames(scenario):
    result = run(scenario(LOAD, link="can"))
    assert sent(result, "voltage_v") == pytest.approx(np.round(truth(result, "voltage_v"), 4), abs=1e-12)


@pytest.mark.parametrize("link", ["serial", "can"])
def test_a_corrupt_frame_is_flagged_and_never_misread(scenario, link):
    long_load = step("current", 300, c_rate=1)
    result = run(scenario(long_load, faults=[fault("corrupt", duration_s=280)], link=link))
    assert list(np.flatnonzero(result.trace.flagged(Flag.CORRUPT_INPUT))) == list(range(10, 290))
    for name in ("current_a", "voltage_v", "temperature_c"):
        assert np.nanmax(np.abs(sent(result, name) - truth(result, name))) < 0.006


def test_a_reset_forgets_what_was_learned(scenario):
    sigma = run(scenario(LOAD, faults=[fault("reset")])).trace.column("estimate", "soc_sigma")
    assert sigma[10] > 1.2 * sigma[9]


def test_the_seed_fixes_the_run(scenario):
    tables = {
        "sensors": {"voltage_v": {"noise": 0.01}},
        "faults": [fault("corrupt", duration_s=15, share=0.5)],
    }
    first, again, other = (sent(run(scenario(LOAD, seed=seed, **tables)), "voltage_v") for seed in (1, 1, 2))
    assert np.array_equal(first, again, equal_nan=True)
    assert not np.array_equal(np.isnan(first), np.isnan(other))


def test_a_fault_after_the_end_is_pointed_out(scenario):
    assert "after the end" in run(scenario(LOAD, faults=[fault("reset", at_s=31)])).notes[0]


def score(scenario, *steps, tables=None, **check):
    return run(scenario(*steps, checks=[{"name": "it", **check}], **(tables or {}))).scores[0]


@pytest.mark.parametrize(
    ("check", "value"),
    [
        ({"quantity": "discharged_ah", "statistic": "change", "during": "load"}, 0.025),
        ({"quantity": "discharged_ah", "statistic": "final", "relative": True}, 40 / 3600),
        ({"quantity": "current_a", "statistic": "mean", "from_s": 4, "to_s": 7}, 4.5),
        ({"quantity": "current_a", "statistic": "min", "from_s": 1}, 3),
        ({"quantity": "current_a", "statistic": "max"}, 6),
    ],
)
def test_values_are_measured_in_their_window(scenario, check, value):
    found = score(scenario, step("current", 5, c_rate=2), LOAD, kind="value", min=0, **check)
    assert (found.outcome, found.value) == ("pass", pytest.approx(value))


@pytest.mark.parametrize(
    ("limits", "outcome"), [({"max": 2.9}, "fail"), ({"min": 3.1}, "fail"), ({"min": 3, "max": 3}, "pass")]
)
def test_limits_decide(scenario, limits, outcome):
    assert (
        score(scenario, LOAD, kind="value", quantity="current_a", statistic="max", **limits).outcome
        == outcome
    )


@pytest.mark.parametrize(
    ("statistic", "reduce"),
    [("rms", lambda e: np.sqrt(np.mean(e**2))), ("max", np.max), ("final", lambda e: e[-1])],
)
def test_errors_are_against_the_truth(scenario, statistic, reduce):
    check = {"name": "it", "kind": "error", "statistic": statistic, "max": 0.001}
    result = run(scenario(LOAD, checks=[check], sensors={"voltage_v": {"offset": 0.05}}))
    errors = np.abs(result.trace.column("estimate", "soc") - truth(result, "soc"))
    assert result.scores[0].value == pytest.approx(reduce(errors))
    assert result.verdict == "fail"


def test_usable_energy_is_held_against_what_was_then_delivered(scenario):
    check = {"name": "it", "kind": "error", "estimate": "usable_wh", "from_s": 600, "to_s": 600, "max": 0.5}
    result = run(scenario(step("current", c_rate=1, until={"cutoff": True}), checks=[check], dt_s=10))
    delivered_wh = truth(result, "delivered_wh")
    error_wh = result.trace.column("estimate", "usable_wh")[60] - (delivered_wh[-1] - delivered_wh[60])
    assert (result.verdict, result.scores[0].value) == ("pass", pytest.approx(abs(error_wh)))


@pytest.mark.parametrize(
    ("check", "reason"),
    [
        ({"kind": "error", "from_s": 99}, "no time step"),
        ({"kind": "error", "estimate": "capacity_ah"}, "gave no capacity_ah"),
        ({"kind": "error", "estimate": "usable_ah"}, "no discharge reached its cut-off"),
    ],
)
def test_a_check_that_measures_nothing_fails(scenario, check, reason):
    found = score(scenario, LOAD, max=1e9, **check)
    assert found.outcome == "fail"
    assert reason in found.reason
