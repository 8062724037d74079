from importlib.metadata import version

import pytest

import cellgauge
from estimator.codegen import vectors
from hil.export import contents
from tests.cells import made_up_cell
from tests.export.tools import build, run


@pytest.fixture
def export(cli, tmp_path, monkeypatch):
    """`export-c` into tmp_path/c, with one case of vectors to save time."""
    monkeypatch.setattr(contents, "CASES", {"gaps": vectors.CASES["gaps"]})
    made_up_cell().save(tmp_path / "cell.toml")
    return lambda *more: cli("export-c", "--cell", tmp_path / "cell.toml", "--out", tmp_path / "c", *more)


def test_the_pack_and_step_reach_the_c_and_its_vectors(export, tmp_path):
    result = export("--pack", "96s2p", "--dt", "1", "--json").json
    assert (result["pack"], result["dt_s"]) == ("96s2p", 1.0)
    assert all((tmp_path / "c" / name).is_file() for name in result["files"])
    assert ".series = R(96.0)," in (tmp_path / "c/src/cellgauge_cell.c").read_text()
    assert run(tmp_path / "c", "make", "-s", "test", "CFLAGS=-O0").count("ok ") == 2


def test_the_same_export_changes_nothing_and_another_replaces_it(export, tmp_path):
    def stamps():
        return {path: path.stat().st_ino for path in (tmp_path / "c").rglob("*.[ch]")}

    assert export().code == 0
    first = stamps()
    assert export().code == 0
    assert stamps() == first
    assert export("--pack", "2s").code == 0
    assert ".series = R(2.0)," in (tmp_path / "c/src/cellgauge_cell.c").read_text()


def test_what_the_user_wrote_is_replaced_only_by_force(export, tmp_path):
    (tmp_path / "c").mkdir()
    for name in ("Makefile", "notes.txt"):
        (tmp_path / "c" / name).write_text("mine")
    refused = export()
    assert refused.code == 2 and "Makefile" in refused.err and "--force" in refused.err
    assert sorted(path.read_text() for path in (tmp_path / "c").iterdir()) == ["mine", "mine"]

    assert export("--force").code == 0
    assert (tmp_path / "c/notes.txt").read_text() == "mine"
    (tmp_path / "c/firmware/main.c").write_text("edited")
    assert "firmware/main.c" in export().err


def test_an_out_that_cannot_be_a_folder_is_explained(export, tmp_path):
    (tmp_path / "c").write_text("a file")
    assert "this is a file" in export().err
    below = export("--out", tmp_path / "c/below")
    assert below.code == 3 and "cannot write" in below.err


def test_two_named_cells_link_into_one_image(export, cli, tmp_path):
    assert export("--name", "main", "--pack", "96s").code == 0
    assert export("--name", "aux_12v", "--cell", "a123-26650", "--pack", "4s").code == 0
    (tmp_path / "c/two.c").write_text(
        '#include <stdio.h>\n#include "cellgauge.h"\nint main(void) { printf("%g %g %d.%d.%d", '
        "(double)cellgauge_main_cell.parameters.series, (double)cellgauge_aux_12v_cell.parameters.series, "
        "CELLGAUGE_VERSION_MAJOR, CELLGAUGE_VERSION_MINOR, CELLGAUGE_VERSION_PATCH); return 0; }\n"
    )
    program = build(tmp_path / "c", "./two", "two.c", *(tmp_path / "c/src").glob("*.c"))
    assert run(tmp_path / "c", program) == f"96 4 {version('cellgauge')}"
    assert (tmp_path / "c/src/cellgauge_aux_12v_cell.c").is_file()
    assert "cannot be used in C" in export("--name", "lg-hg2").err


def test_the_python_call_returns_the_files(export, tmp_path):
    files = cellgauge.export_c(made_up_cell(), tmp_path / "c", pack="2s", dt=1.0)
    assert tmp_path / "c/calibration/cell.bin" in files and all(path.is_file() for path in files)


def test_a_number_too_large_for_float_is_refused(export, tmp_path):
    made_up_cell(limits={"max_discharge_a": 1e40}).save(tmp_path / "cell.toml")
    refused = export()
    assert refused.code == 2 and "max_discharge_a is 1e+40" in refused.err
    assert not (tmp_path / "c").exists()
