from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.replay.logs import drive, figures_in, samples, saved


@pytest.fixture
def simulate(cli, cell):
    return lambda *arguments: cli("simulate", *arguments, "--cell", cell)


def test_readings_give_the_error_and_nothing_else(simulate, log, tmp_path):
    true = simulate(log, "--soc0", 0.9, "--ambient", 25, "--out", "true.csv", "--json").json
    assert true["voltage_rmse_v"] < 1e-9
    biased = drive()
    biased["voltage_v"] += 0.02
    biased["temperature_c"] -= 30.0
    path = saved(tmp_path / "biased.csv", biased)
    result = simulate(path, "--soc0", 0.9, "--ambient", 25, "--out", "out.csv", "--json").json
    assert (result["voltage_rmse_v"], result["temperature_rmse_k"]) == pytest.approx((0.02, 30.0))
    model = pl.exclude("^measured_.*$")
    assert pl.read_csv("out.csv").select(model).equals(pl.read_csv("true.csv").select(model))


def test_a_load_profile_becomes_a_log_that_replays(simulate, replay):
    Path("load.csv").write_text(
        "time_s,current_a\n" + "".join(f"{t},{3 * (t > 0)}\n" for t in range(0, 721, 10))
    )
    result = simulate("load.csv", "--ambient", 0, "--out", "made.csv", "--report", "r.html", "--json").json
    assert result["final_soc"] == pytest.approx(1.0 - 715.0 / 3600.0, abs=1e-4)
    assert result["voltage_rmse_v"] is None
    assert len(figures_in(Path("r.html").read_text(encoding="utf-8"))) == 1
    assert replay("made.csv", "--soc0", 0.5, "--json").json["reference"]["soc_rmse"] < 0.01


def test_a_key_off_moves_no_charge_and_cools_the_cell(simulate, tmp_path):
    log = saved(tmp_path / "log.csv", samples(np.append(np.arange(361.0), 20_000.0 + np.arange(5.0)), 9.0))
    assert simulate(log, "--ambient", 10, "--dt", 1, "--out", "out.csv").code == 0
    rows = pl.read_csv("out.csv")
    assert rows["soc"][360] == rows["soc"][361] == pytest.approx(0.7)
    assert rows["core_temperature_c"][360] > 15.0
    assert rows["core_temperature_c"][361] == pytest.approx(10.0, abs=0.1)


def test_the_logs_ambient_is_followed_unless_one_is_given(simulate, tmp_path):
    log = saved(tmp_path / "log.csv", samples(np.arange(9.0), 0.0, ambient_c=-7.0))
    assert simulate(log, "--json").json["max_core_temperature_c"] == pytest.approx(-7.0)
    assert simulate(log, "--ambient", 30, "--json").json["max_core_temperature_c"] == pytest.approx(30.0)


@pytest.mark.parametrize(
    ("current_a", "voltage_v", "words"),
    [
        (15.0, 3.7, "past empty"),
        (1.0, 380.0, "--pack 96s1p"),
        (1.0, 3.7, "--ambient"),
        (5000.0, 3.7, "impossible for this pack"),
        (np.where(np.arange(1000) < 500, 1.0, np.nan), 3.7, "no usable current"),
    ],
)
def test_what_spoils_a_simulation_is_said(simulate, tmp_path, current_a, voltage_v, words):
    outcome = simulate(saved(tmp_path / "log.csv", samples(np.arange(1000.0), current_a, voltage_v)))
    assert outcome.code == 0
    assert words in outcome.err
