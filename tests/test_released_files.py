"""Each kind of file that the first release stored opens whole, against what that release read from it.

Saved states are tested with the estimator, and the C library's bytes with the export.
"""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from estimator import Simulator, load_cell
from estimator.datasheet.sheet import load_datasheet
from hil.bench.connect import _answer_columns
from hil.bench.cycler.rig_file import load_profile, load_rig_file
from hil.bench.scenario import load_scenario
from hil.logs import ReadOptions, open_log
from hil.plant.vehicle.cycle_file import load_cycle
from hil.plant.vehicle.file import load_vehicle
from hil.plant.vehicle.road import battery_power

FILES = Path(__file__).parent / "fixtures" / "released-1" / "files"
READINGS = json.loads((FILES / "readings.json").read_text(encoding="utf-8"))
JSON_KEYS = json.loads((FILES / "json-keys.json").read_text(encoding="utf-8"))
LOADERS = {
    "cell": load_cell,
    "datasheet": load_datasheet,
    "instrument": lambda path: load_profile(str(path)),
    "rig": load_rig_file,
    "scenario": lambda path: load_scenario(path)[0],
    "vehicle": load_vehicle,
}


def leaves(tree, place=""):
    """Each value of nested tables and lists, by its place."""
    if not isinstance(tree, dict | list):
        return {place: tree}
    branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {at: leaf for key, branch in branches for at, leaf in leaves(branch, f"{place}/{key}").items()}


@pytest.mark.parametrize("name", READINGS["defaults"])
def test_every_key_and_every_default_keeps_its_value(name):
    released = READINGS["defaults"][name]
    expected = leaves(released["values"]) | leaves(tomllib.loads((FILES / name).read_text(encoding="utf-8")))
    today = leaves(LOADERS[released["kind"]](FILES / name).model_dump(mode="json"))
    assert {place: today.get(place) for place in expected} == expected


@pytest.mark.parametrize(("name", "voltage_v"), READINGS["voltage_v"].items())
def test_a_cell_file_gives_the_same_voltage(name, voltage_v):
    cell = load_cell(FILES / name)
    current_a = cell.capacity_ah * np.repeat([1.0, 0.0, -0.5, 2.0], 120)
    today = Simulator(cell, soc0=0.8, ambient_c=0.0).run(current_a, 1.0)["voltage_model_v"]
    assert today[::40] == pytest.approx(voltage_v, abs=1e-4)


@pytest.mark.parametrize(("name", "lap_wh"), READINGS["lap_wh"].items())
def test_a_vehicle_takes_the_same_energy(name, lap_wh):
    power_w = battery_power(load_vehicle(FILES / name), load_cycle("mixed"), 0.0)
    assert power_w.sum() / 3600 == pytest.approx(lap_wh, rel=1e-5)


def test_a_scenario_drives_the_same_run(cli, tmp_path):
    assert cli("bench", FILES / "scenario-least.toml", "--record", tmp_path / "today.csv").code == 0
    released, today = pl.read_csv(FILES / "bench.csv"), pl.read_csv(tmp_path / "today.csv")
    for name in ("time_s", "current_a"):
        assert today[name].to_numpy() == pytest.approx(released[name].to_numpy(), rel=0.02)
    assert today["voltage_v"].is_null().to_list() == released["voltage_v"].is_null().to_list()


@pytest.mark.parametrize("name", READINGS["logs"])
def test_recordings_and_maps_give_the_same_samples(name):
    released = READINGS["logs"][name]
    signals = released["signals"] and FILES / released["signals"]
    today = open_log(FILES / name, ReadOptions(signals=signals, cell_voltages=True)).read()
    for column, values in released["columns"].items():
        np.testing.assert_allclose(today[column], np.array(values, float), atol=1e-8, err_msg=column)


def test_a_map_of_a_devices_answers_keeps_its_fields():
    found = [
        (each.name, each.index, each.gain, list(each.invalid))
        for each in _answer_columns(str(FILES / "map-answers.toml"))
    ]
    assert found == [("time_s", 0, 0.001, []), ("soc", 1, 0.01, [255])]


def test_a_live_recording_replays_with_its_flags_and_from_its_state(cli, tmp_path):
    outcome = cli("replay", FILES / "resumed.csv", "--cell", "lg-hg2", "--out", tmp_path / "out.csv")
    assert (outcome.code, "warning" in outcome.err) == (0, False), outcome.err
    assert "resumed.start.toml" in outcome.out + outcome.err
    link_flags = pl.read_csv(FILES / "resumed.csv")["link_flags"].to_numpy()
    estimates = pl.read_csv(tmp_path / "out.csv")
    assert link_flags.any()
    assert (estimates["flags"].to_numpy() & link_flags == link_flags).all()
    assert estimates["soc"][0] == pytest.approx(READINGS["resumed_soc"], abs=0.01)


@pytest.mark.parametrize("command", JSON_KEYS)
def test_json_keeps_its_keys(cli, command, tmp_path, monkeypatch):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    shutil.copy(
        Path(__file__).parents[1] / "replay_logs" / "simulated-cold-drive.csv", tmp_path / "drive.csv"
    )
    monkeypatch.chdir(tmp_path)
    today = cli(*command.split(), "--json").json

    def has(tree, keys):
        if isinstance(tree, list):
            return all(has(each, keys) for each in tree)
        return not keys or (isinstance(tree, dict) and keys[0] in tree and has(tree[keys[0]], keys[1:]))

    assert [key for key in JSON_KEYS[command] if not has(today, key.split("."))] == []
