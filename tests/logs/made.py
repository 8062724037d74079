"""A small made-up test of a cell, and ways to write it down."""

import numpy as np

TIME_S = np.arange(80) * 4.5
CURRENT_A = np.round(np.where(TIME_S // 45 % 2, 2.25, -1.5) + 0.1 * np.sin(TIME_S), 3)
VOLTAGE_V = np.round(3.7 - 0.03 * CURRENT_A - 1e-4 * TIME_S, 4)
TEMPERATURE_C = np.round(24.5 + TIME_S / 100, 2)
CLEAN = {"time_s": TIME_S, "current_a": CURRENT_A, "voltage_v": VOLTAGE_V, "temperature_c": TEMPERATURE_C}


def table(columns, separator=",", between=""):
    """Columns by header as text; a column that is one string is repeated."""
    rows = max(len(column) for column in columns.values() if not isinstance(column, str))
    cells = [[column] * rows if isinstance(column, str) else column for column in columns.values()]
    lines = "".join(separator.join(map(str, row)) + "\n" for row in zip(*cells, strict=True))
    return separator.join(columns) + "\n" + between + lines


def with_time(header, stamps):
    return table({header: stamps, "I [A]": CURRENT_A, "U [V]": VOLTAGE_V, "T [°C]": TEMPERATURE_C}, ";")


def clock(seconds):
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02}:{seconds % 60:06.3f}"


def assert_clean(samples, names=tuple(CLEAN)):
    for name in names:
        found = samples[name] - samples[name][0] if name == "time_s" else samples[name]
        np.testing.assert_allclose(found, CLEAN[name], rtol=0, atol=1e-6, err_msg=name)


def assert_same(samples, expected):
    assert list(samples) == list(expected)
    for name, column in expected.items():
        np.testing.assert_array_equal(samples[name], column, err_msg=name)
