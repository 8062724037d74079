import shutil

import pytest

from estimator.codegen.vectors import Setup
from estimator.pack import Pack
from hil.export.contents import source_files, vector_files
from hil.export.folder import write_folder
from tests.cells import made_up_cell
from tests.export.tools import needs

# Every test that builds the export also shows that this stays text in C, make and CMake.
AWKWARD = 'Zoë\'s "cell" */ #error ??/ /* \\\n$(error x) ${X} %s `x` {{ 1 }} \x1b[31m\u202e \\'


@pytest.fixture(scope="session")
def setup():
    cell = made_up_cell(name=AWKWARD, description=AWKWARD, source={"credit": f"{AWKWARD}\n\n" * 5})
    return Setup(cell, Pack(4, 2), 0.1)


@pytest.fixture(scope="session")
def exported(setup, tmp_path_factory):
    """A whole export, in a folder with a space in its name. Tests that change it take `copied`."""
    needs("gcc", "make")
    folder = tmp_path_factory.mktemp("export") / "my pack"
    write_folder(folder, source_files(setup) | vector_files(setup))
    return folder


@pytest.fixture
def copied(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "copy")
