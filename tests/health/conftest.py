import pytest

from tests.health.made import CELL, saved


@pytest.fixture
def health(cli, tmp_path):
    """Run `health` on logs given as columns, and return its JSON."""

    def run(*logs, cell=CELL, options=()):
        cell.save(tmp_path / "cell.toml")
        paths = [saved(tmp_path / f"log{index}.csv", log) for index, log in enumerate(logs)]
        return cli("health", *paths, "--cell", tmp_path / "cell.toml", "--json", *options).json

    return run
