from pathlib import Path

import numpy as np
import polars as pl
import pytest

from estimator import Estimator, Flag
from hil.logs import ReadOptions
from hil.pipeline.estimates import estimate
from hil.pipeline.overview import Overview
from hil.pipeline.rows import COLUMNS, RowMaker
from hil.replay import job
from hil.samples import concatenate
from tests.cells import made_up_cell
from tests.replay.logs import drive, in_chunks, samples, saved, without


def test_a_wrong_start_is_overruled_and_scored(replay, log):
    result = replay(log, "--soc0", 0.5, "--out", "out.csv", "--json").json
    rows = pl.read_csv("out.csv")
    assert rows.columns == [*COLUMNS, "reference_soc"]
    error = (rows["soc"] - rows["reference_soc"]).filter(rows["time_s"] >= 300.0).to_numpy()
    assert result["reference"]["soc_rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert result["reference"]["soc_rmse"] < 0.01
    assert result["final"]["soc"] == rows["soc"][-1]
    assert any("overruled" in note for note in result["notes"])


def test_rows_are_exactly_what_single_steps_give(replay, tmp_path):
    log = drive(60.0)
    log["voltage_v"][::3], log["current_a"][100:140] = np.nan, np.nan
    log["link_flags"] = np.where(np.arange(601) == 7, float(Flag.OVERRUN), 0.0)
    assert replay(saved(tmp_path / "recording.csv", log), "--out", "out.parquet").code == 0
    estimator = Estimator(made_up_cell())
    readings = zip(log["current_a"], log["voltage_v"], log["temperature_c"], strict=True)
    live = [estimator.step(*reading) for reading in readings]
    rows = pl.read_parquet("out.parquet")
    assert rows["soc"].to_list() == [each.soc for each in live]
    assert rows["flags"].to_list() == [
        each.flags | (Flag.OVERRUN * (at == 7)) for at, each in enumerate(live)
    ]


def test_the_estimator_never_sees_a_reference():
    log = drive(400.0)
    misled = log | {"reference_soc": np.zeros(4001), "discharged_ah": np.ones(4001)}
    first, second = (
        estimate(each, Estimator(made_up_cell())) for each in (without(log, "reference_soc"), misled)
    )
    assert np.array_equal(first["soc"], second["soc"])


@pytest.mark.parametrize(("soc0", "options"), [(1.0, ()), (0.7, ("--reference-soc0", 0.7))])
def test_a_counter_is_a_reference_when_the_start_is_known(replay, tmp_path, soc0, options):
    log = drive(400.0, soc0=soc0)
    counted = without(log, "reference_soc") | {"discharged_ah": 0.25 + 3.0 * (soc0 - log["reference_soc"])}
    result = replay(saved(tmp_path / "log.csv", counted), *options, "--json").json
    assert result["reference"]["final_soc"] == pytest.approx(log["reference_soc"][-1])


def test_a_counter_from_an_unknown_start_is_no_reference(replay, tmp_path):
    log = without(drive(30.0, soc0=0.7), "reference_soc") | {"discharged_ah": np.zeros(301)}
    outcome = replay(saved(tmp_path / "log.csv", log), "--json")
    assert outcome.json["reference"] is None
    assert "--reference-soc0" in outcome.err


def test_a_pack_scales_every_column(replay, tmp_path):
    cell = replay(saved(tmp_path / "cell.csv", drive(100.0)), "--json").json["final"]
    pack = replay(saved(tmp_path / "pack.csv", drive(100.0, pack="96s2p")), "--pack", "96s2p", "--json").json
    for name, factor in {"soc": 1, "usable_ah": 2, "usable_wh": 192, "voltage_model_v": 96}.items():
        assert pack["final"][name] == pytest.approx(factor * cell[name])


def test_every_keeps_some_rows_and_changes_none(replay, log):
    replay(log, "--out", "all.csv")
    replay(log, "--out", "some.csv", "--every", 2)
    some, every = (pl.read_csv(name, infer_schema=False) for name in ("some.csv", "all.csv"))
    assert some.equals(every.gather_every(20))


def test_a_key_off_has_no_rows_and_raises_the_uncertainty(replay, tmp_path):
    time_s = np.append(np.arange(600.0), 900_000.0 + np.arange(10.0))
    log = samples(time_s, 0.0, np.where(time_s < 600, 3.8, np.nan))
    result = replay(saved(tmp_path / "log.csv", log), "--dt", 1, "--out", "out.csv", "--json").json
    rows = pl.read_csv("out.csv")
    assert rows["time_s"].to_list() == time_s.tolist()
    assert rows["soc_sigma"][600] > rows["soc_sigma"][599]
    assert result["key_offs"] == 1


def test_a_log_of_nothing_but_gaps_gets_a_warning(replay, tmp_path):
    log = saved(tmp_path / "hourly.csv", samples(np.arange(5) * 3600.0, 0.1))
    assert "--max-gap" in replay(log, "--json").json["warnings"][0]
    assert replay(log, "--max-gap", 4000, "--dt", 10, "--json").json["discharged_ah"] == pytest.approx(0.4)


def test_no_temperature_needs_an_ambient(replay, tmp_path):
    log = saved(tmp_path / "log.csv", without(drive(20.0), "temperature_c"))
    assert "--ambient" in replay(log).err
    cold = replay(log, "--ambient", -5, "--json")
    assert "--ambient" not in cold.err
    assert cold.json["final"]["surface_temperature_c"] == pytest.approx(-5.0, abs=1.0)


def test_chunk_size_changes_no_result(tmp_path):
    log = drive(700.0, dt_s=0.37) | {"speed_m_s": np.linspace(0.0, 30.0, 1893)}
    log["time_s"][1000:] += 500.0
    path, results = saved(tmp_path / "log.csv", log), []
    for chunk_rows in (23, 100_000):
        settings, overview = (
            job.Settings(made_up_cell(), reading=ReadOptions(chunk_rows=chunk_rows)),
            Overview(),
        )
        summary = job.replay(path, settings, tmp_path / "out.csv", overview)
        curve = np.array(overview.curve("voltage_v")).tobytes()
        results.append((summary, (tmp_path / "out.csv").read_bytes(), curve))
    assert results[0] == results[1]


def test_range_is_usable_energy_over_consumption():
    log = samples(np.arange(600.0), 2.0, 3.8, speed_m_s=20.0)
    rows = estimate(log, Estimator(made_up_cell(), dt_s=1.0))
    assert np.isnan(rows["range_km"][:20]).all()
    assert rows["range_km"][-1] == pytest.approx(rows["usable_wh"][-1] / (2.0 * 3.8 / 72.0), rel=0.01)
    assert "range_km" not in estimate(without(log, "speed_m_s"), Estimator(made_up_cell()))


def test_range_a_step_at_a_time_is_the_same_and_ignores_charging():
    time_s = np.arange(200.0)
    log = samples(time_s, np.where(time_s < 100, 2.0, -1.0), 3.8, speed_m_s=np.where(time_s < 100, 20.0, 0.0))
    estimator, maker = Estimator(made_up_cell(), dt_s=1.0), RowMaker(1.0)
    rows = concatenate(
        maker.rows(step, estimator.run(step["current_a"], step["voltage_v"], step["temperature_c"]))
        for step in in_chunks(log, 1)
    )
    np.testing.assert_array_equal(
        rows["range_km"], estimate(log, Estimator(made_up_cell(), dt_s=1.0))["range_km"]
    )
    assert rows["usable_wh"][100:] / rows["range_km"][100:] == pytest.approx(2.0 * 3.8 / 72.0, rel=0.02)


HEADER = "time_s,current_a,voltage_v,temperature_c\n"


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", (), ["log.csv", "empty"]),
        ("time_s,current_a\n0,1\n1,1\n", (), ["log.csv", "voltage"]),
        (HEADER + "0,,3.7,25\n1,,3.7,25\n", (), ["log.csv", "current"]),
        (HEADER + "0,1,380,25\n1,1,380,25\n", (), ["log.csv", "380 V", "--pack 96s1p"]),
        (HEADER + "0,1,3700,25\n1,1,3700,25\n", (), ["millivolts"]),
        (HEADER + "0,1,3.7,25\n1,1,3.7,25\n", ("--pack", "96s2p"), ["--pack 1s"]),
        (HEADER + "0,1,3.7,25\n2e7,1,3.7,25\n", ("--dt", 0.001), ["log.csv", "10^10", "--dt"]),
        (HEADER + "0,1,3.7,25\n", ("--every", 0.25), ["--every 0.2"]),
        (HEADER + "0,1,3.7,25\n", ("--report", "log.csv"), ["already an input"]),
        (HEADER + "0,1,3.7,25\n", ("--report", "cell.toml"), ["already an input"]),
    ],
)
def test_bad_input_is_explained_and_costs_no_earlier_result(replay, text, options, words):
    Path("log.csv").write_text(text)
    Path("out.csv").write_text("earlier")
    outcome = replay("log.csv", "--out", "out.csv", *options)
    assert outcome.code == 2
    assert all(word in outcome.err for word in words), outcome.err
    assert Path("out.csv").read_text() == "earlier"
    assert Path("log.csv").read_text() == text
    assert not list(Path().glob(".*"))


def test_a_bad_cell_file_is_explained(replay, cell, log):
    cell.write_text(cell.read_text().replace("capacity_ah", "capacity"))
    outcome = replay(log)
    assert outcome.code == 2
    assert "Did you mean 'capacity_ah'" in outcome.err


def test_one_row_is_enough_for_a_report(replay):
    Path("log.csv").write_text(HEADER + "0,1,3.7,25\n")
    assert replay("log.csv", "--report", "r.html", "--json").json["steps"] == 1
    assert "Final SOC" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["10-29-18_10.08 551_US06", "10-28-18_17.44 551_UDDS"])
def test_real_drives_track_the_cyclers_count(cli, data, name):
    log = data / "lg-hg2" / "check" / f"{name}_25degC_LGHG2.mat"
    assert (
        cli("replay", log, "--cell", "lg-hg2", "--soc0", 0.6, "--json").json["reference"]["soc_rmse"] < 0.015
    )


def test_impossible_currents_are_named_however_slow_the_log(replay):
    time_s = np.arange(600.0)
    log = saved(Path("milliamps.csv"), samples(time_s, np.where(time_s // 30 % 4, 0.0, 3000.0)))
    assert "150 steps had a current impossible for this pack" in replay(log).err


def test_more_charge_than_the_pack_holds_is_a_warning(replay):
    def warnings(seconds):
        return replay(saved(Path("long.csv"), samples(np.arange(0, seconds, 10), 3.0)), "--dt", 10).err

    assert "a net 30.0 Ah passed" in warnings(36_001)
    assert "Ah passed" not in warnings(1800)
