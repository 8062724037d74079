"""The recipes for a current that no one signal gives."""

import math

import numpy as np
import pytest

from hil.signals.current import PartSource, check_source, recipe_for

NAN = math.nan


@pytest.mark.parametrize(
    ("readings", "expected_a"),
    [
        ({"current_a": [2, -3, NAN]}, [2, -3, NAN]),
        ({"power_w": [100, -50, 100, 100], "voltage_v": [50, 50, 0, NAN]}, [2, -1, NAN, NAN]),
        ({"discharging_a": [5, 0, 5, NAN, 0], "charging_a": [0, -3, NAN, 3, NAN]}, [5, -3, 5, -3, NAN]),
        ({"discharging_w": [100, 10], "charging_w": [0, 60], "voltage_v": [50, 50]}, [2, -1]),
        ({"current_a": [4, 4, 4, 0], "direction": [1, -1, NAN, NAN]}, [4, -4, NAN, 0]),
        ({"power_w": [100, 100], "direction": [1, -1], "voltage_v": [50, 25]}, [2, -4]),
    ],
)
def test_each_recipe_gives_the_same_for_arrays_and_numbers(readings, expected_a):
    recipe = recipe_for(readings)
    arrays = {name: np.array(values, dtype=float) for name, values in readings.items()}
    np.testing.assert_array_equal(recipe.current_a(arrays), expected_a)
    rows = [dict(zip(readings, row, strict=True)) for row in zip(*readings.values(), strict=True)]
    np.testing.assert_array_equal([recipe.current_a(row) for row in rows], expected_a)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["voltage_v"], "sensors.current_a: this key is missing"),
        (["power_w"], "sensors.voltage_v: this key is missing. The current from power_w"),
        (["charging_a"], "sensors.discharging_a: this key is missing"),
        (["current_a", "power_w", "voltage_v"], "more than one way"),
    ],
)
def test_parts_that_make_no_recipe_are_named(names, message):
    with pytest.raises(ValueError, match=message):
        recipe_for(names)


def test_a_direction_is_read_from_numbers_or_words():
    one_way = PartSource(charging=(1, "Charge"), invalid=(3,))
    np.testing.assert_array_equal(one_way.directions_of(np.array([1, 0, 3, NAN])), [-1, 1, NAN, NAN])
    np.testing.assert_array_equal(one_way.directions_of([" charge", "TRUE", "idle", ""]), [-1, -1, 1, NAN])
    both = PartSource(charging=("C",), discharging=("D",))
    np.testing.assert_array_equal(both.directions_of(["c", "d", "r"]), [-1, 1, NAN])


def test_twos_complement_is_undone_in_counts_or_in_steps():
    counts = PartSource(signed=True, bits=16)
    assert counts.as_signed(np.array([200, 32767, 32768, 65436, -5])).tolist() == [
        200,
        32767,
        -32768,
        -100,
        -5,
    ]
    assert PartSource(signed=True, bits=16, step=0.1).as_signed(6543.6) == -10


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("direction", {}, "list the values"),
        ("direction", {"charging": [1], "discharging": ["1"]}, "both"),
        ("current_a", {"charging": [1]}, "only direction"),
        ("current_a", {"signed": True}, "bits = 16"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(name, keys, message):
    with pytest.raises(ValueError, match=message):
        check_source(name, PartSource(**keys))
