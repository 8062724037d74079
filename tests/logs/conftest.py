import pytest

from hil.logs import ReadOptions, open_log


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    """The samples and findings of a file with the given content."""

    def run(content, **options):
        log = open_log(save(content), ReadOptions(**options))
        return log.read(), log.findings

    return run
