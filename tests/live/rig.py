"""Pseudo-terminals, and ways to run `cellgauge run` against a sender."""

import os
import pty
import select
import signal
import subprocess
import sys
import threading
import time
import tty
from contextlib import contextmanager
from functools import cache

import numpy as np
import polars as pl

from hil.links.lines import format_line
from hil.signals.can_map import load_can_map
from hil.signals.encoder import Encoder

PATIENCE_S = 240
_project_map = cache(load_can_map)


def wait_for(condition):
    give_up_at = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < give_up_at, "the condition never came true"
        time.sleep(0.01)
    return result


class Terminal:
    """The far end of a serial port. `name` is a link, so that the port can be unplugged and replugged."""

    def __init__(self, path):
        self.path, self.name = path, str(path)
        self.plug()

    def plug(self):
        self._master, self._slave = pty.openpty()
        tty.setraw(self._slave)
        self.path.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        if self.path.is_symlink():
            self.path.unlink()
            os.close(self._master)
            os.close(self._slave)

    def write(self, data):
        for start in range(0, len(data), 1024):
            piece = data[start : start + 1024]
            while piece:
                assert select.select([], [self._master], [], PATIENCE_S)[1], "nobody reads the port"
                piece = piece[os.write(self._master, piece) :]

    def read(self, timeout_s=PATIENCE_S):
        return os.read(self._master, 65536) if select.select([self._master], [], [], timeout_s)[0] else b""


def drive(count, period_s=0.1, start_s=0.0):
    """Samples of a made-up, uneven load."""
    index = np.arange(count)
    current_a = np.round(2.0 + 3.0 * np.sin(index / 7.0), 3)
    columns = {
        "time_s": np.round(start_s + index * period_s, 6),
        "current_a": current_a,
        "voltage_v": np.round(3.85 - 0.025 * current_a, 4),
        "temperature_c": np.full(count, 24.5),
    }
    return as_samples(columns)


def as_samples(columns):
    return pl.DataFrame(columns).to_dicts()


def as_lines(samples):
    return b"".join(format_line(sample, "sensors") for sample in samples)


def as_slcan(samples):
    """The project's own frames, as a serial adapter passes them on."""
    encoder = Encoder(_project_map())
    frames = [frame for sample in samples for frame in encoder.encode(sample)]
    return "".join(f"t{frame.arbitration_id:03X}8{frame.data.hex()}\r" for frame in frames).encode()


def rows_in(path):
    return max(path.read_bytes().count(b"\n") - 1, 0) if path.exists() else 0


def read_table(path):
    frame = pl.read_parquet(path) if path.suffix == ".parquet" else pl.read_csv(path, infer_schema=False)
    return {name: frame[name].cast(pl.Float64).to_numpy() for name in frame.columns}


def _listening():
    return any(thread.name == "intake" for thread in threading.enumerate())


def run_against(cli, sender, *arguments, interrupt=True):
    """Run the command in this process. `sender` starts once it listens, and is followed by Ctrl-C."""
    ended, failures = threading.Event(), []

    def send():
        wait_for(lambda: _listening() or ended.is_set())
        try:
            if not ended.is_set():
                sender()
        except BaseException as error:
            failures.append(error)
        if (interrupt or failures) and _listening():
            os.kill(os.getpid(), signal.SIGINT)

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    try:
        outcome = cli("run", *arguments)
    finally:
        ended.set()
    thread.join(PATIENCE_S)
    if failures:
        raise failures[0]
    return outcome


@contextmanager
def separate_run(*arguments, **options):
    """The command in a process of its own, once it listens."""
    command = [sys.executable, "-m", "hil.cli", "run", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as run:
        try:
            said = ""
            while "listening" not in said:
                said += (line := run.stderr.readline())
                assert line, said
            yield run
        finally:
            run.kill()
