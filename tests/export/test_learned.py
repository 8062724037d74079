"""The learned record and saved states: from Python to C, across builds and refits, and from the release."""

import itertools
import json
import math
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from estimator import Estimator, InputError, Simulator, learned, load_cell, schema
from estimator.cell import Cell
from estimator.codegen.vectors import Setup
from estimator.core.ports import Learned
from estimator.pack import Pack
from hil.export.contents import source_files
from hil.export.folder import write_folder
from tests.cells import made_up_cell
from tests.export.tools import PRECISIONS, c_estimator, run

RELEASED = Path(__file__).parents[1] / "fixtures/released-1"
HELD = json.loads((RELEASED / "held.json").read_text())
CELL = made_up_cell()
KEPT = ("soc", "capacity_ah", "resistance_scale", "current_offset_a", "equivalent_cycles")
# Written when format 1 was new. It stands for what devices hold, so it is never regenerated.
STORED = bytes.fromhex(
    "43474c520100480000008040000000405e826e409a99193f0ad7233c333323400ad7233d"
    "00004040cdcccc3d0ad7a33ccdcc4c3da69b443b6f12833a6f12033b000096430abb8348"
)


def python(cell, precision=None, **options):
    return Estimator(cell, **options)


MAKERS = [(python, None), (c_estimator, "float"), (c_estimator, "double")]
each_maker = pytest.mark.parametrize(("make", "precision"), MAKERS, ids=["python", "float", "double"])


def aged(estimator):
    """The estimate after two cycles of a simulated cell with 85% of the capacity, and a sensor's offset."""
    current_a = np.tile(np.repeat([1.5, 0.0, -1.5, 0.0], [5000, 900, 5000, 900]), 2)[:-3000]
    truth = Simulator(CELL, soc0=0.97).run(current_a / 0.85, 1.0)
    noise = np.random.default_rng(0).normal(0.0, 0.001, (2, len(current_a)))
    return estimator.run(current_a + 0.1 + noise[0], truth["voltage_model_v"] + noise[1], 25.0)[-1]


def edited(cell, shift_v=1e-5, size=1.0):
    tables = cell.model_dump()
    tables["ocv"]["voltage_v"] = [each + shift_v for each in cell.ocv.voltage_v]
    return Cell.model_validate(tables | {"capacity_ah": cell.capacity_ah * size, "name": "refit"})


def resealed(body):
    return body + zlib.crc32(body).to_bytes(4, "little")


@each_maker
def test_a_record_passes_to_every_build(make, precision):
    giver = make(CELL, dt_s=1.0, precision=precision)
    last = aged(giver)
    assert last["soh"] < 0.95
    for other, its_precision in MAKERS:
        taker = other(CELL, precision=its_precision)
        taker.restore_learned(giver.save_learned())
        first = taker.step(math.nan)
        for name in KEPT:
            assert getattr(first, name) == pytest.approx(last[name], rel=2e-3, abs=2e-3), name
        assert first.capacity_sigma_ah < 1.5 * last["capacity_sigma_ah"]


def test_python_and_c_write_the_same_bytes():
    estimators = Estimator(CELL, dt_s=1.0), c_estimator(CELL, dt_s=1.0, precision="double")
    assert len({each.save_learned() for each in estimators}) == 1
    for each in estimators:
        aged(each)
    ours, theirs = (learned.read_values(each.save_learned()) for each in estimators)
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_the_record_holds_all_that_is_learned():
    assert set(learned.VALUES) == {member.name for member in schema.fields(Learned)}


@each_maker
@pytest.mark.parametrize("longer", [False, True])
def test_a_stored_record_opens_even_with_values_of_a_later_version(make, precision, longer):
    record = STORED
    if longer:
        record = resealed(STORED[:6] + struct.pack("<H", len(STORED) + 4) + STORED[8:-4] + b"more")
    estimator = make(CELL, pack="4s2p", precision=precision)
    estimator.restore_learned(record + b"\xff" * 56)
    first = estimator.step(math.nan)
    assert (first.soc, first.capacity_ah, first.equivalent_cycles) == pytest.approx((0.6, 5.1, 300), rel=2e-3)


@each_maker
@pytest.mark.parametrize("change", [{}, {"shift_v": 0.02, "size": 1.05}, {"shift_v": 0.06, "size": 0.8}])
def test_a_record_outlasts_a_refit(make, precision, change):
    estimator = make(edited(CELL, **change), pack="4s2p", precision=precision)
    estimator.restore_learned(STORED)
    first = estimator.step(math.nan)
    assert (first.soc, first.capacity_ah) == pytest.approx((0.6, 5.1), rel=2e-3)


@each_maker
def test_a_damaged_or_foreign_record_changes_nothing(make, precision):
    estimator = make(CELL, pack="4s2p", precision=precision)
    before = estimator.save_state()
    cuts = [STORED[:size] for size in range(len(STORED))]
    flips = [(int.from_bytes(STORED) ^ 1 << bit).to_bytes(len(STORED)) for bit in range(8 * len(STORED))]
    later = resealed(STORED[:4] + b"\2" + STORED[5:-4])
    for record in [*cuts, *flips, later, make(CELL, pack="5s2p", precision=precision).save_learned()]:
        with pytest.raises(InputError):
            estimator.restore_learned(record)
    assert estimator.save_state() == before


def test_no_bundled_cell_takes_the_record_of_another():
    estimators = [c_estimator(name) for name in HELD]
    for giver, taker in itertools.permutations(estimators, 2):
        with pytest.raises(InputError, match="other cell"):
            taker.restore_learned(giver.save_learned())


@pytest.mark.parametrize(("cell", "precision"), [(CELL, "double"), (edited(CELL), "float")])
def test_a_saved_state_falls_back_on_its_record_after_an_update_or_an_edit(cell, precision):
    giver, taker = c_estimator(CELL, dt_s=1.0), c_estimator(cell, precision=precision)
    last = aged(giver)
    taker.restore_state(giver.save_state())
    first = taker.step(math.nan)
    for name in KEPT:
        assert getattr(first, name) == pytest.approx(last[name], rel=2e-3, abs=2e-3), name


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", HELD)
def test_the_bytes_of_the_release_open_as_its_python_state_does(name, precision):
    pack, held = HELD[name]["pack"], HELD[name][precision]
    saved = (RELEASED / f"{name}-{precision}.bin").read_bytes()
    c, reference = c_estimator(name, pack=pack, precision=precision), Estimator(name, pack=pack)
    c.restore_state(saved)
    reference.restore_state(json.loads((RELEASED / f"{name}.json").read_text()))
    first = c.step(math.nan)
    for key in ("soc", "capacity_ah", "resistance_scale"):
        assert getattr(first, key) == pytest.approx(held[key], rel=3e-3), key
    assert first == pytest.approx(reference.step(math.nan), rel=0.02, abs=2e-3, nan_ok=True)

    with pytest.raises(InputError, match="damaged"):
        c.restore_state(saved[:50] + bytes([saved[50] ^ 1]) + saved[51:])
    with pytest.raises(InputError, match="other cell"):
        c_estimator(name, pack="3s3p", precision=precision).restore_state(saved)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_program_of_the_release_builds_from_its_three_files_and_carries_on(tmp_path, precision):
    write_folder(tmp_path, source_files(Setup(load_cell("lg-hg2"), Pack(), 1.0)))
    sources = [RELEASED / "program.c", *(f"src/cellgauge{part}.c" for part in ("", "_cell", "_saved"))]
    run(tmp_path, "gcc", "-Wall", "-Wextra", "-Werror", "-Iinclude", *PRECISIONS[precision], *sources, "-lm")
    held, rows = HELD["lg-hg2"][precision], b"0.005 3.8112 25 nan nan nan\n" * 30
    for saved in (RELEASED / f"lg-hg2-{precision}.bin", "next.bin"):
        result, soc, _, capacity_ah, *_ = run(tmp_path, "./a.out", saved, "next.bin", given=rows).split()
        assert result == "restored"
        assert (float(soc), float(capacity_ah)) == pytest.approx((held["soc"], held["capacity_ah"]), rel=0.01)


def test_the_command_carries_a_record_to_a_state_of_a_refit_and_back(cli, tmp_path):
    edited(CELL, 0.01, 1.03).save(tmp_path / "refit.toml")
    pack = ("--cell", tmp_path / "refit.toml", "--pack", "4s2p")
    (tmp_path / "terminal.txt").write_text(f"# cellgauge ready\n#learned {STORED.hex().upper()}\n", "utf-16")
    assert cli("learned", tmp_path / "terminal.txt", *pack, "--out", tmp_path / "state.toml").code == 0
    assert cli("learned", tmp_path / "state.toml", *pack, "--out", tmp_path / "back.bin").code == 0
    back = cli("learned", tmp_path / "back.bin", "--json").json
    assert (back["soc"], back["capacity_ah"], back["file_capacity_ah"]) == pytest.approx(
        (0.6, 2.55, 3.09), 2e-3
    )
    assert "Give --cell" in cli("learned", tmp_path / "state.toml").err
    assert "another cell or pack" in cli("learned", tmp_path / "back.bin", "--cell", "a123-26650").err


def test_the_command_reads_a_page_of_flash_but_does_not_choose_between_two(cli, tmp_path):
    page = c_estimator(CELL, soh0=0.8).save_state()
    (tmp_path / "one").write_bytes(page + b"\xff" * 100)
    (tmp_path / "two").write_bytes(page + c_estimator(CELL).save_state())
    assert cli("learned", tmp_path / "one", "--json").json["capacity_ah"] == pytest.approx(2.4, rel=1e-3)
    assert "2 different" in cli("learned", tmp_path / "two").err
    assert "not a learned record" in cli("learned", RELEASED / "program.c").err
