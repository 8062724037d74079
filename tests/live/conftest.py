import pytest

from tests.cells import made_up_cell
from tests.live.rig import Terminal


@pytest.fixture
def port(tmp_path):
    terminal = Terminal(tmp_path / "port")
    yield terminal
    terminal.unplug()


@pytest.fixture
def cell(tmp_path):
    made_up_cell().save(tmp_path / "cell.toml")
    return tmp_path / "cell.toml"


@pytest.fixture
def record(tmp_path):
    return tmp_path / "record.csv"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.csv"


@pytest.fixture
def replays_exactly(cli, record, out, tmp_path):
    """Check that the recording, replayed with these options, gives the very bytes of the live run."""

    def check(*options):
        outcome = cli("replay", record, "--out", tmp_path / "replayed.csv", *options)
        assert outcome.code == 0, outcome.err
        live, replayed = (path.read_text().splitlines() for path in (out, tmp_path / "replayed.csv"))
        assert len(live) == len(replayed) > 1
        assert next((pair for pair in zip(live, replayed, strict=True) if pair[0] != pair[1]), None) is None

    return check
