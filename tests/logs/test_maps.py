"""Signal maps for tables."""

import numpy as np
import pytest

from estimator.errors import InputError
from tests.logs.made import CLEAN, CURRENT_A, TEMPERATURE_C, TIME_S, VOLTAGE_V, assert_clean, table

ODD = {"tick": 2 * TIME_S, "shunt": 100 - 10 * CURRENT_A, "bus (mV)": 1000 * VOLTAGE_V}
ODD |= {"ntc a": TEMPERATURE_C - 1, "ntc b": TEMPERATURE_C + 1, "ntc c": "255"}
BY_NAME = """
time_s = { column = "tick", scale = 0.5 }
current_a = { column = "Shunt", scale = 0.1, offset = -10, sign = -1 }
voltage_v = { column = "bus" }
temperature_c = { column = ["ntc a", "ntc b", "ntc c"], invalid = [255] }
"""
BY_NUMBER = """
time_s = { column = 1 }
current_a = { column = 2 }
voltage_v = { column = 3 }
temperature_c = { column = 4 }
"""


@pytest.fixture
def signals(save):
    return lambda sensors: save(f"format = 1\n[sensors]\n{sensors}", "map.toml")


def test_columns_by_name(read, signals):
    samples, findings = read("Logger 2\n" + table(ODD), signals=signals(BY_NAME))
    assert_clean(samples)
    assert not findings.warnings


@pytest.mark.parametrize("header", ["", "a,b,c,d\n"])
def test_columns_by_number(read, signals, header):
    assert_clean(read(header + table(CLEAN).partition("\n")[2], signals=signals(BY_NUMBER))[0])


def test_packed_digits_across_a_month_end(read, signals):
    sensors = BY_NUMBER.replace("column = 1", 'column = 1, time_format = "%m%d%H%M%S"')
    samples, _ = read(
        "930235950,1,3.7,20\n1001000000,1,3.7,20\n1001000110,1,3.7,20\n", signals=signals(sensors)
    )
    assert samples["time_s"].tolist() == [0, 10, 80]


def test_a_map_with_the_wrong_sign_is_warned_about(read, signals):
    _, findings = read(table(ODD), signals=signals(BY_NAME.replace(", sign = -1", "")))
    assert "the opposite sign" in findings.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"Shunt"', '"shunnt"', "no column 'shunnt'.*Did you mean 'shunt'"),
        ("voltage_v", "voltage", "Did you mean 'voltage_v'"),
        ("scale = 0.5", "scal = 0.5", "Did you mean 'scale'"),
        ("scale = 0.5", 'unit = "weeks"', "unknown unit 'weeks'"),
        ("scale = 0.5", 'scale = 0.5, unit = "s"', "not both"),
        ("scale = 0.5", 'time_format = "%H:%M:%S"', "cannot read"),
        ("scale = 0.5", 'time_format = "%Q"', "time_format"),
    ],
)
def test_faulty_maps(read, signals, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(table(ODD), signals=signals(BY_NAME.replace(old, new)))


def test_a_can_map_suits_a_recording_but_no_other_table(read):
    assert_clean(read(table(CLEAN), signals="cellgauge")[0])
    with pytest.raises(InputError, match="is for CAN frames"):
        read(table(ODD), signals="cellgauge")


def test_every_cell_and_extra_columns(read):
    cells = {f"Cell {number} (mV)": 1000 * VOLTAGE_V / 3 + number for number in (2, 1, 3)}
    text = table(CLEAN | cells | {"Höhe [m]": TIME_S})
    assert "cell_1_v" not in read(text)[0]
    samples, _ = read(text, cell_voltages=True, extra_columns=("Höhe [m]", "absent"))
    np.testing.assert_allclose(samples["cell_2_v"], VOLTAGE_V / 3 + 0.002)
    np.testing.assert_array_equal(samples["cell_min_v"], samples["cell_1_v"])
    np.testing.assert_array_equal(samples["cell_max_v"], samples["cell_3_v"])
    np.testing.assert_array_equal(samples["Höhe [m]"], TIME_S)
    assert np.isnan(samples["absent"]).all()
