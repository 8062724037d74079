"""Each maker's export, written from the same made-up test."""

from datetime import datetime, timedelta

import numpy as np
import pytest
import scipy.io

from estimator.errors import InputError
from hil.logs import open_log
from tests.logs.made import CLEAN, CURRENT_A, TEMPERATURE_C, TIME_S, VOLTAGE_V, assert_clean, clock, table

STEPS_AH = np.append(0.0, CURRENT_A[1:] * np.diff(TIME_S) / 3600)
DISCHARGED_AH = np.cumsum(STEPS_AH)
CHARGE_AH, DISCHARGE_AH = np.cumsum(np.maximum(-STEPS_AH, 0)), np.cumsum(np.maximum(STEPS_AH, 0))
IN_STEP_AH = np.cumsum(STEPS_AH.reshape(8, 10), axis=1).ravel()
DATES = [f"{datetime(2024, 3, 4, 9) + timedelta(seconds=x):%m/%d/%Y %I:%M:%S %p}" for x in TIME_S]
STATES = np.where(CURRENT_A > 0, "D", "C")

EXPORTS = {
    "Arbin": table(
        {"Data_Point": range(80), "Test_Time": TIME_S, "Current": -CURRENT_A, "Voltage": VOLTAGE_V}
        | {"Charge_Capacity": CHARGE_AH, "Discharge_Capacity": DISCHARGE_AH}
        | {"Aux_Temperature(°C)_1": "-9999", "Aux_Temperature(°C)_2": TEMPERATURE_C}
    ),
    "Maccor in minutes": "Today's Date\t03/04/2024\n"
    + table(
        {
            "Rec": range(80),
            "TestTime": TIME_S / 60,
            "Cap. [Ah]": abs(IN_STEP_AH),
            "Current [A]": abs(CURRENT_A),
        }
        | {"Voltage [V]": VOLTAGE_V, "Md": STATES, "DPT Time": DATES, "Temp 1": TEMPERATURE_C, "Temp 2": "0"},
        "\t",
    ),
    "Maccor in milliamps": table(
        {"Rec#": range(80), "Cyc#": "0", "TestTime": [f"  0d {clock(x)}" for x in TIME_S]}
        | {"mAmp-hr": 1000 * abs(IN_STEP_AH), "mAmps": -1000 * CURRENT_A, "Volts": 1000 * VOLTAGE_V}
        | {"State": STATES, "Temp 1": TEMPERATURE_C},
        "\t",
    ),
    "Neware": "Cycle Index,Chg. Cap.(mAh),DChg. Cap.(mAh)\n,Step Index,Step Type,Step Time,Oneset Volt.(V)\n"
    + table(
        {",,DataPoint": [f",,{row}" for row in range(80)], "Time": [clock(x % 45) for x in TIME_S]}
        | {"Total Time": [clock(x) for x in TIME_S], "Current(mA)": -1000 * CURRENT_A}
        | {"Voltage(V)": VOLTAGE_V, "Capacity(mAh)": 1000 * abs(IN_STEP_AH), "T1(℃)": TEMPERATURE_C},
        between="1,50,60\n,1,CC Chg,0:00:45,0:00:00,1,2,3,4\n",
    ),
    "BioLogic": "EC-Lab ASCII FILE\nNb header lines : 4\n\n"
    + table(
        {"mode": "1", "ox/red": "0", "time/s": TIME_S, "Ewe/V": VOLTAGE_V, "<I>/mA": -1000 * CURRENT_A}
        | {"(Q-Qo)/mAh": -1000 * DISCHARGED_AH, "Temperature/°C": TEMPERATURE_C},
        "\t",
    ).replace(".", ","),
    "Basytec": "~Resultfile\n~\n"
    + table(
        {
            "~Time[h]": TIME_S / 3600,
            "DataSet": range(80),
            "DateTime": "04.03.2024 09:00:00",
            "Command": "Table",
        }
        | {"U[V]": VOLTAGE_V, "I[A]": -CURRENT_A, "Ah[Ah]": -DISCHARGED_AH, "T1[°C]": TEMPERATURE_C},
        " ",
    ),
    "Novonix": "[Summary]\nCell: 1\n[End Summary]\n[Data]\n"
    + table(
        {"Run Time (h)": TIME_S / 3600, "Current (A)": -CURRENT_A, "Potential (V)": VOLTAGE_V}
        | {
            "Capacity (Ah)": -DISCHARGED_AH,
            "Circuit Temperature (°C)": "31",
            "Temperature (°C)": TEMPERATURE_C,
        }
    ),
    "Digatron": "Nominal Voltage, 3.7\n\0\n"
    + table(
        {"Prog Time": [clock(x + 7200) for x in TIME_S], "Step Time": "0:00:01", "Voltage": VOLTAGE_V}
        | {"Current": -CURRENT_A, "Temperature": TEMPERATURE_C, "Capacity": -IN_STEP_AH},
        between=",,[V],[A],[C],[Ah]\n",
    ),
    "Battery Data Format": table(
        {"Test Time / s": TIME_S, "Current / A": -CURRENT_A, "Voltage / V": VOLTAGE_V}
        | {"Surface Temperature / degC": TEMPERATURE_C, "Net Capacity / Ah": -DISCHARGED_AH}
    ),
}


@pytest.mark.parametrize("maker", EXPORTS)
def test_export(save, maker):
    log = open_log(save(EXPORTS[maker]))
    samples = log.read()
    assert log.format.startswith(maker.partition(" in ")[0])
    assert_clean(samples)
    np.testing.assert_allclose(samples["discharged_ah"], DISCHARGED_AH, atol=1e-9)
    assert not log.findings.warnings


def test_bitrode_current_holds_for_the_interval_before_its_stamp(read):
    rows = [(1, 0, 0, "REST"), (2, -36, -0.01, "DCHG"), (101, -36, -1, "DCHG"), (161, 0, 0, "REST")]
    lines = (f"No,{t},1,1,1,1,1,1,{i},{3.9 + i / 500},0,{ah},0,{mode}, ,\n" for t, i, ah, mode in rows)
    samples, _ = read("".join(lines))
    assert np.trapezoid(samples["current_a"], samples["time_s"]) / 3600 == pytest.approx(1.0)
    assert samples["discharged_ah"][-1] == pytest.approx(1.0)
    assert np.isfinite(samples["voltage_v"]).sum() == len(rows)


def test_an_unknown_table_takes_its_direction_from_words(read):
    words = np.where(CURRENT_A > 0, "Discharge", "Charge")
    text = table({"Time": TIME_S, "Mode": words, "Amps": abs(CURRENT_A), "Volts": VOLTAGE_V})
    assert_clean(read(text)[0], ("current_a",))


@pytest.mark.parametrize("lag", [0, 1, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_shows_even_when_the_voltage_is_sampled_late(read, sign, lag):
    current_a = np.random.default_rng(1).normal(0, 5, 500)
    voltage_v = np.roll(3.7 - 0.02 * current_a, lag)
    samples, findings = read(table({"Time": range(500), "I (A)": sign * current_a, "U (V)": voltage_v}))
    np.testing.assert_array_equal(samples["current_a"], current_a)
    assert "how the voltage responds" in findings.assumed[-1]


def test_a_canonical_log_is_warned_about_but_never_flipped(read):
    samples, findings = read(table(CLEAN | {"current_a": -CURRENT_A}))
    np.testing.assert_array_equal(samples["current_a"], -CURRENT_A)
    assert "--current-sign charge-positive" in findings.warnings[0]


def test_a_counter_in_the_wrong_unit_is_pointed_out(read):
    _, findings = read(EXPORTS["Neware"].replace("Capacity(mAh)", "Capacity(Ah)"))
    assert "the charge counter moves by" in findings.warnings[0]


def script(sign):
    readings = {"time": TIME_S + 60, "current": sign * CURRENT_A, "voltage": VOLTAGE_V}
    return readings | {"chgAh": CHARGE_AH, "disAh": DISCHARGE_AH}


@pytest.mark.parametrize("sign", [1, -1])
def test_matlab_scripts_join_on_one_clock(tmp_path, sign):
    scipy.io.savemat(tmp_path / "test.mat", {"Data": {"script2": script(sign), "script1": script(sign)}})
    log = open_log(tmp_path / "test.mat")
    samples = log.read()
    np.testing.assert_allclose(samples["time_s"], 60 + 4.5 * np.arange(160))
    np.testing.assert_array_equal(samples["current_a"], np.tile(CURRENT_A, 2))
    assert log.part_starts_s == [60, 420]
    assert samples["discharged_ah"][-1] == pytest.approx(2 * DISCHARGED_AH[-1])
    assert np.isnan(samples["temperature_c"]).all()


def test_matlab_counter_keeps_charge_moved_in_a_gap_and_ignores_a_reset(tmp_path):
    meas = {"Time": [0, 36, 72, 4000, 4001, 4037], "Current": [-1.0, -1, 0, 0, 0, -1], "Voltage": [3.7] * 6}
    meas |= {"Ah": [-0.1, -0.11, -0.12, -0.5, 0, -0.01], "TimeStamp": np.array(["24/12/2018 1:00:00 AM"] * 6)}
    scipy.io.savemat(tmp_path / "test.mat", {"meas": meas})
    log = open_log(tmp_path / "test.mat")
    np.testing.assert_allclose(log.read()["discharged_ah"], [0, 0.01, 0.02, 0.4, 0.4, 0.41])
    assert log.start_unix_s == 1_545_613_200


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"a": [1, 2]}, "no struct"),
        ({"Data": script(1) | {"voltage": [3.7, 3.6]}}, "not one number for each"),
        ({"a": script(1), "b": script(1)}, "separate tests"),
    ],
)
def test_unusable_matlab_files(tmp_path, variables, cause):
    scipy.io.savemat(tmp_path / "test.mat", variables)
    with pytest.raises(InputError, match=cause):
        open_log(tmp_path / "test.mat")
