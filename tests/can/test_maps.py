import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.errors import InputError
from hil.signals.can_map import load_can_map
from hil.signals.decoder import Decoder
from tests.can.traffic import EXAMPLE_MAP, frame

DBC = """VERSION ""
NS_ :
  CM_
BO_ 256 0x100: 4 Vector__XXX
 SG_ 1st_amps : 0|16@1- (0.1,0) [0|0] "A"
 SG_ Volts : 16|16@1+ (0.1,0) [0|0] "°V" Nobody, Else
 SG_ overlapping : 4|16@1+ (1,0) [0|0] "" Nobody
 SG_ beyond : 24|16@1+ (1,0) [0|0] "" Nobody
BO_ 257 Broken: 8 Vector__XXX
 SG_ Volts : 0|8@1+ (1,0) [0|0] "" Nobody
 SG_ bad : 8|eight@1+ (1,0) [0|0] "" Nobody
BO_ 419385573 Unflagged: 1 Vector__XXX
 SG_ long_id : 0|8@1+ (1,0) [0|0] "" Nobody
CM_ BO_ 256 "A comment that quotes
BO_ 256 0x100: 8 X
over several lines";
VAL_ 256 Volts 1 "no end
"""


def load(folder, body, dbc=DBC, encoding="utf-8"):
    (folder / "my.dbc").write_bytes(dbc.encode(encoding))
    (folder / "my.toml").write_text(f'format = 1\ndbc = "my.dbc"\n{body}\n')
    return load_can_map(folder / "my.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_faults_outside_the_signals_in_use_do_not_matter(tmp_path, encoding):
    body = """[sensors]
        current_a = { signal = "1st_amps" }
        voltage_v = { signal = "0x100.Volts" }
        temperature_c = { signal = "long_id" }"""
    decoder = Decoder(load(tmp_path, body, DBC.replace("\n", "\r\n"), encoding))
    assert decoder.decode(frame(0, 256, b"\xfd\xff\x10\x0e")) == {"current_a": -0.3, "voltage_v": 360}
    assert decoder.decode(frame(0, 0x18FF50E5, b"\x07")) == {"temperature_c": 7}


def test_a_frame_need_only_be_as_long_as_the_signals_in_use(tmp_path):
    decoder = Decoder(load(tmp_path, 'sensors.current_a.signal = "1st_amps"'))
    assert [decoder.decode(frame(0, 256, b"\x01\0"[:size])) for size in (2, 1)] == [{"current_a": 0.1}, {}]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('sensors.current_a.signal = "Broken.Volts"', "my.dbc, line 11: message 'Broken' cannot be parsed"),
        ('sensors.current_a.signal = "beyond"', "my.dbc, line 8: signal 'beyond' does not fit in 4 bytes"),
        ('sensors.current_a.signal = "Volts"', "Write '0x100.Volts' or 'Broken.Volts'"),
        ('sensors.current_a.signal = "0x100.volt"', "Did you mean 'Volts'?"),
        ('sensors.current_a.signal = "Brokn.Volts"', "Did you mean 'Broken'?"),
        ('sensors.curent_a.signal = "1st_amps"', "Did you mean 'current_a'?"),
        ('sensors.voltage_v.signal = "1st_amps"', "sensors.current_a: this key is missing"),
        ('sensors.current_a = { signal = "1st_amps", sgn = 1 }', "Did you mean 'sign'?"),
        ('sensors.current_a = { signal = "1st_amps", scale = 0 }', "scale 0"),
        ('sensors.current_a = { signal = "1st_amps", invalid = [511.5] }', "List raw values"),
        (
            'sensors.current_a.signal = "1st_amps"\nmessages.0x100.checksum.signal = "Volts"',
            "give a polynomial",
        ),
        (
            'sensors.current_a.signal = "1st_amps"\n'
            'messages.0x100.checksum = { signal = "Volts", kind = "sum8" }',
            "not one whole byte",
        ),
        ('sensors.current_a.signal = "1st_amps"\nmessages.Pack.counter = "Volts"', "no message 'Pack'"),
        ("", "has no [sensors] table"),
    ],
)
def test_a_faulty_map_names_the_place_and_the_remedy(tmp_path, body, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load(tmp_path, body).rules("sensors")
    assert "my.toml" in str(raised.value)


def test_an_unreadable_message_line_is_named_and_its_signals_do_not_join_the_message_before(tmp_path):
    with pytest.raises(InputError, match=r"no signal 'long_id'.*Line 12 of the DBC cannot be parsed"):
        load(tmp_path, 'sensors.current_a.signal = "long_id"', DBC.replace("419385573", "0x18FF50E5"))


def test_a_map_may_name_a_bundled_dbc_but_not_a_missing_one(tmp_path):
    path = tmp_path / "my.toml"
    path.write_text('format = 1\ndbc = "bmw-i3.dbc"\nsensors.current_a.signal = "charge_current"')
    assert load_can_map(path).rules("sensors")[0].period_s == 0.01
    path.write_text('format = 1\ndbc = "absent.dbc"')
    with pytest.raises(InputError, match=r"no file .*absent\.dbc.*nissan-leaf\.dbc"):
        load_can_map(path)
    path.write_text("format = 1")
    with pytest.raises(
        InputError, match=r"not for CAN.*bmw-i3, cellgauge, cellgauge-full, nissan-leaf, pylontech"
    ):
        load_can_map(path)


def test_a_dbc_over_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 50 MB"):
        load(tmp_path, "", " " * 50_000_001)


def test_a_huge_multiplexer_range_is_refused_rather_than_listed(tmp_path):
    dbc = 'BO_ 5 m: 8 n\n SG_ a M : 0|40@1+ (1,0) [0|0] "" n\n SG_ x m2 : 40|8@1+ (1,0) [0|0] "" n\n'
    with pytest.raises(InputError, match="line 4"):
        load(tmp_path, 'sensors.current_a.signal = "x"', dbc + "SG_MUL_VAL_ 5 x a 0-99999999999;")


WORDS = re.findall(r"\w+|\W", EXAMPLE_MAP.with_suffix(".dbc").read_text())
ODD = st.sampled_from(
    ["", "0", "-1", "1.5", "1e999", "9" * 30, "M", "m1M", "\n", '"', ":", "é", "crc", "probe"]
)


@settings(max_examples=100)
@given(st.dictionaries(st.integers(0, len(WORDS) - 1), ODD, min_size=1, max_size=3))
def test_a_mangled_dbc_loads_or_gets_a_message(tmp_path_factory, changes):
    folder = tmp_path_factory.mktemp("dbc")
    text = "".join(changes.get(place, word) for place, word in enumerate(WORDS))
    (folder / "can-map.dbc").write_text(text, encoding="utf-8")
    (folder / "map.toml").write_text(EXAMPLE_MAP.read_text())
    try:
        decoder = Decoder(load_can_map(folder / "map.toml"))
    except InputError as error:
        assert "can-map.dbc" in str(error)
    else:
        assert "current_a" not in decoder.decode(frame(0, 800, bytes(64)))
