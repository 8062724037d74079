"""A table's map may work the current out from other columns, select rows, and hold values."""

import numpy as np
import pytest

from estimator.errors import InputError
from tests.logs.binary import matlab5
from tests.logs.made import table
from tests.logs.packs import CURRENT_A, POWER_W, TIME_S, VOLTAGE_V, assert_pack, plain
from tests.logs.test_columns import DEVICES, SEVERAL

PARTS = table(
    {"t": TIME_S, "u": VOLTAGE_V, "p": -POWER_W / 1000, "size": abs(CURRENT_A), "watts": abs(POWER_W)}
    | {"out": np.maximum(CURRENT_A, 0), "in": np.where(CURRENT_A < 0, -CURRENT_A, np.nan)}
    | {"way": np.where(CURRENT_A < 0, "Laden", "Fahren"), "bit": 1 * (CURRENT_A < 0)}
    | {"raw": np.round(CURRENT_A % 6553.6, 1)}
)
BY_NAME = 'time_s.column = "Time"\ncurrent_a.column = "Current"\nvoltage_v.column = "Voltage"'


@pytest.fixture
def read_by(read, save):
    def run(content, sensors, top="", **options):
        return read(content, signals=save(f"format = 1\n{top}\n[sensors]\n{sensors}", "map.toml"), **options)

    return run


@pytest.mark.parametrize(
    "current",
    [
        'power_w = { column = "p", unit = "kW", sign = -1 }',
        'discharging_a.column = "out"\ncharging_a.column = "in"',
        'current_a.column = "size"\ndirection = { column = "way", charging = ["laden"] }',
        'power_w.column = "watts"\ndirection = { column = "bit", discharging = [0] }',
        'current_a = { column = "raw", signed = true, bits = 16, step = 0.1 }',
    ],
)
def test_the_current_from_its_parts(read_by, current):
    samples, findings = read_by(PARTS, f'time_s.column = "t"\nvoltage_v.column = "u"\n{current}')
    assert_pack(samples)
    assert list(samples) == ["time_s", "current_a", "voltage_v", "temperature_c"]
    assert not findings.warnings


def test_a_negative_current_read_as_unsigned_is_named(read_by):
    _, findings = read_by(PARTS, 'time_s.column = "t"\nvoltage_v.column = "u"\ncurrent_a.column = "raw"')
    assert "signed = true" in " ".join(findings.warnings)


@pytest.mark.parametrize("select", ['select = { "Battery ID" = 7 }', 'select."Battery ID" = "7"'])
def test_select_and_hold_as_keys(read_by, select):
    with pytest.raises(InputError, match="several batteries"):
        read_by(SEVERAL["in turn"], BY_NAME)
    assert_pack(read_by(SEVERAL["in turn"], BY_NAME, select)[0])
    samples, _ = read_by(SEVERAL["in turn"], BY_NAME, f"{select}\nhold = true")
    assert np.trapezoid(samples["current_a"], samples["time_s"]) == pytest.approx(20 * CURRENT_A[:-1].sum())


def test_the_option_overrides_the_maps_selection(read_by):
    assert_pack(
        read_by(SEVERAL["in turn"], BY_NAME, 'select."Battery ID" = 8', select=(("battery id", "7"),))[0]
    )


def test_a_repeated_header_is_not_taken_for_the_first(read_by):
    sensors = 'time_s.column = 1\nvoltage_v.column = 4\ncurrent_a = {{ column = "{}", sign = -1 }}'
    with pytest.raises(InputError, match=r"3 \('MPPT \[1\] Current'\), 5 \('Battery Monitor"):
        read_by(DEVICES, sensors.format("Current"))
    assert_pack(read_by(DEVICES, sensors.format("Battery Monitor [2] Current"))[0])


def test_headers_that_differ_in_their_unit_are_no_rivals(read_by):
    text = table(plain(**{"Temp (F)": "50", "Temp (C)": "10", "SOC (Ah)": "7", "SOC (%)": "70"}))
    for unit in ("", ', unit = "C"'):
        more = f'temperature_c = {{ column = "Temp"{unit} }}\nreference_soc.column = "SOC"'
        samples, _ = read_by(text, f"{BY_NAME}\n{more}")
        assert (samples["temperature_c"][0], samples["reference_soc"][0]) == pytest.approx((10, 0.7))


def test_a_map_for_other_logs_leaves_a_plain_matlab_file_alone(read_by):
    fields = {"Time": TIME_S, "Current": -CURRENT_A, "Voltage": VOLTAGE_V, "probe": TIME_S / 100}
    samples, findings = read_by(matlab5({"meas": fields}), BY_NAME)
    assert_pack(samples)
    assert "--signals is not used" in findings.warnings[0]
    samples, _ = read_by(matlab5({"meas": fields}), BY_NAME + '\ntemperature_c.column = "probe"')
    assert samples["temperature_c"][1] == 0.2
