"""The calibration binary, as the C reads it under the sanitizers."""

import math
import struct
import zlib

import numpy as np
import pytest

from estimator import Estimator, load_cell
from estimator.cell import FOLDER
from estimator.codegen import calibration
from estimator.pack import Pack
from estimator.stored import bundled_names
from tests.export.tools import HERE, LIBRARY, PRECISIONS, SANITIZED, build, run

LOADED, DAMAGED, OTHER_VERSION, OUT_OF_RANGE, NOT_IN_PLACE = range(5)


@pytest.fixture(scope="module", params=PRECISIONS)
def precision(request):
    return request.param


@pytest.fixture(scope="module")
def load(exported, precision, tmp_path_factory):
    path = tmp_path_factory.mktemp("calibrated") / "program"
    build(exported, path, *SANITIZED, "-O0", *PRECISIONS[precision], HERE / "calibrated.c", *LIBRARY)

    def call(blobs):
        given = b"".join(struct.pack("I", len(blob)) + blob for blob in blobs)
        built_in, *rows = run(exported, path, given=given).splitlines()
        table = np.array([row.split() for row in rows], float)
        # One that is refused leaves the cell as it was.
        assert (table[table[:, 0] != LOADED, 2:] == float(built_in)).all()
        return table

    return call


@pytest.fixture
def sound(setup):
    return calibration.encode(setup.cell, setup.pack, setup.dt_s)


def changed(blob, at, content):
    body = blob[:at] + content + blob[at + len(content) : -4]
    return body + zlib.crc32(body).to_bytes(4, "little")


def test_every_kind_of_cell_loads_and_estimates_as_the_python_does(load, precision):
    cells = [load_cell(name) for name in (*bundled_names(FOLDER), "nmc:150Ah", "nca:5Ah", "lfp:280Ah")]
    table = load([calibration.encode(cell, Pack(4, 2), 0.5) + b"\xff" * 9 for cell in cells])
    for cell, (loading, mapping, loaded_wh, mapped_wh) in zip(cells, table, strict=True):
        expected = Estimator(cell, pack="4s2p", dt_s=0.5).run(np.full(100, 3.0), 15.0, 20.0)["usable_wh"][-1]
        assert (loading, mapping) == (LOADED, LOADED if precision == "float" else NOT_IN_PLACE), cell.name
        assert loaded_wh == pytest.approx(expected, rel=2e-3), cell.name
        assert mapped_wh == loaded_wh or precision == "double"


def test_damage_is_refused(load, sound):
    places = [*range(4), *range(12, 20), *range(20, len(sound), 397), len(sound) - 1]
    flips = [sound[:at] + bytes([sound[at] ^ 1 << at % 8]) + sound[at + 1 :] for at in places]
    cuts = [sound[:size] for size in (0, 3, 15, 16, 100, len(sound) - 1)]
    assert set(load([*flips, *cuts, b"\xff" * len(sound), bytes(len(sound))])[:, :2].flat) == {DAMAGED}
    assert set(load([changed(sound, at, b"\x99") for at in (4, 8)])[:, :2].flat) == {OTHER_VERSION}


def test_an_impossible_value_is_refused_even_with_a_right_checksum(load, sound):
    values = [
        *((each.name, math.nan) for each in calibration.members() if each.kind == "float"),
        *(("capacity_ah", -3.0), ("dt_s", 0.0), ("series", 0.0), ("limits.min_voltage_v", 5.0)),
        *(("tables.ocv_v", 4.0), ("tables.log_r0", 30.0), ("tuning.fault_chance", 2.0)),
        *(("tables.ocv_count", 102), ("tables.soc_count", 1), ("tables.temperature_count", -1)),
    ]
    blobs = [
        changed(sound, calibration.position(name), struct.pack("<i" if type(value) is int else "<f", value))
        for name, value in values
    ]
    for (name, _), row in zip(values, load(blobs), strict=True):
        assert tuple(row[:2]) == (OUT_OF_RANGE, OUT_OF_RANGE), name
