"""The FMI unit, as FMPy sees it."""

import zipfile

import numpy as np
import pytest

from benchmarks.c_agreement import compare_fmu
from estimator import Estimator, Flag, load_cell
from estimator.codegen.vectors import CASES, Setup
from estimator.pack import Pack
from hil.api.export import write_fmu
from tests.export.tools import STRICT, needs, run

fmpy = pytest.importorskip("fmpy")
validation = pytest.importorskip("fmpy.validation")


@pytest.fixture(scope="module")
def unit(setup, tmp_path_factory):
    needs("gcc")
    path = tmp_path_factory.mktemp("fmu") / "4 s-2p.fmu"
    write_fmu(setup, path)
    return path


def simulate(unit, columns, step_s=0.1, **start_values):
    """The initial outputs, and those after each row of `columns`."""
    count = len(columns["current_a"])
    folder = fmpy.extract(unit, unit.with_suffix(""))
    description = fmpy.read_model_description(folder)
    references = {each.name: each.valueReference for each in description.modelVariables}
    names = [each.variable.name for each in description.outputs if each.variable.type == "Real"]
    fmu = fmpy.instantiate_fmu(folder, description)

    def give(values):
        fmu.setReal([references[name] for name in values], list(values.values()))

    def outputs():
        return (*fmu.getReal([references[name] for name in names]), *fmu.getInteger([references["flags"]]))

    try:
        give(start_values | {name: column[0] for name, column in columns.items()})
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        rows = [outputs()]
        for index in range(count):
            give({name: column[index] for name, column in columns.items()})
            fmu.doStep(index * step_s, step_s)
            rows.append(outputs())
            if index == count // 2:
                kept = fmu.deserializeFMUState(fmu.serializeFMUState(fmu.getFMUState()))
                fmu.doStep((index + 1) * step_s, 100.0)
                fmu.setFMUState(kept)
    finally:
        fmu.freeInstance()
    return np.array(rows, [(name, float) for name in (*names, "flags")])


def test_fmpy_validates_it_and_the_headers_are_not_in_it(unit):
    assert validation.validate_fmu(str(unit)) == []
    assert not [name for name in zipfile.ZipFile(unit).namelist() if "fmi2" in name]


def test_its_sources_are_strict_c(unit, tmp_path):
    fmpy.extract(unit, tmp_path)
    run(tmp_path, "gcc", *STRICT, "-fsyntax-only", f"-I{fmpy.__path__[0]}/c-code", "sources/fmu.c")


def test_every_output_is_the_pythons_even_after_going_back(unit, setup):
    samples = CASES["protection"](setup).samples
    found = simulate(unit, samples, soc0=0.5, soh0=0.9)
    expected = Estimator(setup.cell, pack=setup.pack, soc0=0.5, soh0=0.9).run(**samples)
    for name in expected.dtype.names:
        np.testing.assert_allclose(
            found[name], [expected[name][0], *expected[name]], 1e-7, 1e-9, err_msg=name
        )


@pytest.mark.parametrize("step_s", [0.001, 0.03, 0.25, 2.0])
def test_charge_is_counted_at_any_step_of_the_tool(unit, step_s):
    current_a = np.resize([2.0, 10.0], round(12 / step_s))
    found = simulate(unit, {"current_a": current_a}, step_s, soc0=0.5)
    # The estimator's first step takes no time.
    assert 0.5 - found["soc"][-1] == pytest.approx(6.0 * 11.9 / 3600 / 6.0, rel=0.01)


def test_inputs_that_a_tool_ties_to_zero_count_as_absent(unit, setup):
    drive = setup.drive(0.5, 25.0)
    grounded = simulate(unit, {name: np.nan_to_num(column) for name, column in drive.items()})
    assert grounded.tobytes() == simulate(unit, drive).tobytes()
    assert grounded["charge_limit_a"][-1] > 0.0 and not int(grounded["flags"][-1]) & Flag.IMPLAUSIBLE_VOLTAGE


def test_a_percentage_is_refused(unit):
    with pytest.raises(Exception, match="fmi2SetReal failed"):
        simulate(unit, {"current_a": [0.0]}, soc0=80.0)


def test_it_follows_the_python_on_a_real_drive(data):
    needs("gcc")
    drive = sorted((data / "lg-hg2/check").glob("*.mat"))[0]
    assert compare_fmu(Setup(load_cell("lg-hg2"), Pack(), 0.1), drive, 1200.0) <= 0.0005


def test_without_a_compiler_the_command_writes_the_sources_and_says_so(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    done = cli("export-fmu", "--cell", "lg-hg2", "--out", tmp_path / "a.fmu", "--json")
    assert done.json["platforms"] == [] and "no C compiler" in done.err
    assert validation.validate_fmu(str(tmp_path / "a.fmu")) == []
    assert cli("export-fmu", "--cell", "lg-hg2", "--out", tmp_path / "a.zip").code == 2
