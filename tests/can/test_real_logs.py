"""Public captures, against values that were measured on them with python-can and cantools."""

import numpy as np
import polars as pl
import pytest

from estimator.errors import InputError
from hil.logs.can import describe
from hil.logs.can.chunk import joined
from hil.logs.can.frames import open_frames
from hil.logs.log import Findings, ReadOptions
from hil.signals.can_map import load_can_map
from hil.signals.dbc import Dbc
from hil.signals.decoder import Decoder
from hil.signals.rules import BAD_CHECKSUM, BAD_COUNTER, INVALID
from tests.can.traffic import frame, read, rows_of

# Seconds, net Ah, the ranges of current and voltage, °C, and the first and last SOC in percent.
CAPTURES = {
    "leaf/QC_*": (81.0, -1.963, (-123.5, 1.5), (347.5, 363.5), 11, (31.9, 34.0)),
    "leaf/ZE0_Shift_*": (16.4, 0.026, (0.5, 11.5), (376.5, 378.5), 12, (51.1, 51.0)),
    "leaf/env200-*": (54.9, -0.074, (-5.5, 3.5), (358.0, 359.0), 19, (58.4, 58.5)),
    "leaf/leaf_on_*": (29.2, 0.126, (-16, 249), (363.0, 390.5), 19, (87.0, 86.7)),
    "leaf/leafon_*": (27.0, 0.013, (-1, 12.5), (383.0, 385.0), 17, (68.6, 68.4)),
    "bmw-i3/2017-*": (57.9, -0.029, (-3.8, 13.4), (389.1, 391.4), 5, (77.0, 77.1)),
    "bmw-i3/2019_*": (41.1, -1.418, (-125.1, -123.4), (358.7, 359.6), 27, (41.6, 42.7)),
    "bmw-i3/3.ptcan_*": (None, None, (-8.3, 0.6), (378.2, 379.4), 24, (57.0, 57.1)),
    "bmw-i3/I3_akku_*": (7.46, 0.0, (0, 0), (377.7, 377.7), 25, (51.3, 51.3)),
}


def find(data, pattern):
    (path,) = (data / "can").glob(pattern)
    return path


def map_of(pattern):
    return "nissan-leaf" if pattern.startswith("leaf") else "bmw-i3"


def all_frames(path):
    return joined(open_frames(path).frames(Findings()))


@pytest.mark.parametrize("pattern", CAPTURES)
def test_each_capture_converts_to_its_reference_values(cli, data, tmp_path, pattern):
    seconds, ah, current_a, voltage_v, temperature_c, soc = CAPTURES[pattern]
    arguments = ["convert", find(data, pattern), "--signals", map_of(pattern), "--out", tmp_path / "out.csv"]
    if seconds is None:
        refused = cli(*arguments)
        assert refused.code == 2 and "row number" in refused.err and "--frame-period" in refused.err
        arguments += ["--frame-period", 0.01]
    assert cli(*arguments).code == 0
    log = pl.read_csv(tmp_path / "out.csv", infer_schema_length=None)
    if seconds is not None:
        # The reference counts from the first frame; up to 18 wake-up frames give no row.
        assert -0.05 <= seconds - log["time_s"][-1] <= 0.05 + 0.18 * ("2017" in pattern) + 0.01
        assert np.trapezoid(log["current_a"], log["time_s"]) / 3600 == pytest.approx(ah, abs=0.0005)
    assert (log["current_a"].min(), log["current_a"].max()) == current_a
    assert (log["voltage_v"].min(), log["voltage_v"].max()) == voltage_v
    assert set(log["temperature_c"].drop_nulls()) == {temperature_c}
    assert (100 * log["reference_soc"].drop_nulls()[[0, -1]]).to_list() == pytest.approx(soc)


@pytest.mark.parametrize("pattern", ["leaf/QC_*", "leaf/env200-*", "bmw-i3/2017-*"])
def test_live_decoding_passes_what_replay_passes_and_no_marker(data, pattern):
    path, decoder = find(data, pattern), Decoder(load_can_map(map_of(pattern)))
    frames = all_frames(path)
    frames = rows_of(frames[~frames.on_bus("2")])
    heard = [decoder.decode(frame(0, key & 0x1FFFFFFF, bytes.fromhex(digits))) for key, digits in frames]
    live = pl.DataFrame([readings for readings in heard if readings], infer_schema_length=None).fill_nan(None)
    samples, findings = read(path, map_of(pattern))
    assert live["current_a"].drop_nulls().to_list() == samples["current_a"].tolist()
    assert (live["voltage_v"].min(), live["voltage_v"].max()) == CAPTURES[pattern][3]
    assert decoder.rejected[INVALID] == findings.dropped[INVALID] > 0
    assert (decoder.rejected[BAD_CHECKSUM], decoder.rejected[BAD_COUNTER]) == ("QC" in pattern, 0)


def test_one_capture_in_five_formats_gives_the_same_frames_five_times(data):
    paths = sorted((data / "can" / "one-capture-five-formats").iterdir())
    captures = [all_frames(path) for path in paths]
    assert len(captures) == 5 and len(captures[0]) == 12_974
    for path, frames in zip(paths, captures, strict=True):
        assert rows_of(frames) == rows_of(captures[0])
        duration_s = describe(path, ReadOptions())["duration_s"]
        assert duration_s == (8.0 if path.name == "candump.log" else 8.56)
        if path.name != "candump.log":
            shares = [(each.stamp - each.stamp[0]) / np.ptp(each.stamp) for each in (frames, captures[0])]
            np.testing.assert_allclose(*shares, atol=1e-7)


@pytest.mark.parametrize(
    ("pattern", "frames", "seconds"),
    [
        ("other/*.MF4", 5588, 63.5),
        ("other/*.trc", 3206, 11.1),
        ("other/*.asc", 879, 4.5),
        ("other/*.log", 54_212, 33.4),
    ],
)
def test_other_formats(data, pattern, frames, seconds):
    description = describe(find(data, pattern), ReadOptions())
    assert (description["frames"], description["dropped"]) == (frames, {})
    assert description["duration_s"] == pytest.approx(seconds, abs=0.05)


@pytest.mark.parametrize(
    ("name", "messages"), [("i3_LIM_dbc1", 31), ("EV-can_ZE1", 52), ("imiev", 21), ("pcan", 107)]
)
def test_dbcs_that_cantools_refuses_are_usable(data, name, messages):
    dbc = Dbc(find(data, f"*/{name}.dbc"))
    assert [isinstance(message, InputError) for message in dbc.parse(dbc.entries)] == [False] * messages


@pytest.mark.parametrize(
    ("pattern", "dbc"), [("leaf/leaf_on_*", "leaf/*_AZE0.dbc"), ("bmw-i3/2017-*", "bmw-i3/BMW*")]
)
def test_a_map_proposed_from_someone_elses_dbc_reads_the_battery(data, tmp_path, pattern, dbc):
    path = find(data, pattern)
    (tmp_path / "map.toml").write_text(describe(path, ReadOptions(), find(data, dbc))["proposed_map"])
    proposed, bundled = read(path, tmp_path / "map.toml")[0], read(path, map_of(pattern))[0]
    for name in ("time_s", "current_a", "voltage_v", "reference_soc"):
        np.testing.assert_array_equal(proposed[name], bundled[name])
