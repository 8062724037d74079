import json
import shlex
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import polars as pl
import pytest
from rich.console import Console

import cellgauge
from cellgauge import InputError
from hil.report.bench_text import live_line, live_panel
from tests.bench.helpers import step

LOAD = step("current", 20, c_rate=1, name="load")
SOC = {"name": "soc", "kind": "error", "statistic": "max", "max": 0.01}
UNEVEN = {"voltage_v": {"noise": 0.001, "offset_spread": 0.01}}
EXAMPLE = Path(__file__).parents[2] / "examples" / "test_my_bms.py"


@pytest.fixture
def uneven(scenario):
    return scenario(LOAD, checks=[SOC, {"name": "quick", "kind": "latency", "max": 1}], sensors=UNEVEN)


def undated(value):
    if isinstance(value, dict):
        return {key: undated(item) for key, item in value.items() if key != "date"}
    return [undated(item) for item in value] if isinstance(value, list) else value


def test_the_worst_seed_is_named_and_its_command_reruns_it(cli, uneven, tmp_path):
    options = "--seeds", 8, "--seed", 5, "--set", "plant.capacity=0.9", "--junit", tmp_path / "j.xml"
    outcome = cli("bench", uneven, *options, "--json", "--report", tmp_path / "r.html")
    summary = json.loads(outcome.out)
    errors = {run["seed"]: run["checks"][0]["value"] for run in summary["runs"]}
    failed = [seed for seed, error in errors.items() if error > 0.01]
    assert list(errors) == list(range(5, 13))
    assert 0 < len(failed) < 8
    (series,), (spread, skipped) = summary["scenarios"], summary["checks"]
    assert (outcome.code, series["failed_seeds"], skipped["outcome"]) == (1, failed, "skipped")
    assert series["worst_seed"] == spread["worst_seed"] == max(errors, key=errors.get)
    assert (spread["lowest"], spread["highest"]) == (min(errors.values()), max(errors.values()))
    again = json.loads(cli(*shlex.split(series["rerun"])[1:], "--json").out)
    assert undated(again) == undated(summary["runs"][series["worst_seed"] - 5])
    root = ElementTree.parse(tmp_path / "j.xml").getroot()
    assert (len(root), root.get("tests"), root.get("failures")) == (8, "24", str(len(failed)))
    assert f"The worst seed is {series['worst_seed']}" in cli("bench", uneven, *options).out


def test_workers_change_nothing(uneven, tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)

    def run(**options):
        result = cellgauge.bench([uneven.name, uneven], seeds=2, estimates="e.parquet", **options)
        return undated(result.summary), pl.read_parquet("e.parquet").rows()

    alone = run()
    assert run(jobs=2) == alone
    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        assert run(scheduler=cluster.scheduler_address) == alone
    assert [row[:2] for row in alone[1][::21]] == [("scenario", 0), ("scenario", 1)] * 2


def test_the_call_gives_what_the_command_gives(cli, uneven, tmp_path, capsys):
    command = cli("bench", uneven, "--label", "serial=0042", "--estimates", tmp_path / "e.csv", "--json")
    result = cellgauge.bench(uneven, label={"serial": "0042"})
    assert capsys.readouterr() == ("", "")
    assert undated(result.summary) == undated(json.loads(command.out))
    assert result.trace.rows() == pl.read_csv(tmp_path / "e.csv").rows()
    errors = (result.trace["soc"] - result.trace["reference_soc"]).abs()
    assert errors.max() == result.checks[0].value
    assert abs(datetime.now(UTC) - datetime.fromisoformat(result.summary.date)).total_seconds() < 600
    assert (result.summary.labels, result.summary.seed) == ({"serial": "0042"}, 0)
    assert "cellgauge" in result.summary.versions
    assert "soc" in result._repr_html_()


def test_any_value_can_be_overridden(uneven):
    values = ["steps.load.c_rate=2", "steps[1].duration_s = 5", "checks[soc].max=0.5", "plant.cooling=oil"]
    result = cellgauge.bench(uneven, set=values)
    assert (result.trace["true_current_a"][-1], result.summary.steps, result.checks[0]["max"]) == (6, 5, 0.5)
    assert result.summary.overrides["plant.cooling"] == "oil"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": "plant.capacty=1"}, "Did you mean 'capacity'"),
        ({"set": "plant.capacity=0,9"}, "plant.capacity"),
        ({"set": "steps.lod.c_rate=1"}, "Did you mean 'load'"),
        ({"set": "steps[0].c_rate=1"}, "from 1 to 1"),
        ({"set": "soc0.x=1"}, "has no keys"),
        ({"label": "A-1042"}, "KEY=VALUE"),
        ({"seeds": 0}, "1 or more"),
        ({"seeds": 2, "rig": "rig.toml"}, "one scenario at a time"),
        ({"seeds": 2, "record": "r.csv"}, "for one run"),
        ({"seeds": 2, "jobs": 2, "serial": "loop://"}, "one run at a time"),
        ({"estimates": "e.xlsx"}, ".csv or .parquet"),
    ],
)
def test_bad_options_get_the_commands_message(cli, uneven, options, message):
    with pytest.raises(InputError, match=message) as raised:
        cellgauge.bench(uneven, **options)
    outcome = cli(
        "bench", uneven, *(word for name, value in options.items() for word in (f"--{name}", value))
    )
    assert outcome.code == 2
    assert str(raised.value) in outcome.err


def test_ctrl_c_ends_a_suite_with_its_files_written_and_is_raised(uneven, tmp_path):
    def interrupt(status):
        if status["seed"] == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as raised:
        cellgauge.bench(
            uneven, seeds=5, watch=interrupt, junit=tmp_path / "j.xml", report=tmp_path / "r.html"
        )
    assert (raised.value.result.verdict, len(raised.value.result.summary.runs)) == ("abort", 2)
    assert ElementTree.parse(tmp_path / "j.xml").getroot().get("errors") == "2"


def test_a_run_shows_its_readings(cli, scenario):
    shown = []
    device = SimpleNamespace(step=lambda: 0.75)
    cellgauge.bench(scenario(LOAD, step("rest", 20)), device, watch=shown.append)
    assert [status["progress"] for status in shown] == [row / 40 for row in range(41)]
    assert "progress=0.250 current_a=3.000" in live_line(shown[10])
    console = Console(width=100)
    with console.capture() as panel:
        console.print(live_panel(shown[10]))
    assert "step 1 of 2: load; 0:00:10, 25%" in panel.get()
    assert "79.7% by the rig; the device says 75.0%" in panel.get()
    assert "voltage_v=" in cli("bench", scenario(step("rest", 2)), "--clock", "real").err


def test_the_example_passes_under_pytest_and_a_bad_device_fails_by_check(uneven, tmp_path):
    (tmp_path / "test_bad.py").write_text(
        "from cellgauge.testing import scenario_test\n"
        "class Bms:\n    def step(self):\n        return 0.5\n"
        f"test_bad = scenario_test({str(uneven)!r}, Bms)\n"
        f"test_own = scenario_test({str(uneven)!r}, set={{'checks.soc.max': 1}})\n"
    )
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--junitxml", tmp_path / "j.xml"]
    subprocess.run([*command, EXAMPLE, tmp_path / "test_bad.py"], capture_output=True, check=False)
    cases = list(ElementTree.parse(tmp_path / "j.xml").iter("testcase"))
    assert {case.get("name"): case[0].tag for case in cases if len(case)} == {
        "test_bad[soc]": "failure",
        "test_own[quick]": "skipped",
    }
    assert len(cases) > 25
