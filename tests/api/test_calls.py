"""The Python calls give what their commands give."""

import re
import subprocess
import sys
import warnings
from datetime import datetime
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cellgauge
import estimator
from hil.api.options import Reading
from tests.cells import made_up_cell
from tests.replay.logs import drive, saved, without


def test_importing_is_light_and_offers_the_estimator():
    heavy = "{'numba', 'numpy', 'polars', 'pandas', 'scipy', 'plotly'}"
    program = f"import cellgauge, sys; print(*{heavy} & set(sys.modules))"
    root = Path(cellgauge.__file__).parents[1]
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True, cwd=root
    )
    assert done.stdout.strip() == ""
    assert all(getattr(cellgauge, name) is getattr(estimator, name) for name in estimator.__all__)
    assert all(getattr(cellgauge, name).__doc__ for name in cellgauge.__all__)


def test_read_log_gives_what_convert_writes(cli):
    Path("log.csv").write_text("Time (min),Current (mA),Voltage (V)\n0,0,3.9\n1,-900,\n2,-900,3.8\n")
    cli("convert", "log.csv", "--out", "out.parquet", "--current-sign", "charge-positive")
    frame = cellgauge.read_log("log.csv", current_sign="charge-positive")
    assert_frame_equal(frame, pl.read_parquet("out.parquet"), check_exact=True)
    assert frame.row(1)[:3] == (60.0, 0.9, None)


def test_replay_gives_what_its_command_gives_and_prints_nothing(cli, log, cell, capsys):
    options = ["--soc0", 0.8, "--dt", 0.5, "--every", 2, "--out", "out.parquet", "--report", "command.html"]
    printed = cli("replay", log, "--cell", cell, "--json", *options).json
    result = cellgauge.replay(log, cell=cell, soc0=0.8, dt=0.5, every=2)
    assert capsys.readouterr() == ("", "")
    assert result.summary == printed | {"out": None, "report": None}
    assert result.summary.final.soc == printed["final"]["soc"]
    assert_frame_equal(result.estimates, pl.read_parquet("out.parquet"), check_exact=True)
    assert result.report("call.html").read_bytes() == Path("command.html").read_bytes()


@pytest.mark.filterwarnings("ignore:too little data")
def test_health_gives_what_its_command_gives(cli, log, cell):
    printed = cli("health", log, "--cell", cell, "--json", "--report", "command.html").json
    result = cellgauge.health([log], cell=made_up_cell())
    assert {name: getattr(result, name) for name in printed} == printed
    assert result.report("call.html").read_bytes() == Path("command.html").read_bytes()
    assert cellgauge.health(pl.read_csv(log), cell).resistance_scale == printed["resistance_scale"]


@pytest.mark.parametrize(
    "make",
    [
        pl.read_csv,
        pl.scan_csv,
        cellgauge.read_log,
        lambda log: pd.DataFrame(pl.read_csv(log).to_dict(as_series=False)).set_index("time_s"),
    ],
)
def test_a_frame_replays_as_its_file_does(log, cell, make):
    result = cellgauge.replay(make(log), cell, dt_s=1.0)
    assert_frame_equal(result.estimates, cellgauge.replay(log, cell, dt=1.0).estimates, check_exact=True)
    assert result.summary.log == "frame"


def test_a_pandas_frame_with_dates_for_an_index_and_a_column_of_objects():
    columns = {"Current (mA)": [0, 1500, "1500"], "Voltage (V)": [3.9, None, 3.8], 7: [{}, [], None]}
    frame = pd.DataFrame(columns, index=pd.date_range(datetime(2024, 3, 1), periods=3, freq="10s"))
    read = cellgauge.read_log(frame, current_sign="discharge-positive")
    assert [row[:3] for row in read.rows()] == [(0.0, 0.0, 3.9), (10.0, 1.5, None), (20.0, 1.5, 3.8)]


def test_pandas_own_types_read_as_plain_ones():
    columns = {
        "timestamp": pd.date_range(
            "2024-03-31 01:59:50", periods=3, freq="10s", tz="Europe/Berlin", unit="s"
        ),
        "current_a": pd.array([0, 2, 2], dtype="Int64"),
        "voltage_v": pd.array([3.9, None, 3.8], dtype="Float64"),
        "mode": pd.Categorical(["rest", None, "drive"]),
        "closed": pd.array([True, None, False], dtype="boolean"),
    }
    read = cellgauge.read_log(pd.DataFrame(columns), current_sign="discharge-positive")
    assert [row[:3] for row in read.rows()] == [(0.0, 0.0, 3.9), (10.0, 2.0, None), (20.0, 2.0, 3.8)]


@pytest.mark.parametrize(
    "options",
    [{"soc0": 80}, {"dt": float("nan")}, {"pack": "96s"}, {"pack": "x"}, {"every": 0.25}, {"out": "a.xls"}],
)
def test_bad_input_raises_the_commands_message(cli, log, cell, options):
    ((name, value),) = options.items()
    outcome = cli("replay", log, "--cell", cell, f"--{name}", value)
    with pytest.raises(cellgauge.InputError) as refusal:
        cellgauge.replay(log, cell, **options)
    assert (outcome.code, outcome.err) == (2, f"error: {refusal.value}\n")


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"time_s": [0.0]}, {}, "not a dict"),
        (pl.DataFrame({"a": [1.0, 2.0], "b": [1.0, 2.0]}), {}, "^frame: "),
        (pd.DataFrame(), {}, "^frame: has no rows"),
        ("x" * 300, {}, "Check the path"),
        ("drive.csv", {"soc": 0.5}, "no option 'soc'. Try: soc0"),
        ("drive.csv", {"soc0": "high"}, "--soc0 'high': give a finite number"),
        ("drive.csv", {"time_unit": "weeks"}, "--time-unit weeks: give one of"),
    ],
)
def test_mistakes_that_only_python_allows(log, cell, given, options, message):
    with pytest.raises(cellgauge.InputError, match=message):
        cellgauge.replay(given, cell, **options)


def test_none_leaves_an_option_out(log, cell):
    assert cellgauge.replay(log, cell, dt=None, pack=None).summary == cellgauge.replay(log, cell).summary


def test_a_doubt_is_a_warning_at_the_callers_line(cell):
    log = saved(Path("bare.csv"), without(drive(20.0), "temperature_c"))
    with pytest.warns(UserWarning, match="bare.csv: the log has no temperature") as caught:
        cellgauge.replay(log, cell)
    assert caught[0].filename == __file__


def test_a_result_shows_itself_and_its_report_spares_the_log(log, cell):
    result = cellgauge.replay(log.rename("<b>.csv"), cell)
    assert f"Final SOC {100 * result.summary.final.soc:.1f} %" in " ".join(repr(result).split())
    assert "Replay of &lt;b&gt;.csv" in result._repr_html_()
    with pytest.raises(cellgauge.InputError, match="already an input"):
        result.report("<b>.csv")


def test_select_and_hold_reach_the_reader_from_the_command_and_the_call(cli, cell):
    rows = [f"{time_s},{name},{amps},3.8,25" for time_s, amps in ((0, 1), (3600, 0)) for name in "ab"]
    Path("two.csv").write_text("\n".join(["time_s,unit,current_a,voltage_v,temperature_c", *rows]))
    printed = cli(
        "replay", "two.csv", "--cell", cell, "--dt", 1, "--select", "unit=b", "--hold", "--json"
    ).json
    assert printed["discharged_ah"] == pytest.approx(1.0)
    with warnings.catch_warnings(action="ignore"):
        assert cellgauge.replay("two.csv", cell, dt=1, select={"unit": "b"}, hold=True).summary == printed


def test_the_calls_take_every_reading_option_of_the_commands(cli):
    panel = cli("convert", "--help").out.partition("Reading logs")[2]
    flags = {flag.replace("-", "_") for flag in re.findall(r"^. --([a-z-]+)", panel, re.MULTILINE)}
    assert flags == set(Reading.__annotations__)
