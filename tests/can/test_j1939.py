import re

import numpy as np
import pytest

from estimator.errors import InputError
from hil.signals.can_map import load_can_map
from hil.signals.decoder import Decoder
from hil.signals.encoder import Encoder
from hil.signals.rules import INVALID
from hil.signals.senders import UNSURE
from tests.can.home import CURRENT_A, heard, message, proposed, replayed, save_map, traffic, words

SIGNALS = ("Volts 0|16@1+ 0.05 V", "Amps 16|16@1+ 0.05,-1600 A")
SENSORS = '[sensors]\ncurrent_a.signal = "Store.Amps"\nvoltage_v.signal = "Store.Volts"\n'
MARK = 'BA_ "ProtocolType" "J1939";\n'


def store(extra_a=0.0):
    return lambda current_a, voltage_v: words(20 * voltage_v, 20 * (current_a + extra_a + 1600))


def dbc(number=0x0CF090FE):
    return message(number, "Store", *SIGNALS)


@pytest.mark.parametrize("form", ["candump", "gvret-spreadsheet", "busmaster-decimal", "blf"])
def test_a_message_is_found_by_its_pgn_whatever_its_priority_and_source(tmp_path, form):
    frames, path = traffic({0x18F0905B: store(), 0x18F0915B: store(7)}), save_map(tmp_path, dbc(), SENSORS)
    samples, findings = replayed(tmp_path, frames, path, form)
    assert samples["current_a"].tolist() == heard(frames, path)[0] == CURRENT_A.tolist()
    assert "the battery has the J1939 address 0x5B" in findings.recognised


def test_an_addressed_message_is_found_whatever_its_destination(tmp_path):
    samples, _ = replayed(
        tmp_path, traffic({0x18EF275B: store()}), save_map(tmp_path, dbc(0x18EFFEFE), SENSORS)
    )
    assert samples["current_a"].tolist() == CURRENT_A.tolist()


def test_two_batteries_are_never_merged(tmp_path):
    frames, path = traffic({0x0CF0905B: store(), 0x0CF090F4: store(7)}), save_map(tmp_path, dbc(), SENSORS)
    with pytest.raises(InputError, match=r"from 0x5B and 0xF4.*--select source=0x5B"):
        replayed(tmp_path, frames, path)
    for written in ("0xF4", "244", "f4"):
        assert replayed(tmp_path, frames, path, select=(("source", written),))[0]["current_a"][0] == 37
    with pytest.raises(InputError, match="not come from 0x01, but from 0x5B and 0xF4"):
        replayed(tmp_path, frames, path, select=(("source", "1"),))
    decoder = Decoder(load_can_map(path))
    assert sum(bool(decoder.decode(each)) for each in frames) == 1
    assert re.search("0x5B and 0xF4.*select.source = 0x5B", decoder.problems()[UNSURE])
    path = save_map(tmp_path, dbc(), "select.source = 0xF4\n" + SENSORS)
    assert heard(frames, path)[0] == replayed(tmp_path, frames, path)[0]["current_a"].tolist()
    assert heard(frames, path)[0] == (CURRENT_A + 7).tolist()


def test_the_source_in_the_dbc_comes_first(tmp_path):
    frames = traffic({0x0CF0905B: store(), 0x0CF090F4: store(7)})
    path = save_map(tmp_path, dbc(0x0CF090F4) + MARK, SENSORS)
    samples, findings = replayed(tmp_path, frames, path)
    assert samples["current_a"].tolist() == heard(frames, path)[0] == (CURRENT_A + 7).tolist()
    assert "also comes from 0x5B" in findings.warnings[0]
    assert "0x5B is the battery" in replayed(tmp_path, frames[::2], path)[1].assumed[0]


def test_a_battery_that_the_dbc_names_apart_does_not_stand_in(tmp_path):
    path = save_map(tmp_path, dbc(0x0CF090F4) + message(0x0CF0905B, "Second", *SIGNALS) + MARK, SENSORS)
    with pytest.raises(InputError, match="no frame matches"):
        replayed(tmp_path, traffic({0x0CF0905B: store()}), path)


def test_other_messages_come_from_the_batterys_own_node(tmp_path):
    text = (
        dbc()
        + message(0x18F092FE, "Heat", "Cell 0|16@1+ 1 C")
        + message(0x18FEF5FE, "Air", "Out 0|16@1+ 1 C")
    )
    body = f'select.source = 0xF4\n{SENSORS}temperature_c.signal = "Cell"\nambient_c.signal = "Out"'
    senders = {
        0x18F092F4: lambda *_: words(21),
        0x18F0925B: lambda *_: words(44),
        0x18FEF500: lambda *_: words(9),
    }
    frames, path = traffic(senders | {0x0CF090F4: store()}), save_map(tmp_path, text, body)
    samples, _ = replayed(tmp_path, frames, path)
    for name, value in (("temperature_c", 21), ("ambient_c", 9)):
        assert set(samples[name]) == set(heard(frames, path, name)[0]) == {value}


def test_a_dbc_that_does_not_say_j1939_gets_the_key_that_does(tmp_path):
    frames = traffic({0x18F0905B: store()})
    with pytest.raises(InputError, match='add protocol = "j1939"'):
        replayed(tmp_path, frames, save_map(tmp_path, dbc(0x0CF090F4), SENSORS))
    path = save_map(tmp_path, dbc(0x0CF090F4), 'protocol = "j1939"\n' + SENSORS)
    assert replayed(tmp_path, frames, path)[0]["current_a"].tolist() == CURRENT_A.tolist()


@pytest.mark.parametrize(
    ("text", "number", "raws"),
    [
        (dbc(), 0x0CF090FE, [0xFFFF, 0xFF00, 0xFE00, 0xFE12, 0xFB00]),
        (message(0x200, "Store", SIGNALS[0], SIGNALS[1] + " -1600|1612.75"), 0x200, [0xFFFF, 0xFE00]),
        (message(0x200, "Store", SIGNALS[0], SIGNALS[1] + " -500|500"), 0x200, [0xFFFF, 0xFFFE]),
        (
            dbc(0x200) + 'VAL_ 512 Amps 65535 "SNA" 65000 "Sensor_Error" 32600 "Default" ;',
            0x200,
            [0xFFFF, 65000],
        ),
    ],
    ids=["j1939", "its-range", "any-range", "value-table"],
)
def test_not_available_and_error_are_no_readings(tmp_path, text, number, raws):
    frames, path = traffic({number: store()}), save_map(tmp_path, text, SENSORS)
    for each, raw in zip(frames[10:], raws, strict=False):
        each.data[2:4] = raw.to_bytes(2, "little")
    samples, findings = replayed(tmp_path, frames, path)
    live, rejected = heard(frames, path)
    assert samples["current_a"].tolist() == live == np.delete(CURRENT_A, range(10, 10 + len(raws))).tolist()
    assert findings.dropped == rejected == {INVALID: len(raws)} and not findings.warnings


def test_what_is_sent_stays_under_the_reserved_values(tmp_path):
    (sent,) = Encoder(load_can_map(save_map(tmp_path, dbc(), SENSORS))).encode(
        {"current_a": 1e6, "voltage_v": 0}
    )
    assert sent.data[2:4] == b"\xff\xfa"


def test_a_proposal_names_the_nodes(tmp_path):
    text, samples = proposed(tmp_path, traffic({0x0CF0905B: store(), 0x0CF090F4: store(7)}), dbc())
    assert "CHECK: the J1939 nodes 0x5B, 0xF4" in text and samples["current_a"].tolist() == CURRENT_A.tolist()
