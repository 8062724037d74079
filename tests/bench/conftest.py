import pytest
import tomli_w

from tests.cells import made_up_cell


@pytest.fixture
def scenario(tmp_path):
    """Write a scenario on the made-up cell, and give its path."""
    made_up_cell().save(tmp_path / "cell.toml")

    def write(*steps, **tables):
        path = tmp_path / "scenario.toml"
        defaults = {"format": 1, "cell": "cell.toml", "soc0": 0.8, "link": "serial"}
        path.write_text(tomli_w.dumps({**defaults, "steps": list(steps), **tables}))
        return path

    return write
