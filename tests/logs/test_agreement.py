"""Charge, voltage, the log's SOC and the clock are held against one another."""

import numpy as np
import pytest

from hil.logs.agreement import CAN_REMEDIES, checked
from hil.logs.log import Findings
from hil.logs.ordering import rechunked
from tests.logs.made import table

TIME_S = np.arange(9000.0)
CURRENT_A = np.where(TIME_S // 900 % 2, -20.0, 35.0) + 3 * np.sin(TIME_S / 7)
SOC = np.round(0.9 - np.cumsum(CURRENT_A) / 3600 / 50, 2)
SOUND = {"time_s": TIME_S, "current_a": CURRENT_A, "voltage_v": 50 + 4 * SOC - 0.01 * CURRENT_A}
WITH_SOC = SOUND | {"reference_soc": SOC}
PARKED = WITH_SOC | {"time_s": TIME_S + 40_000 * (TIME_S // 1000)}
DISCHARGE = {"time_s": TIME_S, "current_a": np.ones(9000), "voltage_v": 4.2 - TIME_S / 7000}


def on_change():
    rng = np.random.default_rng(1)
    steps_s, current_a = rng.choice([20.0, 200.0, 9000.0], 200), rng.normal(0, 2, 200)
    soc = 0.5 - np.cumsum(np.append(0, (current_a * steps_s)[:-1])) / 3600 / 200
    return {"time_s": np.cumsum(np.append(0, steps_s[:-1])), "current_a": current_a} | {
        "voltage_v": 50 + 4 * soc - 0.01 * current_a,
        "reference_soc": soc,
    }


def warnings_of(samples, rows=1000):
    findings = Findings()
    for _ in checked(rechunked([samples], rows), findings, CAN_REMEDIES):
        pass
    return findings.warnings


@pytest.mark.parametrize(
    "samples",
    [
        *(SOUND, WITH_SOC, PARKED, DISCHARGE),
        WITH_SOC | {"reference_soc": np.where(TIME_S > 5000, SOC + 0.3, SOC)},
        WITH_SOC | {"reference_soc": np.where(TIME_S % 60, np.nan, SOC)},
        WITH_SOC | {"reference_soc": np.full(9000, 0.5)},
        PARKED | {"reference_soc": SOC + 0.1 * (TIME_S // 3000 % 2)},
    ],
)
def test_a_sound_log_passes(samples):
    assert warnings_of(samples) == []


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (
            WITH_SOC | {"current_a": -CURRENT_A},
            "SOC rises on discharge, so the current may have the wrong sign",
        ),
        (SOUND | {"current_a": -CURRENT_A}, "voltage rises on discharge"),
        (WITH_SOC | {"reference_soc": 1 - SOC}, "depth of discharge"),
        (WITH_SOC | {"time_s": TIME_S / 1000}, "clock seems too short"),
        (DISCHARGE | {"time_s": TIME_S / 3600}, "clock seems too short"),
        (WITH_SOC | {"time_s": TIME_S * 1000}, "--time-unit"),
        (SOUND | {"time_s": TIME_S * 1000}, "--time-unit"),
        (DISCHARGE | {"current_a": np.full(9000, 1000.0)}, "more than such a battery holds"),
        (WITH_SOC | {"current_a": np.maximum(CURRENT_A, 0)}, "lost its sign, or one direction"),
        (WITH_SOC | {"current_a": np.zeros(9000)}, "disagree over 100%"),
        (SOUND | {"current_a": np.where(TIME_S == 77, 1677.0, CURRENT_A)}, "jumps to 1,677 A"),
        (WITH_SOC | {"reference_soc": np.where(TIME_S % 2, SOC, 0.3)}, "several batteries"),
        (SOUND | {"current_a": np.full(9000, np.nan)}, "no row has a current"),
        (on_change(), "--hold"),
        ({name: one for name, one in on_change().items() if name != "reference_soc"}, "--hold"),
    ],
)
def test_a_disagreement_is_named_wherever_the_chunks_are_cut(samples, cause):
    (warning,) = warnings_of(samples)
    assert cause in warning
    assert warnings_of(samples, 137) == [warning]


def test_hold_is_suggested_and_then_counts_the_charge(read):
    log = on_change()
    assert "--hold" in read(table(log))[1].warnings[0]
    samples, findings = read(table(log), hold=True)
    assert not findings.warnings
    charge_ah = np.trapezoid(samples["current_a"], samples["time_s"]) / 3600
    assert charge_ah == pytest.approx(200 * (0.5 - log["reference_soc"][-1]))
