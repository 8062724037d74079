import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from estimator import load_cell, stored
from hil.bench import scenario as scenarios
from hil.bench.cycler.rig_file import PROFILES, load_profile, load_rig_file
from tests.bench.helpers import read_log, step

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
LOAD = step("current", 20, c_rate=1)


def junit(path):
    return ElementTree.parse(path).getroot().find("testsuite")


@pytest.mark.parametrize(("name", "skipped"), [("cold-drive", "3"), ("sensor-faults", "1")])
def test_the_bundled_tests_pass(cli, tmp_path, name, skipped):
    outcome = cli("bench", name, "--junit", tmp_path / "j.xml")
    assert outcome.code == 0, outcome.out
    assert f"PASS: {name}" in outcome.out
    suite = junit(tmp_path / "j.xml")
    assert int(suite.get("tests")) == len(suite.findall("testcase")) > 3
    assert [suite.get(key) for key in ("failures", "errors", "skipped")] == ["0", "0", skipped]


def test_an_aged_packs_capacity_and_weak_cell_are_learned(cli):
    checks = json.loads(cli("bench", "aged-pack", "--json").out)["checks"]
    outcomes = {check["name"]: check["outcome"] for check in checks}
    assert list(outcomes.values()) == ["pass"] * 5, outcomes


@pytest.mark.parametrize("fault", ["capacity", "ocv"])
def test_a_wrong_cell_file_fails(cli, tmp_path, fault):
    cell = load_cell("lg-hg2")
    raised = cell.ocv.model_copy(update={"voltage_v": tuple(v + 0.06 for v in cell.ocv.voltage_v)})
    changes = {"capacity": {"capacity_ah": 1.5 * cell.capacity_ah}, "ocv": {"ocv": raised}}
    cell.model_copy(update=changes[fault]).save(tmp_path / "wrong.toml")
    outcome = cli("bench", "cold-drive", "--cell", tmp_path / "wrong.toml", "--junit", tmp_path / "j.xml")
    assert outcome.code == 1
    assert "the limit is at most" in junit(tmp_path / "j.xml").find("testcase/failure").get("message")


def test_options_change_the_scenario(cli, scenario, tmp_path):
    options = "--plant-cell", "a123-26650", "--pack", "2s", "--soc0", 0.5, "--ambient", 5, "--dt", 2
    summary = cli("bench", scenario(LOAD), *options, "--record", tmp_path / "r.csv", "--json").json
    assert "2s1p pack of a123-26650" in summary["rig"]
    assert "a123-26650" in summary["device"]
    log = read_log(tmp_path / "r.csv")
    assert (log["reference_soc"][0], log["ambient_c"][0], log["time_s"][1]) == (0.5, 5, 2)


def test_real_time_takes_its_time_and_gives_the_same_result(cli, scenario, tmp_path):
    path = scenario(step("current", 0.3, c_rate=1), dt_s=0.05)
    lockstep = cli("bench", path, "--json").json
    real = cli("bench", path, "--json", "--clock", "real", "--junit", tmp_path / "j.xml").json
    assert float(junit(tmp_path / "j.xml").get("time")) >= 0.3
    assert real == lockstep | {"lockstep": False, "date": real["date"]}


def test_replay_of_a_recording_gives_the_benchs_estimates(cli, scenario, tmp_path):
    path = scenario(LOAD, step("rest", 9), signals=["current_a", "voltage_v", "ambient_c"], link="can")
    summary = cli("bench", path, "--record", tmp_path / "r.csv", "--json").json
    replay = (
        "replay",
        tmp_path / "r.csv",
        "--cell",
        tmp_path / "cell.toml",
        "--dt",
        1,
        "--out",
        tmp_path / "o.csv",
    )
    assert cli(*replay).code == 0
    log = read_log(tmp_path / "r.csv")
    errors = np.abs(read_log(tmp_path / "o.csv")["soc"] - log["reference_soc"])
    assert errors.max() == pytest.approx(summary["soc_error"]["max"], abs=2e-5)
    assert log["discharged_ah"][-1] == pytest.approx(3 * 20 / 3600)


def test_text_from_a_scenario_stays_text(cli, scenario, tmp_path):
    name = '<script>alert("&")</script>\x1b[2J'
    path = scenario(LOAD, description=name, checks=[{"name": name, "kind": "coverage", "min": 2}])
    outcome = cli("bench", path, "--junit", tmp_path / "j.xml", "--report", tmp_path / "r.html")
    assert outcome.code == 1
    assert "\x1b" not in outcome.out
    assert junit(tmp_path / "j.xml").findall("testcase")[1].get("name").startswith('<script>alert("&")')
    page = (tmp_path / "r.html").read_text()
    assert "<script>alert" not in page
    assert "0 of 1 checks passed" in page


@pytest.mark.parametrize(
    ("steps", "tables", "message"),
    [
        ([step("rest", duraton_s=1)], {}, "Did you mean 'duration_s'"),
        ([step("rest")], {}, "never ends"),
        ([step("nap", 1)], {}, "'rest'"),
        ([step("current", 1, c_rate=1, current_a=1)], {}, "exactly one of"),
        ([], {}, "steps"),
        ([LOAD], {"pack": "many"}, "96s2p"),
        ([LOAD], {"cell": "lg-hg3"}, "Did you mean 'lg-hg2'"),
        ([LOAD], {"faults": [{"kind": "spike", "at_s": 1, "signal": "voltage_v"}]}, "needs a 'size'"),
        ([LOAD], {"faults": [{"kind": "stuck", "at_s": 1, "signal": "cell_min_v"}]}, "is not sent"),
        ([LOAD], {"checks": [{"name": "x", "kind": "error"}]}, "needs a limit"),
        ([LOAD], {"checks": [{"name": "x", "kind": "error", "max": 1, "during": "y"}]}, "no step or fault"),
        (
            [LOAD],
            {"checks": [{"name": "x", "kind": "flag", "max": 1, "flag": "stale_volts"}]},
            "stale_voltage",
        ),
    ],
)
def test_a_bad_scenario_is_explained(cli, scenario, steps, tables, message):
    outcome = cli("bench", scenario(*steps, **tables))
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize("name", ["scenario.toml", "cell.toml", "load.csv"])
def test_an_output_never_replaces_an_input(cli, scenario, tmp_path, name):
    (tmp_path / "load.csv").write_text("time_s,current_a\n0,1\n1,1\n")
    outcome = cli("bench", scenario(step("profile", file="load.csv")), "--junit", tmp_path / name)
    assert outcome.code == 2
    assert "already an input" in outcome.err


def test_every_bundled_file_opens():
    for name in stored.bundled_names(scenarios.FOLDER):
        assert scenarios.load_scenario(name)[0].checks
    profiles = [load_profile(name) for name in stored.bundled_names(PROFILES)]
    assert {profile.role for profile in profiles} == {"load", "supply", "bidirectional", "thermometer"}
    assert all(profile.checked_against for profile in profiles)


def test_format_1_files_open_whole(cli):
    summary = json.loads(cli("bench", FIXTURES / "bench-scenario.toml", "--json").out)
    assert summary["reason"] == ""
    assert [check["outcome"] == "skipped" for check in summary["checks"]] == [False] * 4 + [True] * 2
    rig = load_rig_file(FIXTURES / "bench-rig.toml")
    assert (rig.limits.max_charge_a, rig.temperature.baud) == (3.0, 9600)
    assert load_profile(rig.instruments[0].profile, FIXTURES).tripped_bits == (0, 1)
