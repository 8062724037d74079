"""What every command owes to a script, whatever happens to its paths and pipes."""

import os
import subprocess
import sys

import pytest


def list_cells(stdout):
    command = [sys.executable, "-m", "hil.cli", "cells"]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True)


def test_a_closed_pipe_is_no_failure():
    reader, writer = os.pipe()
    os.close(reader)
    done = list_cells(writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, "")


def test_standard_output_that_cannot_be_written_exits_with_3(tmp_path):
    (tmp_path / "out").touch()
    with (tmp_path / "out").open("rb") as read_only:
        done = list_cells(read_only)
    assert done.returncode == 3
    assert done.stderr.startswith("error: standard output: cannot write")


@pytest.mark.parametrize("command", ["inspect", "cells"])
def test_a_path_that_the_system_refuses(cli, command):
    outcome = cli(command, "x" * 300)
    assert outcome.code == 2
    assert "Check the path" in outcome.err


@pytest.mark.parametrize("command", [[], ["run"], ["replay"]])
def test_help_shows_a_switch_with_no_value(cli, command):
    shown = cli(*command, "--help").out
    assert "--help" in shown
    assert "bool" not in shown.lower()
