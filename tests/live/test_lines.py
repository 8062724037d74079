import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.errors import InputError
from hil.links import lines
from hil.links.line_map import load_columns
from hil.links.lines import LineParser, format_line

GOOD = b"1.5,-2,3.7,25\n"
SAMPLE = {"time_s": 1.5, "current_a": -2.0, "voltage_v": 3.7, "temperature_c": 25.0}


def test_the_checksum_is_that_of_nmea():
    # '1' ^ '2' ^ '3' ^ '4' is 0x04, and three commas leave one, 0x2C.
    values = dict(zip(SAMPLE, (1, 2, 3, 4), strict=True))
    assert format_line(values, "sensors") == b"1,2,3,4*28\r\n"


def test_an_answer_has_fixed_columns_and_no_exponent():
    line = format_line(
        {"time_s": 100.0, "soc": 0.5, "soc_sigma": 2e-6, "flags": 4096, "other": 1}, "estimates"
    )
    assert line.startswith(b"100,0.5,0.000002,,,,,,4096*")


@pytest.mark.parametrize(
    "line",
    [
        GOOD,
        b"1.5,-2,3.7,25\r\n",
        b"1.5,-2,3.7,25\r",
        b"1.5,-2,3.7,25*34\n",
        b"$1.5,-2,3.7,25*34\n",
        b" 1.50 , -2. , +3.7 , 2.5e1 \n",
        b"\xef\xbb\xbf1.5,-2,3.7,25\n",
        b"# starting\n\n" + GOOD,
        b"time_s,current_a,voltage_v,temperature_c\n" + GOOD,
        b"Voltage_V,note,time_s,temperature_c,current_a\n3.7,fine,1.5,25,-2\n",
        b"1.5,-2,3.7," + b"25".rjust(256 - 11) + b"\r\n",
    ],
)
def test_lines_that_mean_the_same(line):
    parser = LineParser()
    assert parser.feed(line) == [SAMPLE]
    assert not parser.rejected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"1.5,-2,3.7,25*05", lines.BAD_CHECKSUM),
        (b"1.5,-2,3.7,25*", lines.BAD_CHECKSUM),
        (b"1.5,-2,3.7", lines.WRONG_COUNT),
        (b"1,5,-2,3,7,25", lines.WRONG_COUNT),
        (b"1.5,inf,3.7,25", lines.NOT_NUMBERS),
        (b"1.5,1e999,3.7,25", lines.NOT_NUMBERS),
        (b"1.5,1_0,3.7,25", lines.NOT_NUMBERS),
        (b"1.5,\xff2,3.7,25", lines.NOT_NUMBERS),
        (b"1.5,-2,3.7," + b"25".rjust(257 - 11), lines.TOO_LONG),
    ],
)
def test_a_bad_line_costs_only_itself(line, cause):
    parser = LineParser()
    assert parser.feed(line + b"\n" + GOOD) == [SAMPLE]
    assert parser.rejected == {cause: 1}


def test_an_endless_line_is_not_kept_and_its_tail_is_not_read():
    parser = LineParser()
    for _ in range(1000):
        assert parser.feed(b" " * 10_000) == []
    assert parser.feed(b"9,9,9,9\n" + GOOD) == [SAMPLE]
    assert parser.rejected == {lines.TOO_LONG: 1}


def test_an_empty_field_is_no_reading():
    [sample] = LineParser().feed(b"1,2,,NaN\n")
    assert math.isnan(sample["voltage_v"]) and math.isnan(sample["temperature_c"])


noise = st.lists(st.binary(max_size=300) | st.from_regex(rb"[-+0-9.,eE*$ \r\n#nai]{0,40}", fullmatch=True))


@given(noise)
def test_noise_never_jams_it_and_its_pieces_do_not_matter(pieces):
    whole, piecewise = LineParser(), LineParser()
    stream = [*pieces, b"\n", GOOD]
    found = whole.feed(b"".join(stream))
    assert repr(found) == repr([sample for piece in stream for sample in piecewise.feed(piece)])
    assert whole.rejected == piecewise.rejected
    assert found[-1] == SAMPLE
    assert not any(math.isinf(value) for sample in found for value in sample.values())


@given(st.lists(st.floats(-1e11, 1e11), min_size=4, max_size=4))
def test_values_survive_the_wire(values):
    sample = dict(zip(SAMPLE, values, strict=True))
    assert LineParser().feed(format_line(sample, "sensors")) == [pytest.approx(sample, abs=1e-6)]


def test_no_flipped_bit_in_a_checked_line_is_misread():
    line = format_line(SAMPLE, "sensors")
    for index in range(len(line) - 2):
        for bit in range(8):
            damaged = bytearray(line)
            damaged[index] ^= 1 << bit
            assert LineParser().feed(line + damaged) in ([SAMPLE], [SAMPLE, SAMPLE])
    assert LineParser().feed(line + line.replace(b"*", b"")) == [SAMPLE]


def write_map(tmp_path, text):
    (tmp_path / "map.toml").write_text("format = 1\n[sensors]\n" + text)
    return tmp_path / "map.toml"


def test_a_map_gives_columns_units_and_signs(tmp_path):
    text = """
    time_s = { column = 1, unit = "ms" }
    voltage_v = { column = 3, unit = "mV" }
    current_a = { column = 4, scale = 0.01, sign = -1 }
    temperature_c = { column = 5, unit = "F", invalid = [-999] }
    """
    parser = LineParser(columns=load_columns(write_map(tmp_path, text)))
    first, second = parser.feed(b"1500,OK,3700,200,77\n1600,OK,3700,200,-999\n1700,OK\n")
    assert first == pytest.approx(SAMPLE)
    assert math.isnan(second["temperature_c"])
    assert parser.rejected == {lines.WRONG_COUNT: 1}


def test_a_map_of_names_waits_for_the_header(tmp_path):
    text = 'time_s = { column = "t" }\ncurrent_a = { column = "I [mA]" }'
    parser = LineParser(columns=load_columns(write_map(tmp_path, text)))
    assert parser.feed(b"1,2\nI [mA],t\n3000,4\n") == [{"time_s": 4.0, "current_a": 3.0}]
    assert parser.rejected == {lines.NO_HEADER: 1}


def test_a_map_that_combines_columns_is_refused(tmp_path):
    path = write_map(tmp_path, "time_s = { column = 1 }\ncurrent_a = { column = [2, 3] }")
    with pytest.raises(InputError, match=re.escape("sensors.current_a: on a serial line")):
        load_columns(path)
