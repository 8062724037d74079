"""MATLAB files by their contents, Neware's binary files and PX4's ULog."""

import gzip
import sys
from datetime import timedelta

import h5py
import numpy as np
import pytest

from estimator.errors import InputError
from hil.logs import open_log, streams
from tests.logs import made
from tests.logs.binary import matlab5, matlab73, nda, ulog
from tests.logs.made import CURRENT_A, TEMPERATURE_C, TIME_S, VOLTAGE_V, assert_clean
from tests.logs.packs import START, START_UNIX_S

VECTORS = {"timeVec": TIME_S, "currVec": -CURRENT_A, "volVec": VOLTAGE_V, "cellTemp_mid": TEMPERATURE_C}
CONTENTS = {
    "loose": {"t_data": TIME_S, "I_data": CURRENT_A, "V_data": VOLTAGE_V, "T_data": TEMPERATURE_C, "Q": 3.0},
    "deep": {"Tests": {"note": "x", "T25": {"cRate_1C": VECTORS | {"powVec": CURRENT_A, "ocv": (3.0, 4.0)}}}},
    "units": {
        "log": {"time_ms": 1000 * TIME_S, "current_mA": 1000 * CURRENT_A}
        | {"voltage_mV": 1000 * VOLTAGE_V, "temperature_K": TEMPERATURE_C + 273.15}
    },
    "a sample in each element": {
        "rows": [dict(zip(made.CLEAN, row, strict=True)) for row in zip(*made.CLEAN.values(), strict=True)]
    },
}
CYCLES = {
    "B1": {
        "cycle": [
            {"type": kind, "time": (2025, 6, 14, 10 + hour, 0, 0), "data": data}
            for hour, (kind, data) in enumerate(
                [("charge", VECTORS), ("impedance", {"Re": 0.05}), ("discharge", VECTORS)]
            )
        ]
    }
}
FLIGHT = list(zip(10 + TIME_S, 2 * VOLTAGE_V, CURRENT_A, np.full(80, 0.5), strict=True))
NDA = nda(
    (1 + int(at // 45), 4.5 + at % 45, volts, -amps, START + timedelta(seconds=at + 600 * (at >= 180)))
    for at, volts, amps in zip(TIME_S, VOLTAGE_V, CURRENT_A, strict=True)
)
versions = pytest.mark.parametrize("write", [matlab5, matlab73])


@versions
@pytest.mark.parametrize("case", CONTENTS)
def test_matlab_vectors_are_found_by_their_names(read, write, case):
    assert_clean(read(write(CONTENTS[case]))[0])


def test_matlab_day_numbers(save):
    days = 719_529 + (START_UNIX_S + TIME_S) / 86_400
    log = open_log(save(matlab5(VECTORS | {"timeVec": days})))
    assert_clean(log.read())
    assert log.start_unix_s == START_UNIX_S


@versions
def test_dated_records_keep_their_pauses_and_no_charge_moves_in_them(read, write):
    samples, _ = read(write(CYCLES))
    assert samples["time_s"][-1] == 7200 + TIME_S[-1]
    charge = np.trapezoid(samples["current_a"], samples["time_s"])
    assert charge == pytest.approx(2 * np.trapezoid(CURRENT_A, TIME_S))
    for pair in (("type", "discharge"), ("cycle", "3"), ("record", "cycle(3)")):
        assert_clean(read(write(CYCLES), select=(pair,))[0])


@versions
@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"cold": VECTORS, "warm": VECTORS | {"currVec": CURRENT_A / 2}}, "cold"),
        ({"cells": [VECTORS, VECTORS | {"currVec": CURRENT_A / 2}]}, "cells(1)"),
    ],
)
def test_separate_tests_are_chosen_from(read, write, variables, name):
    with pytest.raises(InputError, match="separate tests") as refusal:
        read(write(variables))
    assert f"record={name}" in str(refusal.value)
    assert_clean(read(write(variables), select=(("record", name),))[0])
    with pytest.raises(InputError, match="Select one of"):
        read(write(variables), select=(("record", "hot"),))


@versions
def test_a_map_names_the_columns_of_a_matrix(read, save, write):
    sensors = "".join(f"{name}.column = {at}\n" for at, name in enumerate(made.CLEAN, 1))
    content = write({"data": np.column_stack(list(made.CLEAN.values()))})
    assert_clean(read(content, signals=save(f"format = 1\n[sensors]\n{sensors}", "map.toml"))[0])


def _loop(file):
    file["a"]["again"] = file["a"]


def _elsewhere(file):
    file.create_dataset("far", (8,), "u1", external=[("other.bin", 0, 8)])


def _table(file):
    file.create_dataset("T", data=[1]).attrs["MATLAB_object_decode"] = 3


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (_loop, "nested without end"),
        (_elsewhere, "kept in another file"),
        (lambda file: file.create_dataset("vast", (10**9,), "f8", chunks=(1000,)), "limit of 2 GB"),
        (lambda file: file.__setitem__("link", h5py.ExternalLink("other.mat", "/")), "no struct"),
        (_table, "table2struct"),
    ],
)
def test_unusable_version_73_files(read, edit, cause):
    with pytest.raises(InputError, match=cause):
        read(matlab73({"a": {"b": 1}}, edit))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_neware_steps_join_on_one_clock_with_their_pauses(read, pack):
    samples, _ = read(pack(NDA))
    assert_clean(samples, ("current_a", "voltage_v"))
    np.testing.assert_allclose(samples["time_s"], 4.5 + TIME_S + 600 * (TIME_S >= 180), atol=0.51)


def test_ulog_gives_the_connected_battery(read):
    unused = [(time_s, 0, -1, -1) for time_s, *_ in FLIGHT]
    samples, findings = read(ulog(unused, FLIGHT))
    assert_clean(samples | {"voltage_v": samples["voltage_v"] / 2}, ("time_s", "current_a", "voltage_v"))
    assert [samples[name][0] for name in ("reference_soc", "cell_min_v", "cell_max_v")] == [0.5, 3.7, 3.8]
    assert not findings.warnings
    with pytest.raises(InputError, match="no battery_status message with a voltage"):
        read(ulog(unused))


def test_ulog_with_two_batteries(read):
    content = ulog([(time_s, 12, 1, 0.9) for time_s, *_ in FLIGHT], FLIGHT)
    with pytest.raises(InputError, match="--select instance=0"):
        read(content)
    assert_clean(read(content, select=(("instance", "1"),))[0], ("time_s", "current_a"))


EXTRAS = {
    "mat73": ("h5py", matlab73(VECTORS)),
    "neware": ("NewareNDA", NDA),
    "ulog": ("pyulog", ulog(FLIGHT)),
}


@pytest.mark.parametrize("extra", EXTRAS)
def test_a_missing_extra_is_named(read, monkeypatch, extra):
    monkeypatch.setitem(sys.modules, EXTRAS[extra][0], None)
    with pytest.raises(InputError, match=f"needs the '{extra}' extra"):
        read(EXTRAS[extra][1])


@pytest.mark.parametrize("extra", EXTRAS)
def test_the_unpacked_limit(read, monkeypatch, extra):
    monkeypatch.setattr(streams, "UNPACKED_LIMIT_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 2 GB"):
        read(EXTRAS[extra][1])
