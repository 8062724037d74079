"""A real Dask scheduler and two worker processes, on loopback."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

from hil.replay import workers
from tests.replay.logs import drive, saved

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and its workers, which run in another folder than the command."""
    with LocalCluster(n_workers=0, **ON_LOOPBACK) as local, Client(local) as client, ExitStack() as stack:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        processes = [stack.enter_context(subprocess.Popen(command, cwd=tmp_path.parent)) for _ in range(2)]
        for process in processes:
            stack.callback(process.kill)
        client.wait_for_workers(2)
        yield local.scheduler_address, processes


def _kill_one_that_is_writing(processes, replaying):
    while not replaying.done():
        for process in processes:
            if any(file.path.endswith(".part") for file in psutil.Process(process.pid).open_files()):
                process.kill()
                return True
        time.sleep(0.001)
    return False


def test_a_worker_killed_in_mid_run_changes_no_result(replay, cluster):
    address, processes = cluster
    Path("logs").mkdir()
    for seed in range(6):
        saved(Path(f"logs/{seed}.csv"), drive(1200.0, seed=seed))
    with ThreadPoolExecutor(1) as thread:
        replaying = thread.submit(replay, "logs", "--out", "cluster", "--scheduler", address)
        assert _kill_one_that_is_writing(processes, replaying)
        assert replaying.result().code == 0
    assert replay("logs", "--out", "local").code == 0
    assert sorted(path.name for path in Path("cluster").iterdir()) == sorted(
        path.name for path in Path("local").iterdir()
    )
    for seed in range(6):
        assert (
            Path(f"cluster/{seed}.estimates.csv").read_bytes()
            == Path(f"local/{seed}.estimates.csv").read_bytes()
        )


def test_a_scheduler_that_goes_away_is_a_lost_link(replay, log):
    with ThreadPoolExecutor(1) as thread:
        with LocalCluster(n_workers=0, **ON_LOOPBACK) as local:
            replaying = thread.submit(replay, log, "--scheduler", local.scheduler_address)
            while not (local.scheduler.tasks or replaying.done()):
                time.sleep(0.01)
        outcome = replaying.result()
    assert outcome.code == 3
    assert "scheduler was lost" in outcome.err


def test_no_scheduler_is_a_lost_link(replay, log, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        outcome = replay(log, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert outcome.code == 3
    assert "no Dask scheduler answers" in outcome.err


def test_a_missing_extra_is_named(replay, log, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = replay(log, "--scheduler", "inproc://nowhere")
    assert outcome.code == 2
    assert ".[cluster]" in outcome.err
