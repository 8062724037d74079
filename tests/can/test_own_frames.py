import math

import cantools
import pytest
from cantools.database.can.c_source import generate

from hil.resources import bundled
from hil.signals.can_map import QUANTITIES, load_can_map
from hil.signals.checksum import Checksum
from hil.signals.decoder import Decoder
from hil.signals.encoder import Encoder
from hil.signals.rules import BAD_CHECKSUM, BAD_COUNTER, INVALID, SHORT
from tests.can.traffic import frame, read, write

MAP = load_can_map("cellgauge-full")
CELL = {"time_s": 0.1, "current_a": -0.001, "voltage_v": 3.7123, "temperature_c": -20.25, "ambient_c": -25}
CELL |= {"temperature_min_c": -21.5, "temperature_max_c": 3.25}
PACK = {"time_s": 1.8e9, "current_a": 2000, "voltage_v": 1000, "cell_min_v": 2.5001, "speed_m_s": 55.5}
ANSWER = dict.fromkeys(QUANTITIES["estimates"], 1.0) | {
    "soc": 0.12346,
    "usable_wh": 1e6,
    "discharge_power_w": 2e6,
    "heat_w": -0.01,
    "flags": 0x8001,
    "time_to_empty_s": 40 * 86_400,
    "discharge_peak_a": 6000.001,
}


def through(values, group="sensors"):
    decoder, readings = Decoder(MAP, group), {}
    for each in Encoder(MAP, group).encode(values):
        readings |= decoder.decode(each)
    return readings, decoder.rejected


@pytest.mark.parametrize("name", ["cellgauge", "nissan-leaf", "bmw-i3"])
def test_bundled_dbcs_load_strictly_and_generate_c(name):
    database = cantools.database.load_file(bundled("dbc") / f"{name}.dbc", strict=True)
    header, *_ = generate(database, "bus", "bus.h", "bus.c", "fuzz.c")
    assert header.count("_unpack(") == len(database.messages)
    assert {message.length for message in database.messages} == {8}


@pytest.mark.parametrize(("values", "group"), [(CELL, "sensors"), (PACK, "sensors"), (ANSWER, "estimates")])
def test_a_cell_and_a_large_pack_come_through_exactly_and_as_cantools_reads_them(values, group):
    readings, _ = through(values, group)
    assert {name: readings[name] for name in values} == values
    database, decoded = cantools.database.load_file(MAP.dbc_path), {}
    for each in Encoder(MAP, group).encode(values):
        decoded |= database.decode_message(each.arbitration_id, each.data)
    assert {name: decoded[name] for name in values} == pytest.approx(values, rel=1e-12)


def test_the_bytes_on_the_wire_never_change():
    frames = Encoder(MAP).encode({"time_s": 0.1, "current_a": -1.5, "voltage_v": 1e9, "temperature_c": 25})
    assert [f"{each.arbitration_id:X}#{each.data.hex()}" for each in frames] == [
        "500#a086010000000087",
        "501#c4090080008000ac",
        "503#24fafffeffff00dd",
    ]


def test_the_default_map_sends_only_the_frames_of_the_first_release():
    sent = Encoder(load_can_map()).encode(CELL | PACK) + Encoder(load_can_map(), "estimates").encode(ANSWER)
    assert [each.arbitration_id for each in sent] == [*range(0x500, 0x504), *range(0x510, 0x518)]


def test_flags_above_bit_15_travel_in_their_own_signal_and_raise_no_others():
    answer = ANSWER | {"flags": 0x90002}
    assert through(answer, "estimates")[0]["flags"] == 0x90002
    closing = Encoder(load_can_map(), "estimates").encode(answer)[-1]
    assert Decoder(load_can_map(), "estimates").decode(closing)["flags"] == 2


def test_the_crc_is_sae_j1850():
    assert MAP.rules("sensors")[0].checksum.of(b"123456789", range(9)) == 0x4B


@pytest.mark.parametrize(("kind", "expected"), [("sum8", 0x24), ("xor8", 0xC2)])
def test_sums(kind, expected):
    assert Checksum(signal="", kind=kind, initial=1).of(b"\xf0\x22\x00\x11", [0, 1, 3]) == expected


def test_time_opens_a_set_and_soc_closes_it():
    decoder = Decoder(MAP, "estimates")
    readings = [decoder.decode(each) for each in Encoder(MAP, "estimates").encode(ANSWER)]
    assert "time_s" in readings[0] and "soc" in readings[-1]


def test_nan_is_not_available_and_a_large_value_saturates_short_of_the_marker():
    readings, rejected = through({"current_a": -math.inf, "voltage_v": math.nan, "temperature_c": 1e9})
    assert (readings["current_a"], readings["temperature_c"]) == (-8388.607, 327.67)
    assert math.isnan(readings["voltage_v"]) and math.isnan(readings["ambient_c"])
    assert rejected == {INVALID: 1}


def test_damaged_frames_are_counted_and_give_nothing():
    encoder, decoder = Encoder(MAP), Decoder(MAP)
    good, flipped, cut, later = (encoder.encode({"current_a": 1, "voltage_v": 4})[0] for _ in range(4))
    flipped.data[0] ^= 1
    del cut.data[5:]
    strangers = [frame(0, 0x503, good.data, is_extended_id=True), frame(0, 0x503, is_remote_frame=True)]
    assert [bool(decoder.decode(each)) for each in (good, good, flipped, cut, *strangers, later)] == [
        *(True, False, False, False, False, False, True)
    ]
    assert decoder.rejected == {BAD_COUNTER: 1, BAD_CHECKSUM: 1, SHORT: 1}
    assert decoder.matched == 5


def test_a_capture_of_a_fast_sender_replays_on_the_senders_clock(tmp_path):
    encoder, frames = Encoder(MAP), []
    for step in range(50):
        values = {"time_s": 5 + step * 10, "current_a": step, "voltage_v": 3.7, "temperature_c": 25}
        frames += [frame(step * 1e-4, each.arbitration_id, each.data) for each in encoder.encode(values)]
    del frames[3]  # The second sample loses its time.
    samples, _ = read(write(tmp_path, "candump", frames), signals=None)
    assert samples["time_s"][:4].tolist() == [5, 5.0001, 25, 35]
    assert samples["current_a"].tolist() == list(range(50))
    assert set(samples["temperature_c"]) == {25}
