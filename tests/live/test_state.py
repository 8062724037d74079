"""The saved state."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator import Estimator, InputError
from estimator.snapshot import FORMAT
from hil.pipeline.notices import Notices
from hil.pipeline.state_file import read_state, resume, write_state
from tests.cells import made_up_cell
from tests.live.rig import as_lines, drive, rows_in, run_against, wait_for

EXAMPLE = Path(__file__).parents[1] / "fixtures" / "format-1" / "state.toml"
NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)


def fresh(**options):
    # A rounded OCV curve, as the state is tied to its very bits, and exp() differs between machines.
    ocv = {"voltage_v": np.round(made_up_cell().ocv.voltage_v, 4).tolist()}
    return Estimator(made_up_cell(ocv=ocv), **options)


def driven(**options):
    estimator = fresh(**options)
    for sample in drive(305):
        estimator.step(sample["current_a"], sample["voltage_v"], sample["temperature_c"])
    return estimator


@pytest.fixture
def path(tmp_path):
    write_state(tmp_path / "state.toml", driven().save_state(), datetime.now(UTC))
    return tmp_path / "state.toml"


def test_the_format_1_example_opens_whole():
    estimator = fresh()
    assert read_state(EXAMPLE, estimator) == NEW_YEAR
    assert estimator.step(2.0).soc == pytest.approx(driven().step(2.0).soc, abs=0.02)


@pytest.mark.parametrize("save_as", [bytes, lambda raw: b"\xef\xbb\xbf" + raw.replace(b"\n", b"\r\n")])
def test_a_state_comes_back_exactly(path, save_as):
    path.write_bytes(save_as(path.read_bytes()))
    estimator = fresh()
    read_state(path, estimator)
    assert estimator.save_state() == driven().save_state()


@given(st.data())
def test_damage_is_never_misread(tmp_path, data):
    raw = bytearray(EXAMPLE.read_bytes())
    raw[data.draw(st.integers(0, len(raw) - 1))] = data.draw(st.integers(0, 255) | st.integers(48, 57))
    (tmp_path / "damaged.toml").write_bytes(raw)
    estimator, whole = fresh(), fresh()
    read_state(EXAMPLE, whole)
    try:
        read_state(tmp_path / "damaged.toml", estimator)
    except InputError:
        whole = fresh()
    assert estimator.save_state() == whole.save_state()


def resumed_after(path, time_off, ambient_c=None):
    write_state(path, driven().save_state(), datetime.now(UTC) - time_off)
    estimator, notices = fresh(), Notices()
    assert resume(path, estimator, ambient_c, notices)
    return estimator.step(0.0), notices


def test_the_time_off_is_accounted_for(path):
    (soon, _), (later, _) = resumed_after(path, timedelta(0)), resumed_after(path, timedelta(days=30), -10.0)
    assert later.soc == pytest.approx(soon.soc, abs=1e-3)
    assert later.soc_sigma > soon.soc_sigma + 0.01
    assert later.core_temperature_c == pytest.approx(-10.0, abs=0.1)


def test_a_sleep_current_drains_the_time_off(path):
    write_state(path, driven().save_state(), datetime.now(UTC) - timedelta(hours=100))
    idle, drained = fresh(), fresh()
    assert resume(path, idle, None, Notices()) and resume(path, drained, None, Notices(), 0.003)
    assert idle.step(0.0).soc - drained.step(0.0).soc == pytest.approx(0.1, abs=0.005)


def test_a_state_of_an_earlier_fit_is_used_with_a_notice(path):
    refit = made_up_cell(ocv={"voltage_v": [volts + 0.001 for volts in made_up_cell().ocv.voltage_v]})
    assert resume(path, Estimator(refit), None, notices := Notices())
    assert "another fit" in notices.warnings["refit"]


def test_a_clock_that_was_set_back_is_reported(path):
    estimate, notices = resumed_after(path, -timedelta(days=400))
    assert "Assuming a day off" in notices.warnings["state"]
    assert estimate.soc_sigma == pytest.approx(resumed_after(path, timedelta(days=1))[0].soc_sigma, rel=1e-3)


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda raw: raw[:900], {}, ""),
        (lambda raw: b"", {}, "format = 1"),
        (lambda raw: bytes(range(256)), {}, "not a valid TOML"),
        (lambda raw: raw.replace(b"running = true", b"running = false"), {}, "checksum"),
        (bytes, {"pack": "2s1p"}, "another cell or pack"),
    ],
)
def test_a_damaged_or_foreign_state_is_set_aside(path, spoil, options, cause):
    path.write_bytes(content := spoil(path.read_bytes()))
    path.with_name("state.1.toml").write_text("an earlier one")
    estimator, notices = fresh(**options), Notices()
    assert not resume(path, estimator, None, notices)
    assert cause in notices.warnings["state"] and "state.2.toml" in notices.warnings["state"]
    assert path.with_name("state.2.toml").read_bytes() == content and not path.exists()
    assert estimator.save_state() == fresh(**options).save_state()


def test_a_newer_format_is_refused_and_left_alone(path):
    path.write_text(path.read_text().replace(f"format = {FORMAT}", f"format = {FORMAT + 1}"))
    with pytest.raises(InputError, match=f"has format {FORMAT + 1}"):
        resume(path, fresh(), None, Notices())
    assert path.exists()


def test_a_second_run_carries_on_and_replays_from_its_start_state(cli, port, cell, record, out, tmp_path):
    def run(samples, *options):
        def sender():
            port.write(as_lines(samples))
            wait_for(lambda: rows_in(out) == len(samples))

        files = ("--state", tmp_path / "state.toml", "--record", record, "--out", out, "--json")
        return run_against(
            cli, sender, "--serial", port.name, "--cell", cell, "--clock", "device", *files, *options
        ).json

    first = run(drive(301))
    second = run([sample | {"voltage_v": np.nan} for sample in drive(20)], "--soc0", 0.1, "--ambient", 10)
    assert (first["resumed"], second["resumed"]) == (False, True)
    assert second["start_soc"] == pytest.approx(first["soc"], abs=1e-3)

    replayed = cli("replay", record, "--cell", cell, "--out", tmp_path / "replayed.csv")
    assert "record.start.toml" in replayed.err
    assert (tmp_path / "replayed.csv").read_text() == out.read_text()
