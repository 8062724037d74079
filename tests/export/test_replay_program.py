"""The exported `replay`, under the address and undefined-behaviour sanitizers."""

import shutil

import numpy as np
import pytest

from estimator import Estimator, Flag
from hil.pipeline.estimates import estimate
from hil.pipeline.rows import COLUMNS
from tests.export.tools import PRECISIONS, SANITIZED, attempt, read_csv, run

HEADER = "time_s,current_a,voltage_v,temperature_c\n"
PLAIN = f"{HEADER}0,1.5,15.2,20\n0.1,2,,\n0.2,2.5,15.1,21\n"


@pytest.fixture(scope="module")
def replay(exported, tmp_path_factory):
    folder = shutil.copytree(exported, tmp_path_factory.mktemp("replay") / "copy")
    for precision, compiler in zip(PRECISIONS, ["clang", "gcc"], strict=True):
        run(folder, compiler, "--version")
        flags = " ".join(SANITIZED)
        run(folder, "make", "-s", "replay", f"CC={compiler}", f"PRECISION={precision}", f"CFLAGS={flags}")
        (folder / "replay").rename(folder / precision)

    def call(text, *options, precision="double"):
        return attempt(
            folder, f"./{precision}", *options, given=text.encode() if isinstance(text, str) else text
        )

    return call


def as_csv(columns):
    rows = (
        ",".join(map(repr, row)).replace("nan", "") for row in np.column_stack([*columns.values()]).tolist()
    )
    return "\n".join([",".join(columns), *rows])


def test_it_gives_what_the_python_replay_gives_across_a_key_off(replay, setup):
    drive = setup.drive(0.7, 0.0)
    samples = {"time_s": np.round(np.arange(setup.steps) * 0.1 + 1000.0, 1)}
    samples |= {name: drive[name] for name in ("voltage_v", "current_a", "temperature_c")}
    samples["time_s"][300:] += 3600.0
    done = replay(as_csv(samples), "--soc0", "0.68", "--ambient=-3")
    assert (done.returncode, done.err) == (0, "")
    found = read_csv(done.out)
    expected = estimate(samples, Estimator(setup.cell, pack=setup.pack, soc0=0.68, ambient_c=-3.0))
    assert list(found) == list(COLUMNS)
    for name in COLUMNS:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r").rstrip(),
        "# A remark\n\n" + PLAIN.replace(",", " , ") + ",,,\n\n",
        'note,"Voltage_V",temperature_c,time_s,current_a\n"a, b",15.2,20,0,1.5\n'
        ',nan,NaN,0.1,"2"\n,15.1,21,0.2,2.5',
    ],
)
def test_columns_are_found_by_header_however_the_file_was_saved(replay, text):
    assert replay(text).out == replay(PLAIN).out != ""


def test_an_empty_cell_is_no_reading(replay):
    found = read_csv(replay(PLAIN).out)
    assert np.isnan(found["voltage_v"][1])
    assert not int(found["flags"][1]) & Flag.IMPLAUSIBLE_VOLTAGE


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", [], "is missing or empty"),
        (HEADER, [], "no rows"),
        ("time_s,voltage_v\n0,15\n", [], "line 1: the header has no column 'current_a'"),
        (PLAIN.replace(",", ";"), [], "no column 'time_s'"),
        (PLAIN.replace("temperature_c", "voltage_v"), [], "two columns are named 'voltage_v'"),
        (f"{PLAIN}0.3,1.5A,15,20\n", [], "line 5: '1.5A' is not a number"),
        (f"{PLAIN}0.3,\x1b[2J,15,20\n", [], "'?[2J' is not a number"),
        (f"{PLAIN}#N/A,1,15,20\n", [], "line 5: '#N/A' is not a number"),
        (f"{PLAIN}0.3,1,5,15,20\n", [], "line 5: this row and the header differ"),
        (f"{PLAIN}0.1,1,15,20\n", [], "line 5: time_s is missing, too large, or earlier"),
        (PLAIN.encode("utf-16"), [], "not UTF-8"),
        pytest.param("x" * 1_000_001, [], "1 MB", id="long line"),
        pytest.param("x," * 10_001, [], "10,000 columns", id="many columns"),
        (PLAIN, ["--soc0", "60"], "--soc0 needs a number from 0 to 1"),
        (PLAIN, ["--ambient"], "--ambient needs a number"),
        (PLAIN, ["log.csv"], "usage: replay"),
    ],
)
def test_bad_input_gets_its_place_and_cause(replay, text, options, message):
    done = replay(text, *options)
    assert done.returncode == 2 and message in done.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}0,1,15,20\n1,1,15,20\n", "rows are 1 s apart on average, but each was one step of 0.1 s"),
        (f"{HEADER}0,1,15,20\n100,1,15,20\n", "every row was a key-off"),
        (f"{HEADER}0,1,380,20\n0.1,1,380,20\n", "most voltages are impossible for a 4s2p pack"),
        ("time_s,current_a,voltage_v\n0,1,15\n", "Give --ambient"),
    ],
)
def test_a_log_that_does_not_fit_the_export_gets_a_warning(replay, text, message):
    done = replay(text)
    assert done.returncode == 0 and message in done.err


@pytest.mark.parametrize("precision", PRECISIONS)
def test_hostile_readings_leave_every_estimate_finite(replay, precision):
    random, count = np.random.default_rng(1), 6000
    wild = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1e-320, 1e-40, 3.4e38, -1e39, 1.7e308, -1.0]
    columns = {"time_s": np.cumsum(random.choice([0.1, 100.0, 1e8], count, p=[0.99, 0.008, 0.002]))}
    ranges = {"current_a": (-210, 210), "voltage_v": (5, 22), "temperature_c": (-75, 155)}
    ranges |= {"ambient_c": (-75, 155), "cell_min_v": (1, 5.5), "cell_max_v": (1, 5.5)}
    ranges |= {"temperature_min_c": (-75, 155), "temperature_max_c": (-75, 155)}
    for name, (low, high) in ranges.items():
        held = np.repeat(random.uniform(low, high, count), random.choice([1, 1, 400], count))[:count]
        columns[name] = np.where(random.random(count) < 0.2, random.choice(wild, count), held)
    done = replay(as_csv(columns), precision=precision)
    assert done.returncode == 0, done.err
    found = read_csv(done.out)
    assert len(found["soc"]) == count
    assert all(np.isfinite(found[name]).all() for name in list(found)[4:] if not name.startswith("time_to_"))
    assert ((found["soc"] >= 0) & (found["soc"] <= 1) & (found["soc_sigma"] > 0)).all()


def test_damaged_files_end_in_estimates_or_a_message(replay):
    random = np.random.default_rng(2)
    for _ in range(40):
        text = bytearray(PLAIN.encode())
        for place in random.integers(len(text), size=2):
            text[place] = random.choice(list(b',"\r\n\0#e-. \xff'))
        done = replay(bytes(text), precision="float")
        assert done.returncode == 0 or (done.returncode == 2 and done.err.count("error: ") == 1), done.err
