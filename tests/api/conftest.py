import pytest

from tests.cells import made_up_cell
from tests.replay.logs import drive, saved


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cell(tmp_path):
    made_up_cell().save(tmp_path / "cell.toml")
    return tmp_path / "cell.toml"


@pytest.fixture
def log(tmp_path):
    return saved(tmp_path / "drive.csv", drive(400.0, dt_s=1.0))
