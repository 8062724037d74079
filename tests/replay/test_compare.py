import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.replay.logs import drive, figures_in, saved

TIME_S = np.arange(2000.0)
A = pl.DataFrame(
    {"time_s": TIME_S, "soc": 0.9 - 1e-4 * TIME_S, "usable_wh": 100.0 - 0.01 * TIME_S}
).with_columns(flags=0, reference_soc=pl.col("soc") + 0.01)
LATE = pl.col("time_s") >= 1500


@pytest.fixture
def compared(cli):
    def run(b, *options, a=A):
        a.write_csv("a.csv")
        b.write_parquet("b.parquet")
        outcome = cli("compare", "a.csv", "b.parquet", "--json", *options)
        assert outcome.code in (0, 1), outcome.err
        found = json.loads(outcome.out)
        assert outcome.code == (not found["same"])
        return found | {"differ": {each["column"]: each for each in found["columns"] if not each["same"]}}

    return run


def test_the_largest_difference_is_found_and_judged(compared):
    b = A.with_columns(pl.col("soc") + 0.02 * (pl.col("time_s") == 700))
    found = compared(b)
    assert list(found["differ"]) == ["soc"]
    assert (found["differ"]["soc"]["largest"], found["differ"]["soc"]["at_s"]) == (pytest.approx(0.02), 700)
    assert found["a"]["soc_rmse"] == pytest.approx(0.01)
    assert compared(b, "--tolerance", 0.021)["same"]
    assert not compared(b, "--tolerance", 0.021, "--tolerance", "soc=0.019")["same"]


@pytest.mark.parametrize(
    ("b", "column"),
    [
        (A.with_columns(pl.col("usable_wh") * 1.02), "usable_wh"),
        (A.with_columns(flags=256 * LATE), "flags"),
        (A.with_columns(soc=pl.when(~LATE).then("soc")), "soc"),
        (A.with_columns(usable_wh=pl.lit(None, pl.Float64)), "usable_wh"),
        (A.with_columns(soc=pl.lit(None, pl.Float64)), "soc"),
    ],
)
def test_any_estimate_that_differs_or_goes_missing_fails(compared, b, column):
    assert list(compared(b)["differ"]) == [column]
    assert compared(b, "--tolerance", f"{column}=inf")["same"]


@pytest.mark.parametrize("b", [A.filter(~LATE), A.filter(~pl.col("time_s").is_between(100, 200))])
def test_a_run_that_lacks_a_stretch_is_different(compared, b):
    assert not compared(b)["same"]
    assert not compared(A, a=b)["same"]


def test_fewer_rows_columns_or_digits_are_no_difference(compared):
    found = compared(A.gather_every(60).drop("usable_wh").cast(pl.Float32))
    assert (found["same"], found["matched_rows"]) == (True, 34)
    assert found["warnings"] == ["not compared, as only a.csv has them: usable_wh"]


def test_the_runs_of_a_suite_are_paired_in_order(compared):
    b = pl.concat([A, A.with_columns(pl.col("soc") - 0.05)])
    found = compared(b, "--report", "report.html", a=pl.concat([A, A]))
    assert (found["matched_rows"], found["differ"]["soc"]["largest"]) == (4000, pytest.approx(0.05))
    html = Path("report.html").read_text(encoding="utf-8")
    assert "Run 2 of 2" in html
    assert {"A", "B", "B less A"} <= {trace["name"] for trace in figures_in(html)[0]["data"]}


@pytest.mark.parametrize(
    ("b", "options", "message"),
    [
        (A.drop("soc"), [], "b.csv: has no column soc"),
        (A.with_columns(pl.col("time_s") + 0.5), [], "no time_s in common"),
        (pl.concat([A, A]), [], "going by where time_s starts again"),
        (A, ["--tolerance", "usable=1"], "not a column of both"),
        (A, ["--tolerance", "nan"], "give a number of 0 or more"),
        (A, ["--report", "b.csv"], "already an input"),
    ],
)
def test_what_cannot_be_compared_is_refused(cli, b, options, message):
    A.write_csv("a.csv")
    b.write_csv("b.csv")
    outcome = cli("compare", "a.csv", "b.csv", *options)
    assert outcome.code == 2
    assert message in outcome.err


def test_two_replays(cli, cell):
    log = saved(Path("drive.csv"), drive(60.0))
    for out, options in (("a.csv", []), ("b.parquet", ["--every", 1]), ("c.csv", ["--pack", "1s2p"])):
        cli("replay", log, "--cell", cell, "--out", out, *options)
    assert cli("compare", "a.csv", "b.parquet", "--tolerance", 0).code == 0
    outcome = cli("compare", "a.csv", "c.csv")
    assert outcome.code == 1
    assert "capacity_ah DIFFERS" in " ".join(outcome.out.split())
