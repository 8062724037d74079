"""The live decoder, the batch decoder, the encoder and cantools all agree."""

import math
from collections import Counter

import cantools
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.logs.can.chunk import Frames
from hil.signals.batch import BatchDecoder
from hil.signals.can_map import load_can_map
from hil.signals.decoder import Decoder
from hil.signals.encoder import Encoder
from hil.signals.joining import MARKED
from hil.signals.rules import BAD_COUNTER
from tests.can.traffic import EXAMPLE_MAP, LEAF, frame, read, write

EXAMPLE = load_can_map(EXAMPLE_MAP)


def map_for(folder, dbc):
    signed = str("@0+" not in dbc and "@1+" not in dbc).lower()
    (folder / "a.dbc").write_text(dbc)
    (folder / "a.toml").write_text(
        f'format = 1\ndbc = "a.dbc"\nsensors.current_a = {{ signal = "x", signed = {signed} }}'
    )
    return load_can_map(folder / "a.toml")


def in_batches(rule, frames, size):
    rejected = Counter()
    decoder = BatchDecoder(rule, rejected)
    chunk = Frames.of([(0.0, "", 0, bytes(each.data)) for each in frames])
    parts = [
        decoder.decode(chunk[at : at + size].batch(rule.needed_bytes)) for at in range(0, len(frames), size)
    ]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: np.where(each == MARKED, np.nan, each) for name, each in columns.items()}, rejected


@st.composite
def layouts(draw):
    size = draw(st.sampled_from([8, 12, 64]))
    kind = draw(st.sampled_from(["+", "-", "float"]))
    bits = draw(st.sampled_from([32, 64]) if kind == "float" else st.integers(1, 64))
    first, order = draw(st.integers(0, 8 * size - bits)), draw(st.integers(0, 1))
    scale, offset = draw(st.sampled_from([(1, 0), (0.1, -819.2), (-0.25, 3), (1 / 3, 1e-20)]))
    layout = f"{first if order else first ^ 7}|{bits}@{order}{'+' if kind == '+' else '-'} ({scale},{offset})"
    dbc = f'VERSION ""\nBO_ 5 m: {size} n\n SG_ x : {layout} [0|0] "" n\n'
    dbc += f"SIG_VALTYPE_ 5 x : {bits // 32};\n" * (kind == "float")
    return dbc, draw(st.lists(st.binary(min_size=size, max_size=size), min_size=1, max_size=6))


@settings(max_examples=120)
@given(layouts())
def test_any_layout(tmp_path_factory, layout):
    dbc, payloads = layout
    can_map = map_for(tmp_path_factory.mktemp("layout"), dbc)
    frames = [frame(0, 5, data) for data in payloads]
    live = np.array([Decoder(can_map).decode(each)["current_a"] for each in frames])
    np.testing.assert_array_equal(live, in_batches(can_map.rules("sensors")[0], frames, 4)[0]["current_a"])
    message = cantools.database.load_string(dbc).messages[0]
    expected = np.array([float(message.decode(data)["x"]) for data in payloads])
    usable = ~(np.isfinite(expected) & (abs(expected) > 1e290))
    expected[~np.isfinite(expected)] = np.nan
    np.testing.assert_allclose(live[usable], expected[usable], rtol=1e-12, atol=1e-12)
    for value in live[np.isfinite(live) & usable]:
        (sent,) = Encoder(can_map).encode({"current_a": value})
        assert message.decode(sent.data)["x"] == pytest.approx(value, rel=1e-12, abs=1e-9)


@pytest.mark.parametrize("can_map", [LEAF, EXAMPLE, load_can_map()], ids=["leaf", "example", "cellgauge"])
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_live_and_batch_agree_on_damaged_traffic(can_map, size):
    random, encoder, frames = np.random.default_rng(size), Encoder(can_map), []
    for _ in range(60):
        names = ("current_a", "voltage_v", "temperature_c", "ambient_c", "reference_soc")
        for each in encoder.encode(
            {name: random.choice([math.nan, *random.uniform(0, 50, 5)]) for name in names}
        ):
            fate = random.integers(10)
            each.data[random.integers(each.dlc)] ^= 4 * (fate == 0)
            data = each.data[: random.integers(each.dlc)] if fate == 1 else each.data
            frames += [frame(0, each.arbitration_id, data)] * (random.integers(7) if fate == 2 else 1)
    decoder, rejected = Decoder(can_map), Counter()
    for rule in can_map.rules("sensors"):
        if own := [each for each in frames if each.arbitration_id == rule.key & 0x1FFFFFFF]:
            columns, faults = in_batches(rule, own, size)
            rejected += faults
            live = [decoder.decode(each) for each in own]
            for name, column in columns.items():
                np.testing.assert_array_equal(column, [readings.get(name, math.nan) for readings in live])
    assert rejected == decoder.rejected and len(rejected) >= 3


def test_a_two_bit_counter_may_come_round_by_chance_but_not_stand_still():
    (same,) = Encoder(LEAF).encode({"current_a": 1, "voltage_v": 380})
    decoder = Decoder(LEAF)
    assert [bool(decoder.decode(same)) for _ in range(6)] == [True] * 4 + [False] * 2
    assert decoder.rejected == {BAD_COUNTER: 2}


def test_nested_multiplexers(tmp_path):
    can_map = map_for(
        tmp_path,
        'BO_ 5 m: 3 n\n SG_ a M : 0|8@1+ (1,0) [0|0] "" n\n SG_ b m1M : 8|8@1+ (1,0) [0|0] "" n\n'
        ' SG_ x m2 : 16|8@1+ (1,0) [0|0] "" n\nSG_MUL_VAL_ 5 b a 1-1;\nSG_MUL_VAL_ 5 x b 2-3, 7-7;\n',
    )
    heard = [Decoder(can_map).decode(frame(0, 5, [a, b, 9])) for a, b in [(1, 3), (1, 7), (1, 4), (0, 3)]]
    assert heard == [{"current_a": 9}, {"current_a": 9}, {}, {}]
    assert Encoder(can_map).encode({"current_a": 9})[0].data == bytes([1, 2, 9])


def test_a_value_with_no_marker_is_withheld_not_made_up():
    assert Encoder(EXAMPLE).encode({"speed_m_s": math.nan}) == []


def test_the_format_1_example_reads_extended_fd_and_multiplexed_frames_on_two_buses(tmp_path):
    values = {
        "current_a": 12.34,
        "voltage_v": 48.5,
        "temperature_c": 26.85,
        "ambient_c": -3.15,
        "speed_m_s": 5,
    }
    frames = Encoder(EXAMPLE).encode(values)
    assert [each.data.hex() for each in frames[:3]] == ["0096b9", "0187ab", "f401"]
    assert frames[3].is_fd and frames[3].is_extended_id and frames[3].data[:4].hex() == "fb2ef212"
    for each in frames:
        each.channel = int(each.arbitration_id == 801)
    frames.insert(3, frame(0, 801, b"\xff\xff", bus=0))
    samples, _ = read(write(tmp_path, "candump", frames), EXAMPLE_MAP)
    assert {name: samples[name].item() for name in values} == values
    assert Decoder(EXAMPLE).decode(frames[3]) == {}
