"""Clocks, buses and stale readings."""

import math
import struct

import can
import numpy as np
import pytest

from estimator.errors import InputError
from hil.logs.can import describe, lines, open_can_log
from hil.logs.log import ReadOptions
from hil.signals.decoder import Decoder
from hil.signals.encoder import Encoder
from hil.signals.rules import BAD_CHECKSUM, INVALID
from tests.can import home
from tests.can.traffic import LEAF, assert_same, frame, leaf_frames, read, write


def restamped(frames, stamp):
    for place, each in enumerate(frames):
        each.timestamp = stamp(place, each.timestamp)
    return frames


@pytest.mark.parametrize(
    ("name", "start_s"),
    [
        ("busmaster", 86_399.5),
        ("usb-adapter", 86_399.5),
        ("can-hacker", 59.5),
        ("canhacker", 59.5),
        ("gvret", 4294.5),
    ],
)
def test_a_clock_that_wraps_carries_on(tmp_path, name, start_s):
    samples, findings = read(write(tmp_path, name, leaf_frames(start_s=start_s)))
    np.testing.assert_allclose(samples["time_s"], np.arange(120) / 100, atol=1e-6)
    assert list(findings.repaired.values()) == [1]


def test_minutes_are_counted_through_other_frames_while_the_battery_sleeps(tmp_path):
    others = [frame(time_s, 0x100, b"\0") for time_s in range(12, 200)]
    samples, _ = read(write(tmp_path, "can-hacker", [*leaf_frames(), *others, *leaf_frames(start_s=200)]))
    assert samples["time_s"][120] == 190


def test_one_zeroed_stamp_is_not_midnight(tmp_path):
    frames = restamped(leaf_frames(start_s=80_000), lambda place, time_s: 0 if place == 104 else time_s)
    assert frames[104].arbitration_id == 0x1DB
    samples, _ = read(write(tmp_path, "busmaster", frames))
    assert (len(samples["time_s"]), samples["time_s"][-1]) == (119, 1.19)


@pytest.mark.parametrize(("name", "unit"), [("gvret", "us"), ("gvret-ms", "ms")])
def test_an_unstated_unit_is_inferred_and_reported(tmp_path, name, unit):
    path = write(tmp_path, name, leaf_frames())
    assert f"in {unit}, as frames 1DB are sent every 10 ms" in read(path)[1].assumed[0]
    own = tmp_path / "own.dbc"
    own.write_text(LEAF.dbc_path.read_text().replace("GenMsgCycleTime", "Other"))
    (tmp_path / "own.toml").write_text(LEAF.path.read_text().replace("nissan-leaf.dbc", "own.dbc"))
    samples, findings = read(path, tmp_path / "own.toml")
    assert samples["time_s"][-1] == 1.19 and f"in {unit}," in findings.assumed[0]


def test_the_users_unit_wins_but_a_wrong_period_is_pointed_out(tmp_path):
    path = write(tmp_path, "gvret", leaf_frames())
    samples, findings = read(path, time_unit="ms")
    assert samples["time_s"][-1] == 1190 and "sent every 10 ms" in findings.warnings[0]
    with pytest.raises(InputError, match="ns, us, ms, s"):
        read(path, time_unit="fortnight")


@pytest.mark.parametrize(
    ("name", "stamp", "cause"),
    [
        ("gvret", lambda place, _: place * 1e-6, "row number"),
        ("candump", lambda *_: 0, "all the same"),
        ("candump-screen", lambda place, _: place * 7 % 5 * 1e-3, "keep falling"),
    ],
)
def test_no_time_base_is_refused_until_the_period_is_given(tmp_path, name, stamp, cause):
    frames = restamped(leaf_frames(), stamp)
    frames[2].data[0] ^= 1
    frames[6].data[0] ^= 1
    path = write(tmp_path, name, frames)
    with pytest.raises(InputError, match=f"{cause}.*--frame-period"):
        read(path)
    times_s = read(path, frame_period_s=0.01)[0]["time_s"]
    assert (times_s[:2].tolist(), times_s[-1]) == ([0, 0.02], 1.18)


def test_stamps_cut_to_whole_seconds_are_spread_out(tmp_path, monkeypatch):
    path = write(tmp_path, "candump", restamped(leaf_frames(520, 10.7), lambda _, time_s: time_s // 1))
    samples, findings = read(path)
    np.testing.assert_allclose(samples["time_s"], np.arange(520) / 100, atol=0.011)
    assert "every 1 s" in findings.assumed[0] and not findings.warnings
    monkeypatch.setattr(lines, "FIRST_BLOCK_BYTES", 1500)
    monkeypatch.setattr("hil.logs.lines.BLOCK_BYTES", 1500)
    assert_same(read(path)[0], samples)


def test_unix_stamps_give_the_start_time(tmp_path):
    path = write(tmp_path, "candump", leaf_frames(start_s=1.7e9))
    log = open_can_log(path, ReadOptions(signals="nissan-leaf"))
    assert log.start_unix_s == 1.7e9 and log.read()["time_s"][-1] == 1.19


def by_time(*streams):
    return sorted((each for stream in streams for each in stream), key=lambda each: each.timestamp)


def test_the_same_id_on_another_bus_is_not_the_batterys(tmp_path):
    impostors = [frame(10.001 + step / 100, 0x5C0, b"\x80\0\xf0\0\0\0\0\0", bus=2) for step in range(120)]
    samples, findings = read(write(tmp_path, "crtd", by_time(leaf_frames(), impostors)))
    assert set(samples["temperature_c"]) == {19} and sum(findings.dropped.values()) == 120


def test_two_batteries_need_the_bus_to_be_named(tmp_path):
    path = write(tmp_path, "crtd", by_time(leaf_frames(), leaf_frames(bus=2, extra_a=10)))
    with pytest.raises(InputError, match=r"buses 1, 2.*--bus"):
        read(path)
    assert [read(path, bus=bus)[0]["current_a"][0] for bus in "12"] == [-15, -5]
    with pytest.raises(InputError, match="not on bus 3 but on 1, 2"):
        read(path, bus="3")


def test_a_gateways_copy_is_not_counted_twice(tmp_path):
    samples, findings = read(write(tmp_path, "crtd", by_time(leaf_frames(), leaf_frames(110, 10.001, bus=2))))
    assert len(samples["time_s"]) == 120 and "also on bus 2" in findings.warnings[0]


def test_a_reading_is_not_held_for_ever(tmp_path):
    frames = [each for each in leaf_frames(7000) if each.arbitration_id == 0x1DB or each.timestamp < 11]
    samples, _ = read(write(tmp_path, "candump", frames))
    held_s = {name: samples["time_s"][np.isfinite(column)][-1] for name, column in samples.items()}
    assert held_s["temperature_c"] == pytest.approx(60.9, abs=0.011)
    assert held_s["reference_soc"] == pytest.approx(10.9, abs=0.011)


def test_wake_up_markers_and_bad_crcs_never_pass_in_replay_or_live(tmp_path):
    encoder = Encoder(LEAF)
    sent = [(math.nan, math.nan), (1, math.nan), (2, 380), (84, 0), (0.5, 381)]
    frames = [
        encoder.encode({"current_a": a, "voltage_v": v}, step / 100)[0] for step, (a, v) in enumerate(sent)
    ]
    frames[3].data[7] ^= 0x10
    assert frames[0].data[:4].hex() == "7fe0ffc0" and frames[4].data[:2].hex() == "ffe0"
    samples, findings = read(write(tmp_path, "candump", frames))
    assert samples["current_a"].tolist() == [1, 2, 0.5]
    np.testing.assert_array_equal(samples["voltage_v"], [math.nan, 380, 381])
    decoder = Decoder(LEAF)
    live = [value for each in frames for value in decoder.decode(each).values() if not math.isnan(value)]
    assert live == [1, 2, 380, 0.5, 381]
    assert findings.dropped == decoder.rejected == {INVALID: 2, BAD_CHECKSUM: 1}


def test_reading_twice_counts_once(tmp_path):
    frames = leaf_frames()
    frames[2].data[0] ^= 1
    log = open_can_log(write(tmp_path, "candump", frames), ReadOptions(signals="nissan-leaf"))
    assert_same(log.read(), log.read())
    assert log.findings.dropped == {BAD_CHECKSUM: 1}


HOME = home.message(0x200, "Pack", *home.PACK), '[sensors]\ncurrent_a.signal = "Amps"'


@pytest.mark.parametrize(
    ("name", "period_s"), [("gvret", 1), ("gvret", 10), ("gvret-ms", 0.02), ("microchip", 1)]
)
def test_a_slow_bus_keeps_the_formats_own_unit_and_an_impossible_one_does_not(tmp_path, name, period_s):
    samples, _ = home.replayed(
        tmp_path, home.traffic(period_s=period_s), home.save_map(tmp_path, *HOME), name
    )
    assert samples["time_s"][-1] == pytest.approx(199 * period_s)


def test_a_node_that_floods_the_bus_does_not_set_the_unit(tmp_path):
    flood = [frame(5.0001 + step * 3e-4, 0, bytes(8)) for step in range(6000)]
    path = write(tmp_path, "gvret", by_time(home.traffic()[:20], flood))
    assert read(path, home.save_map(tmp_path, *HOME))[0]["time_s"][-1] == 1.9
    assert describe(path, ReadOptions())["duration_s"] == 1.9


@pytest.mark.parametrize(("period_s", "others"), [(1, 0), (5, 1)])
def test_a_unit_that_the_frames_leave_in_doubt_is_asked_for(tmp_path, period_s, others):
    frames = home.traffic({0x200 + each: home.pack_data for each in range(1 + others)}, period_s)
    signals = home.save_map(tmp_path, *HOME)
    with pytest.raises(
        InputError, match=f"us puts them {period_s} ms apart, and ms .* {period_s} s.*--time-unit"
    ):
        home.replayed(tmp_path, frames, signals, "gvret-ms")
    assert (
        home.replayed(tmp_path, frames, signals, "gvret-ms", time_unit="ms")[0]["time_s"][-1]
        == 199 * period_s
    )


@pytest.mark.parametrize(("place", "stamp_s"), [(0, 0.0), (0, 9e9), (100, 9e9), (100, 3.0), (199, 9e9)])
def test_one_wild_stamp_stretches_neither_the_rows_nor_the_inventory(tmp_path, place, stamp_s):
    frames = home.traffic(start_s=1.7e9)
    frames[place].timestamp = stamp_s
    path, signals = write(tmp_path, "candump", frames), home.save_map(tmp_path, *HOME)
    log, expected_s = open_can_log(path, ReadOptions(signals=signals)), 19.9 if place == 100 else 19.8
    assert log.read()["time_s"][-1] == describe(path, ReadOptions())["duration_s"] == expected_s
    assert log.start_unix_s == pytest.approx(1.7e9, abs=0.2) and sum(log.findings.dropped.values()) == 1


def test_a_blf_frame_from_before_the_start_has_a_negative_time(tmp_path):
    frames = home.traffic(start_s=1.7e9)
    path = tmp_path / "log.blf"
    with can.BLFWriter(path, compression_level=0) as writer:
        for each in frames:
            writer.on_message_received(each)
    whole = bytearray(path.read_bytes())
    struct.pack_into("<q", whole, whole.index(b"LOBJ", whole.index(b"LOBJ") + 1) + 24, -100_000_000)
    path.write_bytes(whole)
    assert read(path, home.save_map(tmp_path, *HOME))[0]["time_s"][[1, -1]] == pytest.approx(
        [0.2, 20], abs=1e-5
    )


def test_frames_that_are_sent_on_change_can_be_held(tmp_path):
    signals = home.save_map(tmp_path, HOME[0], "hold = true\n" + HOME[1])
    samples, _ = home.replayed(tmp_path, home.traffic(period_s=10)[::25], signals)
    assert np.trapezoid(samples["current_a"], samples["time_s"]) == 250 * (4 * 30 - 3 * 12)
