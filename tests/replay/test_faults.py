"""A full disk and a cache that cannot be written, each met by a real process."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest


def run(*arguments, **settings):
    command = [sys.executable, "-m", "hil.cli", "replay", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **settings)


def _no_file_over_100_kb():
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))


@pytest.mark.parametrize(
    ("option", "name"), [("--out", "o.csv"), ("--out", "o.parquet"), ("--report", "r.html")]
)
def test_a_full_disk_exits_3_and_keeps_the_earlier_file(replay, log, cell, option, name):
    assert replay(log, option, name).code == 0
    earlier = Path(name).read_bytes()
    outcome = run(log, "--cell", cell, "--soc0", 0.9, option, name, preexec_fn=_no_file_over_100_kb)
    assert outcome.returncode == 3, outcome.stderr
    assert f"{name}: cannot write" in outcome.stderr
    assert "Traceback" not in outcome.stderr
    assert Path(name).read_bytes() == earlier
    assert not list(Path().glob(".*"))


def test_a_result_that_cannot_be_written_makes_a_batch_exit_3(replay, log):
    Path("out/drive.estimates.csv").mkdir(parents=True)
    outcome = replay(log, "--out", "out")
    assert outcome.code == 3
    assert "cannot write" in Path("out/summary.csv").read_text()


def test_without_a_writable_cache_it_compiles_and_gives_the_same(replay, log, cell):
    # Permissions do not stop root, but nobody can make a folder inside a file.
    nowhere = {
        "NUMBA_CACHE_DIR": str(log / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    outcome = run(log, "--cell", cell, "--json", env=os.environ | nowhere)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert json.loads(outcome.stdout) == replay(log, "--json").json
