import shlex
from pathlib import Path

import numpy as np
import pytest

from estimator import Simulator, stored
from estimator.cell import load_cell
from estimator.datasheet.capacity import discharge
from estimator.datasheet.sheet import load_datasheet
from tests.cells import made_up_cell

SHEET = Path(__file__).parents[1] / "fixtures" / "format-1" / "datasheet.toml"
OCV = "soc,ocv_v\n0,2.8\n0.1,3.4\n0.4,3.7\n0.6,3.7\n1,4.15\n"
PULSES = "soc,r_discharge_10s_ohm\n0.2,0.04\n0.8,0.03\n"


@pytest.fixture
def build(cli, tmp_path):
    """Run the command on tables given as text; returns the cell, or the message that refused them."""

    def run(*tables, more_facts=""):
        sheet, out = tmp_path / "sheet.toml", tmp_path / "cell.toml"
        sheet.write_text(SHEET.read_text().replace("known_points = []", more_facts))
        paths = [tmp_path / f"table{index}.csv" for index in range(len(tables))]
        for path, text in zip(paths, tables, strict=True):
            path.write_text(text, encoding="utf-8")
        outcome = cli("datasheet", sheet, *paths, "--out", out)
        assert outcome.code == (0 if out.exists() else 2)
        return load_cell(out) if out.exists() else outcome.err

    return run


def pulse_ohm(cell, soc, temperature_c, current_a):
    """The resistors' share of a 10 s pulse: the same pulse without them is taken off."""
    ideal = cell.circuit.model_copy(update={"r0_ohm": 1e-7, "r1_ohm": 0.0, "r2_ohm": 0.0})
    open_v, loaded_v = (
        Simulator(each, soc0=soc, ambient_c=temperature_c).run(current_a, 10.0)["voltage_model_v"][0]
        for each in (cell.model_copy(update={"circuit": ideal}), cell)
    )
    return (open_v - loaded_v) / current_a


def test_format_1_opens_whole():
    written = stored.read_toml(SHEET, "datasheet file")
    assert load_datasheet(SHEET).model_dump(mode="json", exclude_unset=True) == written


def test_pulse_resistances_are_totals_after_10_s(build):
    cell = build(OCV, "SOC (%);R discharge 10s (mΩ);R charge 10s (mΩ)\n20;40,0;30,0\n80;30,0;30,0")
    assert pulse_ohm(cell, 0.2, 25.0, 3.0) == pytest.approx(0.04, rel=0.01)
    assert pulse_ohm(cell, 0.2, 25.0, -3.0) == pytest.approx(0.03, rel=0.01)
    assert cell.circuit.table("r0_ohm").max() < 0.035


def test_the_ocv_moves_to_the_middle_and_rises_through_a_plateau(build):
    cell = build(OCV, PULSES)
    assert np.interp([0.1, 0.5, 1.0], cell.ocv.soc, cell.ocv.voltage_v) == pytest.approx(
        [3.41, 3.71, 4.16], abs=1e-3
    )
    assert "not measured" in cell.source.accuracy
    assert cell.source.command.startswith("cellgauge datasheet ")
    assert "/" not in cell.source.command


def test_a_circuit_without_currents_is_copied_with_the_fast_branch_first(build):
    cell = build(OCV, "soc,r0_mohm,r1_mohm,tau1_s,r2_mohm,c2_f\n0.5,20,12,300,8,500\n")
    values = [cell.circuit.table(name)[0, 0] for name in ("r0_ohm", "r1_ohm", "tau1_s", "r2_ohm", "tau2_s")]
    assert values == [0.02, 0.008, 4.0, 0.012, 300.0]


def test_pulses_of_several_sizes_give_a_knee(build):
    rows = "".join(f"0.5,{amps},{0.1 * 2 * np.arcsinh(amps / 2) / amps:.5f}\n" for amps in (1, 2, 4, 8, 16))
    cell = build(OCV, f"soc,current_a,r_discharge_10s_ohm\n{rows}")
    assert pulse_ohm(cell, 0.5, 25.0, 6.0) == pytest.approx(0.2 * np.arcsinh(3.0) / 6.0, rel=0.05)


def test_an_soc_beside_a_cold_capacity_is_remapped(build):
    rows = "0,-10,2.1,0.15\n0.5,-10,2.1,0.1\n1,-10,2.1,0.08\n"
    cell = build(OCV, f"soc,temperature_c,capacity_1c_ah,r_discharge_10s_ohm\n{rows}")
    assert cell.source.soc_range == (0.3, 1.0)
    assert pulse_ohm(cell, 0.65, -10.0, 3.0) == pytest.approx(0.1, rel=0.02)
    assert cell.source.warnings == ()


def test_tests_in_air_predict_a_rate_that_was_left_out(build):
    truth = made_up_cell(circuit={"knee0_a": 1e6, "r2_ohm": 0.12})
    ocv = "".join(
        f"{soc},{volts - 0.01}\n" for soc, volts in zip(truth.ocv.soc, truth.ocv.voltage_v, strict=True)
    )
    pulses = "".join(f"{soc},0,{pulse_ohm(truth, soc, 0.0, 3.0)}\n" for soc in (0.1, 0.3, 0.6, 0.9))
    tests = "".join("Air,0,{},{},{}\n".format(rate, *discharge(truth, 3 * rate, 0.0)) for rate in (0.3, 1.0))
    cell = build(
        f"soc,ocv_v\n{ocv}",
        f"soc,temperature_c,r_discharge_10s_ohm\n{pulses}",
        f"cooling,ambient_c,c_rate,capacity_ah,energy_wh\noil,0,1,1.0,3.0\n\n{tests}",
    )
    assert discharge(cell, 2.0, 0.0)[:2] == pytest.approx(discharge(truth, 2.0, 0.0)[:2], rel=0.02)
    assert any("2 capacity tests" in note for note in cell.source.assumed)


def test_a_borrowed_ocv_passes_through_the_known_points_and_says_so(build, tmp_path):
    made_up_cell().save(tmp_path / "donor.toml")
    cell = build(PULSES, more_facts='borrow_from = "donor.toml"\nknown_points = [[0.3, 3.65]]')
    assert np.interp(0.3, cell.ocv.soc, cell.ocv.voltage_v) == pytest.approx(3.65)
    assert any("borrowed" in note for note in cell.source.assumed)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([OCV], "no table gives a resistance"),
        ([PULSES], "OCV needs exactly one source"),
        ([OCV, "soc,r_discharge_10s_ohm\n20,0.04\n80,0.03\n"], "name it soc_percent"),
        ([OCV, "soc,r_discharge_10s_ohm\n0.2,-0.04\n"], "unit and sign"),
        ([OCV, "soc,r_discharge_10s_ohm\n0.2,40\n0.8,30\n"], "milliohms"),
        ([OCV, "temperature_c,r_discharge_10s_ohm\n25,0.04\n"], "has no soc"),
        ([OCV, "soc,temperature_c,r0_ohm\n0.2,0,0.04\n0.5,,0.04\n0.8,0,0.04\n"], "has no temperature_c"),
        ([OCV, "soc,temp_f,r0_ohm\n0.2,32,0.04\n"], "temperature_c"),
        ([OCV, "soc,r0_ohm,r1_ohm\n0.5,0.02,0.01\n"], "has no tau1_s"),
        ([OCV, "soc,r0_ohm\n0.5,0.02\n0.5,0.03\n"], "came before"),
        ([OCV, "soc,r0_ohm,r0_mohm\n0.5,0.02,20\n"], "two columns"),
        ([OCV, "volts,amps\n1,2\n"], "Expected some of soc"),
        ([PULSES, "soc,ocv_v\n0,2.8 V\n1,4.2 V\n"], "'2.8 V' is not a number"),
        ([OCV, PULSES, "ambient_c,capacity_ah\n0,2.5\n"], "discharge rate"),
        ([OCV, PULSES, "c_rate,capacity_ah\n1,2900\n"], "far more than"),
        ([OCV, PULSES, "c_rate,capacity_ah\n1,2.9\n1,2.5\n"], "[select]"),
        ([OCV, PULSES, "cooling,c_rate,capacity_ah\noil,1,2.9\n"], "no row is left"),
        (["soc,ocv_v\n0,4.2\n0.5,3.7\n1,3.0\n", PULSES], "falls as the SOC rises"),
        (["soc,ocv_v\n0.4,3.6\n0.6,3.8\n", PULSES], "covers only"),
        (["soc,ocv_v\n0,36\n1,42\n", PULSES], "outside the voltage limits"),
    ],
)
def test_tables_that_cannot_be_used_are_refused(build, tables, cause):
    assert cause in build(*tables)


@pytest.mark.unfetched("../reference")
def test_the_bundled_a123_is_what_its_recorded_command_makes(cli, data, tmp_path):
    bundled = load_cell("a123-amp20")
    words = [word.replace("$CELLGAUGE_DATA", str(data)) for word in shlex.split(bundled.source.command)[1:-1]]
    assert cli(*words, tmp_path / "cell.toml").code == 0
    rebuilt = load_cell(tmp_path / "cell.toml")
    assert rebuilt.ocv.voltage_v == pytest.approx(bundled.ocv.voltage_v, abs=1e-4)
    for name in ("r0_ohm", "r1_ohm", "r2_ohm"):
        assert rebuilt.circuit.table(name) == pytest.approx(bundled.circuit.table(name), rel=0.05)


@pytest.mark.unfetched("../reference")
def test_the_bundled_a123_gives_the_published_pulses(data):
    cell = load_cell("a123-amp20")
    table = np.genfromtxt(data.parent / "reference" / "a123-amp20.csv", delimiter=",", names=True)
    for row in table[(table["soc"] >= 0.15) & (table["soc"] <= 0.9)]:
        soc = 1 - (1 - row["soc"]) * row["capacity_1c_ah"] / cell.capacity_ah
        model_ohm = pulse_ohm(cell, soc, row["temperature_c"], 20.0)
        assert model_ohm == pytest.approx(row["r_discharge_10s_ohm"], rel=0.06)


@pytest.mark.parametrize("name", ["a123-amp20", "xalt-40ah"])
def test_bundled_cells_mark_what_is_published_and_assumed(name):
    source = load_cell(name).source
    assert source.credit and source.published and source.assumed
    assert "$CELLGAUGE_DATA/../reference/" in source.command
