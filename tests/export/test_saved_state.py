"""Saving and restoring the state in C, under the sanitizers."""

import zlib
from dataclasses import replace

import pytest

from estimator.pack import Pack
from hil.export.contents import source_files
from hil.export.folder import write_folder
from tests.export.tools import HERE, LIBRARY, PRECISIONS, SANITIZED, attempt, build, run


@pytest.fixture(scope="module")
def program(exported, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "saved"
    return build(exported, path, *SANITIZED, "-O0", HERE / "saved.c", *LIBRARY)


def test_every_cut_and_every_changed_byte_is_refused(exported, program):
    saved = attempt(exported, program, "save").stdout
    assert zlib.crc32(saved[:-4]).to_bytes(4, "little") == saved[-4:]
    whole, *damaged = run(exported, program, "damage", given=saved).splitlines()
    assert whole == "restored"
    assert len(damaged) == 2 * len(saved) and "restored" not in damaged


@pytest.mark.parametrize("blank", [b"", b"\0" * 2000, b"\xff" * 2000])
def test_blank_memory_is_refused(exported, program, blank):
    assert run(exported, program, "restore", given=blank) == "damaged\n"


@pytest.mark.parametrize(
    ("changes", "precision", "result"),
    [
        ({"pack": Pack(5, 2)}, "float", "other cell"),
        ({}, "double", "restored"),
        ({"dt_s": 1.0}, "float", "restored"),
    ],
)
def test_it_belongs_to_one_pack_in_any_build(setup, program, tmp_path, changes, precision, result):
    write_folder(tmp_path, source_files(replace(setup, **changes)))
    other = build(tmp_path, tmp_path / "other", *PRECISIONS[precision], HERE / "saved.c", *LIBRARY)
    saved = attempt(tmp_path, other, "save").stdout
    assert run(tmp_path, program, "restore", given=saved).strip() == result


def test_the_name_of_the_cell_arrives_whole(setup, exported, program):
    assert run(exported, program, "name") == setup.cell.name
