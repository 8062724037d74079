"""A simulated 48 V pack, and the ways in which loggers in the field write it down."""

from datetime import datetime, timedelta

import numpy as np

from tests.logs.made import table

CAPACITY_AH = 10.0
TIME_S = np.arange(90) * 20.0
CURRENT_A = np.where(TIME_S // 180 % 2, -6.0, 14.0) + np.round(0.3 * np.sin(TIME_S), 1)
CHARGE_AH = np.append(0, np.cumsum(CURRENT_A[1:] + CURRENT_A[:-1])) * 10 / 3600
SOC = np.round(0.8 - CHARGE_AH / CAPACITY_AH, 3)
VOLTAGE_V = np.round(50 + 4 * SOC - 0.02 * CURRENT_A, 2)
POWER_W = np.round(CURRENT_A * VOLTAGE_V, 4)
PERCENT = np.round(100 * SOC, 1)
START = datetime(2025, 6, 14, 23, 50)
START_UNIX_S = 1_749_945_000
OTHER_A, OTHER_V = np.round(3 + np.cos(TIME_S), 1), np.round(13 + 0.1 * np.cos(TIME_S), 2)


def dates(style="%Y-%m-%d %H:%M:%S", time_s=TIME_S):
    return [f"{START + timedelta(seconds=float(at)):{style}}" for at in time_s]


def plain(**more):
    return {"Time": dates(), "Current (A)": CURRENT_A, "Voltage (V)": VOLTAGE_V} | more


def interleaved(*tables):
    """The rows of tables with the same header, in turn."""
    header, *_ = tables[0].splitlines(keepends=True)
    rows = zip(*(text.splitlines(keepends=True)[1:] for text in tables), strict=True)
    return header + "".join(map("".join, rows))


def joined(*tables):
    return tables[0] + "".join(text.partition("\n")[2] for text in tables[1:])


def newest_first(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(reversed(rows))


def home_assistant(signals, time_s=TIME_S):
    stamps = dates("%Y-%m-%dT%H:%M:%S.%fZ", time_s)
    return joined(
        *(table({"entity_id": name, "state": one, "last_changed": stamps}) for name, one in signals.items())
    )


def assert_pack(samples):
    for name, expected in (("current_a", CURRENT_A), ("voltage_v", VOLTAGE_V)):
        known = np.isfinite(samples[name])
        np.testing.assert_allclose(samples[name][known], expected, rtol=0, atol=1e-6, err_msg=name)
    time_s = samples["time_s"][np.isfinite(samples["current_a"])]
    np.testing.assert_allclose(time_s - time_s[0], TIME_S, rtol=0, atol=1e-3)
