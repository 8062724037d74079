from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cellgauge
from estimator import load_cell
from hil.calibration.measurements import temperature_in_name
from hil.logs.writers import write_table
from tests.cells import made_up_cell
from tests.fit import lab


@pytest.fixture
def logs(tmp_path):
    (tmp_path / "logs").mkdir()
    lab.write(tmp_path / "logs/slow.csv", lab.slow())
    lab.write(tmp_path / "logs/pulses.csv", lab.pulses())
    lab.write(tmp_path / "logs/hppc_n20degC.csv", replace(lab.pulses(-20.0), temperature_c=None))
    return tmp_path / "logs"


def test_a_folder_becomes_a_cell_and_a_report(cli, logs, tmp_path):
    out, report = tmp_path / "mine.toml", tmp_path / "fit.html"
    result = cli("fit", logs, "--out", out, "--report", report, "--credit", "<b>A lab</b>", "--json").json
    assert {run["name"]: round(run["temperature_c"]) for run in result["runs"]} == {
        "hppc_n20degC.csv": -20,
        "pulses.csv": 25,
        "slow.csv": 25,
    }
    cell = load_cell(out)
    assert cell.source.command == 'cellgauge fit logs --out mine.toml --credit "<b>A lab</b>"'
    assert lab.voltage_rmse(cell, -20.0) < 0.02
    assert "Open-circuit voltage" in report.read_text("utf-8")
    assert "<b>A lab" not in report.read_text("utf-8")


def test_options_override_the_guesses(cli, logs, tmp_path):
    options = "--capacity 3.1 --min-voltage 2.5 --max-discharge 30 --ambient hppc*=-18 --soc0 pulses=0.99"
    result = cli("fit", logs, "--out", tmp_path / "cell.toml", *options.split(), "--json").json
    runs = {run["name"]: run for run in reversed(result["runs"])}
    assert (
        result["capacity_ah"],
        result["limits"]["min_voltage_v"],
        result["limits"]["max_discharge_a"],
    ) == (3.1, 2.5, 30)
    assert (runs["hppc_n20degC.csv"]["temperature_c"], runs["pulses.csv"]["soc0_source"]) == (-18, "--soc0")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--ambient", "nothing=5"], "no log's name matches"),
        (["--soc0", "80"], "from 0 to 1"),
        (["--chemistry", "lto"], "the word 'other'"),
    ],
)
def test_a_bad_option_is_explained(cli, logs, tmp_path, options, message):
    outcome = cli("fit", logs, "--out", tmp_path / "cell.toml", *options)
    assert (outcome.code, message in outcome.err, (tmp_path / "cell.toml").exists()) == (2, True, False)


def test_an_unreadable_file_is_named_with_how_to_go_on(cli, logs, tmp_path):
    (logs / "README.md").write_text("Tests of our cell.")
    (logs / "curve.csv").write_text("soc,u\n0,3\n1,4.2\n")
    outcome = cli("fit", logs, "--out", tmp_path / "cell.toml")
    assert outcome.code == 2 and "1 of the 4 files" in outcome.err
    assert "curve.csv" in outcome.err and "To go on without it" in outcome.err


def test_the_call_takes_frames_and_keeps_an_ocv(logs, tmp_path):
    frames = {"cold": cellgauge.read_log(logs / "hppc_n20degC.csv")}
    with pytest.warns(UserWarning):
        result = cellgauge.fit(frames, ambient={"cold": -20}, ocv_from=lab.TRUE, rc=1)
    assert (result.cell.ocv, result.cell.capacity_ah) == (lab.TRUE.ocv, 3.0)
    assert any("Only -20 °C" in line for line in result.assumed)
    assert result.warnings == list(result.cell.source.warnings)
    page = result.report(tmp_path / "fit.html").read_text("utf-8")
    assert "after a rest" in page and "What rests on data" in page and "not measured" in page
    assert "3 Ah" in repr(result)


def test_the_output_may_not_be_a_log(cli, logs):
    assert "already an input" in cli("fit", logs, "--out", logs / "slow.csv").err


@pytest.mark.parametrize(
    ("name", "expected_c"),
    [
        ("589_HPPC_n10degC_LG.mat", -10),
        ("drive -5 °C.csv", -5),
        ("cell-25degC.csv", 25),
        ("03-11-17_08.47 0degC_HPPC.mat", 0),
        ("A002_DYN_20_N15.mat", -15),
        ("A002_OCV_P05.mat", 5),
        ("HPPC-40C-1.csv", 40),
        ("discharge_2C.csv", None),
        ("Dis_0p5C.csv", None),
        ("10degC/udds.csv", 10),
    ],
)
def test_temperatures_in_names(name, expected_c):
    assert temperature_in_name(Path("/logs") / name, peak_c_rate=3.0) == expected_c


def test_a_fast_discharge_is_not_a_temperature():
    assert temperature_in_name(Path("/logs/discharge_10C.csv"), peak_c_rate=10.0) is None


def spectrum(path, sign=1.0):
    frequency_hz = np.geomspace(5e3, 1e-3, 50)
    omega = 2j * np.pi * frequency_hz
    ohm = 0.02 + 2e-7 * omega + 0.01 / (1 + 4.0 * omega) + 0.015 / (1 + 90.0 * omega) + 0.8 / (10800 * omega)
    state = {"voltage_v": np.full(50, 3.745), "temperature_c": np.full(50, 25.0)}
    write_table(
        path,
        [{"frequency_hz": frequency_hz, "real_ohm": ohm.real, "imaginary_ohm": sign * ohm.imag, **state}],
    )
    return path


def test_a_spectrum_gives_back_its_circuit(cli, tmp_path):
    made_up_cell().save(tmp_path / "ocv.toml")
    cli(
        "fit",
        spectrum(tmp_path / "eis.csv"),
        "--ocv-from",
        tmp_path / "ocv.toml",
        "--out",
        tmp_path / "cell.toml",
    )
    circuit = load_cell(tmp_path / "cell.toml").circuit
    found = [circuit.table(name)[1, 10] for name in ("r0_ohm", "r1_ohm", "r2_ohm", "tau1_s", "tau2_s")]
    assert found == pytest.approx([0.02, 0.01, 0.015, 4.0, 90.0], rel=0.05)


def test_spectra_that_cannot_be_used_are_refused(cli, tmp_path):
    out = ("--out", tmp_path / "cell.toml")
    assert "--ocv-from" in cli("fit", spectrum(tmp_path / "eis.csv"), *out).err
    assert (
        "imaginary part" in cli("fit", spectrum(tmp_path / "eis.csv", -1.0), "--ocv-from", "lg-hg2", *out).err
    )


def test_real_spectra_agree_with_the_pulse_test(cli, data, tmp_path):
    folder = data / "panasonic-pf"
    result = cli(
        "fit", *folder.glob("*.mat"), folder / "eis-25degC", "--out", tmp_path / "cell.toml", "--json"
    ).json
    assert result["capacity_ah"] == pytest.approx(2.773, abs=0.002)
    differences = [abs(each["pulse_ohm"] / each["source_pulse_ohm"] - 1) for each in result["spectra"]]
    assert len(differences) == 8
    assert np.median(differences) < 0.15 and max(differences) < 0.25
