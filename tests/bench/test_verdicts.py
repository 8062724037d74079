"""A test that measured nothing must not pass."""

import math
from types import SimpleNamespace

import pytest

import cellgauge
from estimator.flags import Flag
from tests.bench.helpers import step

REST = step("rest", 200)
HIGH = {"kind": "force", "name": "high", "signal": "voltage_v", "value": 4.5, "at_s": 50, "duration_s": 20}


def checked(scenario, method, check, faults=(HIGH,), **options):
    path = scenario(REST, checks=[{"name": "it", **check}], faults=list(faults))
    return cellgauge.bench(path, SimpleNamespace(step=method), **options).checks[0]


@pytest.mark.parametrize(
    "check",
    [
        {"kind": "error", "statistic": "max", "max": 0.02},
        {"kind": "error", "statistic": "final", "max": 0.02},
        {"kind": "coverage", "min": 0.95},
        {"kind": "flag", "flag": "stale_voltage", "max": 0},
        {"kind": "value", "quantity": "charge_power_w", "statistic": "max", "max": 0},
        {"kind": "latency", "max": 100},
    ],
)
@pytest.mark.parametrize(("until_s", "outcome"), [(10, "fail"), (150, "fail"), (200, "pass")])
def test_a_check_needs_its_estimate_for_most_of_its_window(scenario, check, until_s, outcome):
    def fading(time_s):
        good = {"soc": 0.8, "soc_sigma": 0.01, "flags": 0, "charge_power_w": 0}
        return good if time_s <= until_s else dict.fromkeys(good, math.nan)

    assert checked(scenario, fading, check).outcome == outcome


def test_a_final_error_needs_the_final_estimate(scenario):
    check = {"kind": "error", "statistic": "final", "max": 0.02}
    assert "at the end" in checked(scenario, lambda time_s: 0.8 if time_s < 199 else None, check).reason


def test_the_summary_says_how_much_its_errors_leave_out(scenario):
    device = SimpleNamespace(step=lambda time_s: 0.8 if time_s <= 50 else None)
    assert cellgauge.bench(scenario(REST), device).summary.soc_missing == 150 / 201


def closing(*spans):
    def method(time_s):
        closed = any(start <= time_s < end for start, end in spans)
        return {"soc": 0.8, "charge_power_w": 0 if closed else 9, "flags": Flag.VOLTAGE_LIMIT * closed}

    return method


CLOSES = {"kind": "reaction", "during": "high", "estimate": "charge_power_w", "at_most": 0, "max": 5}
REOPENS = {"kind": "reaction", "after": "high", "estimate": "charge_power_w", "above": 0, "max": 5}
FLAGS = {"kind": "reaction", "during": "high", "flag": "voltage_limit", "max": 5}
BOUND = {"kind": "value", "during": "high", "quantity": "charge_power_w", "statistic": "max", "max": 0}


@pytest.mark.parametrize(
    ("check", "spans", "outcome", "value"),
    [
        (CLOSES, [(53, 74)], "pass", 3),
        (FLAGS, [(53, 74)], "pass", 3),
        (REOPENS, [(53, 74)], "pass", 4),
        (CLOSES, [(56, 74)], "fail", 6),
        (CLOSES, [(50, 55), (60, 74)], "fail", 10),
        (CLOSES, [(50, 65)], "fail", None),
        (CLOSES, [], "fail", None),
        (CLOSES, [(0, 999)], "fail", None),
        (REOPENS, [], "fail", None),
        (REOPENS, [(50, 999)], "fail", None),
        (BOUND, [(53, 74)], "fail", 9),
        (BOUND | {"settle_s": 3}, [(53, 74)], "pass", 0),
    ],
)
def test_limits_are_bounded_and_reactions_timed(scenario, check, spans, outcome, value):
    found = checked(scenario, closing(*spans), check)
    assert (found.outcome, found.value) == (outcome, value)


def test_a_fault_that_the_link_cannot_carry_is_skipped_and_counted(scenario):
    faults = [HIGH | {"signal": "cell_max_v"}]
    path = scenario(
        REST, checks=[{"name": "it", **CLOSES}], faults=faults, signals=["current_a", "cell_max_v"]
    )
    result = cellgauge.bench(path)
    assert (result.checks[0].outcome, result.checks[0].reason) == (
        "skipped",
        "this link cannot carry cell_max_v",
    )
    assert (result.verdict, result.reason) == ("fail", "every check was skipped, so nothing was tested.")


def test_a_forced_reading_is_counted_from_the_cells_limit(scenario):
    fault = HIGH | {"from_limit": "max_voltage_v", "value": 0.1}
    sent = cellgauge.bench(scenario(REST, faults=[fault], pack="3s")).trace["voltage_v"]
    assert sent[50:70].to_list() == pytest.approx([3 * 4.3] * 20)


def failed(result):
    return [check.name for check in result.checks if check.outcome == "fail"]


@pytest.mark.parametrize("battery", [{}, {"plant_cell": "lfp:280Ah", "pack": "16s2p", "set": "link=direct"}])
def test_protection_passes_with_the_built_in_estimator(battery):
    assert {check.outcome for check in cellgauge.bench("protection", **battery).checks} == {"pass"}


def test_protection_fails_a_device_that_ignores_cell_voltages():
    class PackOnly:
        def __init__(self):
            self.gauge = cellgauge.Estimator("lg-hg2", dt_s=1.0)

        def step(self, current_a, voltage_v, temperature_c):
            return self.gauge.step(current_a, voltage_v, temperature_c)

    names = failed(cellgauge.bench("protection", PackOnly))
    assert {"Cell high: charge closes, s", "Cell low: discharge closes, s"} < set(names)
    assert all(name.startswith("Cell ") for name in names)


def test_protection_fails_a_device_that_never_offers_power():
    closed = {"soc": 0.6, "charge_power_w": 0, "discharge_power_w": 0, "flags": 0}
    assert len(failed(cellgauge.bench("protection", SimpleNamespace(step=lambda: closed)))) >= 30


def test_a_flag_that_the_map_cannot_carry_is_not_taken_as_clear(scenario):
    check = {"kind": "flag", "flag": "poor_fit", "max": 0}
    assert "cannot carry poor_fit" in checked(scenario, closing(), check, signals="cellgauge").reason
