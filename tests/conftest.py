import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _data_folder():
    folder = os.environ.get("CELLGAUGE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public logs: set CELLGAUGE_DATA, run python -m benchmarks.data (docs/data.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def data():
    """The folder of public logs."""
    return _data_folder()


def pytest_configure(config):
    config.addinivalue_line("markers", "unfetched(path): needs data that the manifest leaves out")


def pytest_runtest_setup(item):
    for marker in item.iter_markers("unfetched"):
        if not (_data_folder() / marker.args[0]).exists():
            pytest.skip(f"needs $CELLGAUGE_DATA/{marker.args[0]}, which is not fetched (docs/data.md)")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run a command in this process; a traceback fails the test."""
    from hil.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


def _fail_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))
