"""A current that no one signal gives, lists of sensors, and databases that are wrong about a signal."""

import re

import numpy as np
import pytest

from estimator.errors import InputError
from hil.links.line_map import load_columns
from hil.links.lines import LineParser
from hil.signals.can_map import load_can_map
from hil.signals.encoder import Encoder
from hil.signals.rules import WRAPPED
from tests.can.home import (
    CURRENT_A,
    PACK,
    VOLTAGE_V,
    heard,
    message,
    pack_data,
    proposed,
    replayed,
    save_map,
    traffic,
    words,
)

VOLTS = '[sensors]\nvoltage_v.signal = "Volts"\n'
# The signals beside the voltage, their raw values, and the map's keys.
RECIPES = {
    "direction": (
        ("PackCurrent 16|15@1+ 0.1 A", "CurrentSign 31|1@1+ 1 "),
        lambda a, v: [10 * abs(a) + 0x8000 * (a < 0)],
        'current_a.signal = "PackCurrent"\ndirection = { signal = "CurrentSign", charging = [1] }',
    ),
    "reversed-direction": (
        ("PackCurrent 16|15@1+ 0.1 A", "Dir 31|1@1+ 1 "),
        lambda a, v: [10 * abs(a) + 0x8000 * (a > 0)],
        'current_a.signal = "PackCurrent"\ndirection = { signal = "Dir", discharging = [true] }',
    ),
    "named-states": (
        ("PackCurrent 16|16@1+ 0.1 A", "Mode 32|8@1+ 1 "),
        lambda a, v: [10 * abs(a), 3 if a < 0 else 2],
        'current_a.signal = "PackCurrent"\n'
        'direction = { signal = "Mode", charging = ["charging"], discharging = ["Discharging"] }',
    ),
    "two-ways": (
        ("ChgCurrent 16|16@1+ 0.1 A", "DischgCurrent 32|16@1+ 0.1 A"),
        lambda a, v: [10 * max(-a, 0), 10 * max(a, 0)],
        'discharging_a.signal = "DischgCurrent"\ncharging_a.signal = "ChgCurrent"',
    ),
    "power": (
        ("BattPower 16|16@1- 0.0001 kW",),
        lambda a, v: [-10 * a * v],
        'power_w = { signal = "BattPower", scale = 1000, sign = -1 }',
    ),
    "signed": (
        ("PackCurrent 16|16@1+ 0.1 A",),
        lambda a, v: [10 * a],
        'current_a = { signal = "PackCurrent", signed = true }',
    ),
}


def made(name):
    signals, raws, keys = RECIPES[name]
    dbc = (
        message(0x200, "Pack", PACK[0], *signals) + 'VAL_ 512 Mode 1 "Idle" 2 "Discharging" 3 "Charging" ;\n'
    )
    return dbc, traffic({0x200: lambda a, v: words(100 * v, *raws(a, v))}), VOLTS + keys


@pytest.mark.parametrize("name", RECIPES)
def test_a_log_and_a_bus_give_the_current_and_the_encoder_gives_the_frames(tmp_path, name):
    dbc, frames, body = made(name)
    path = save_map(tmp_path, dbc, body)
    samples, findings = replayed(tmp_path, frames, path)
    np.testing.assert_allclose(samples["current_a"], CURRENT_A, atol=1e-3)
    assert list(samples) == ["time_s", "current_a", "voltage_v", "temperature_c"] and not findings.warnings
    assert heard(frames, path) == (samples["current_a"].tolist(), {})
    encoder = Encoder(load_can_map(path))
    sent = [
        encoder.encode({"current_a": a, "voltage_v": v})[0] for a, v in zip(CURRENT_A, VOLTAGE_V, strict=True)
    ]
    assert [each.data for each in sent] == [each.data for each in frames]


@pytest.mark.parametrize("name", RECIPES)
def test_the_proposed_map_keeps_the_charging(tmp_path, name):
    dbc, frames, _ = made(name)
    text, samples = proposed(tmp_path, frames, dbc)
    np.testing.assert_allclose(samples["current_a"], CURRENT_A, atol=1e-3)
    assert ("CHECK" in text) == (name == "signed")


def test_a_size_with_no_direction_in_sight_is_marked(tmp_path):
    _, frames, _ = made("direction")
    assert (
        "CHECK: it cannot be negative"
        in proposed(tmp_path, frames, message(0x200, "Pack", PACK[0], "Amps 16|15@1+ 0.1 A"))[0]
    )


def test_a_direction_that_is_stale_or_not_available_gives_no_current(tmp_path):
    dbc = message(0x200, "Pack", *PACK) + message(0x100, "State", "Way 0|8@1+ 1 ")
    body = (
        VOLTS + 'current_a.signal = "Amps"\ndirection = { signal = "Way", charging = [1], invalid = [255] }'
    )
    frames = traffic({0x100: lambda a, v: words(int(a < 0)), 0x200: lambda a, v: pack_data(abs(a), v)})
    frames[20].data[0] = 255
    frames = [each for place, each in enumerate(frames) if place % 2 or place < 310]
    path = save_map(tmp_path, dbc, body)
    samples, findings = replayed(tmp_path, frames, path)
    assert samples["current_a"].tolist() == heard(frames, path)[0] == np.delete(CURRENT_A[:164], 10).tolist()
    assert sum(count for cause, count in findings.dropped.items() if "lack a part" in cause) == 37


def test_the_coldest_and_hottest_of_several_sensors(tmp_path):
    dbc = message(0x200, "Pack", *PACK) + message(0x100, "One", "T1 0|16@1- 1 C", "T2 16|16@1- 1 C")
    dbc += message(0x101, "Two", "T3 0|16@1- 1 C", "T4 16|16@1- 1 C")
    names = {"temperature_min_c": -4, "temperature_max_c": 31, "temperature_c": 15}
    body = VOLTS + 'current_a.signal = "Amps"\n'
    body += "".join(f'{name} = {{ signal = ["T1", "T2", "T3", "T4"], invalid = [-100] }}\n' for name in names)
    frames = traffic({0x100: lambda *_: words(18, -100), 0x200: pack_data, 0x101: lambda *_: words(31, -4)})
    path = save_map(tmp_path, dbc, body)
    samples, _ = replayed(tmp_path, frames, path)
    for name, value in names.items():
        assert np.isnan(samples[name][0]) and set(samples[name][1:]) == set(heard(frames, path, name)[0]) == {
            value
        }


def test_a_signal_selects_one_battery_of_two(tmp_path):
    dbc = message(0x200, "Pack", *PACK, "Rack 32|8@1+ 1 ")
    frames = traffic(
        {0x200: lambda a, v: words(100 * v, 10 * a, 1), 0x201: lambda a, v: words(100 * v, 55, 2)}
    )
    for each in frames:
        each.arbitration_id = 0x200
    path = save_map(tmp_path, dbc, "select.Rack = 1\n" + VOLTS + 'current_a.signal = "Amps"')
    assert (
        replayed(tmp_path, frames, path)[0]["current_a"].tolist()
        == heard(frames, path)[0]
        == CURRENT_A.tolist()
    )
    assert set(replayed(tmp_path, frames, path, select=(("Rack", "2"),))[0]["current_a"]) == {5.5}
    with pytest.raises(InputError, match="'Rak' is no signal"):
        replayed(tmp_path, frames, path, select=(("Rak", "2"),))


def test_a_current_that_is_wrongly_unsigned_is_refused_with_the_key_that_mends_it(tmp_path):
    dbc, frames, body = made("signed")
    path = save_map(tmp_path, dbc, body.replace(", signed = true", ""))
    with pytest.raises(InputError, match=r"calls 'PackCurrent' unsigned.*signed = true"):
        replayed(tmp_path, frames, path)
    live, rejected = heard(frames, path)
    assert set(live) == {30} and rejected == {WRAPPED: 100}


@pytest.mark.parametrize(
    ("signal", "raw", "warning"),
    [
        ("Amps 16|11@1+ 0.5 A", lambda a: 2 * a, "signed = true"),
        ("Amps 16|16@1+ 0.1,-800 A", lambda a: 0xFFFF if a < 0 else 8300, "invalid = [65535]"),
        ("Amps 16|16@1- 0.1 A 0|100", lambda a: 10 * a, "100 readings of current_a are outside the range"),
    ],
)
def test_readings_that_could_be_true_are_kept_with_a_warning(tmp_path, signal, raw, warning):
    path = save_map(tmp_path, message(0x200, "Pack", signal), '[sensors]\ncurrent_a.signal = "Amps"')
    samples, findings = replayed(tmp_path, traffic({0x200: lambda a, v: words(0, raw(a))}), path)
    assert len(samples["time_s"]) == 200 and warning in findings.warnings[0]


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ('charging_a.signal = "Amps"', "sensors.discharging_a: this key is missing"),
        ('current_a.signal = "Amps"\npower_w.signal = "Amps"', "in more than one way"),
        ('current_a.signal = "Amps"\ndirection.signal = "Volts"', "list the values that mean a charge"),
        (
            'current_a.signal = "Amps"\ndirection = { signal = "Volts", charging = ["in"] }',
            "has no value 'in'",
        ),
        ('current_a = { signal = "Amps", signed = true, bits = 16 }', "the DBC gives the bits"),
        ('current_a.signal = ["Amps", "Volts"]', "give one signal"),
        ('current_a.signal = "Amps / Volts"', "has no signal 'Amps / Volts'"),
        ("current_a.signal = \"__import__('os')\"", "has no signal"),
    ],
)
def test_a_faulty_recipe_names_its_fault_and_nothing_is_evaluated(tmp_path, keys, fault):
    with pytest.raises(InputError, match=re.escape(fault)):
        load_can_map(save_map(tmp_path, message(0x200, "Pack", *PACK), VOLTS + keys))


@pytest.mark.parametrize(
    ("keys", "lines", "expected"),
    [
        ('power_w = { column = 3, unit = "kW", sign = -1 }', "-0.5 0.25 nan", [10, -5, np.nan]),
        ("discharging_a.column = 3\ncharging_a.column = 4", "7,0 ,3 0,", [7, -3, np.nan]),
        (
            'current_a.column = 3\ndirection = { column = 4, charging = ["chg"], discharging = ["dsg"] }',
            "7,DSG 3,CHG 2,??",
            [7, -3, np.nan],
        ),
        ("current_a = { column = 3, scale = 0.1, signed = true, bits = 16 }", "70 65506", [7, -3]),
        ('current_a.column = 3\n[select]\n4 = "B"', "1,A 2,B 3,A 4,b", [2, 4]),
    ],
)
def test_the_same_on_a_serial_line(tmp_path, keys, lines, expected):
    (tmp_path / "map.toml").write_text(
        f"format = 1\n[sensors]\ntime_s.column = 1\nvoltage_v.column = 2\n{keys}"
    )
    parser = LineParser(columns=load_columns(tmp_path / "map.toml"))
    samples = parser.feed("".join(f"1,50,{line}\n" for line in lines.split()).encode())
    np.testing.assert_allclose([each["current_a"] for each in samples], expected)
    assert (
        set(samples[0]) == set(parser.quantities) == {"time_s", "voltage_v", "current_a"}
        and not parser.rejected
    )


def test_the_extreme_sensors_of_a_serial_line(tmp_path):
    keys = "".join(f"temperature_{end}_c.column = [3, 4, 5]\n" for end in ("min", "max"))
    (tmp_path / "map.toml").write_text(
        f"format = 1\n[sensors]\ntime_s.column = 1\ncurrent_a.column = 2\n{keys}"
    )
    (sample,) = LineParser(columns=load_columns(tmp_path / "map.toml")).feed(b"1,2,31,,-4\n")
    assert sample == {"time_s": 1, "current_a": 2, "temperature_min_c": -4, "temperature_max_c": 31}
