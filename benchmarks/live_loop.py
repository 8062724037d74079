"""`cellgauge run` at 100 Hz on an emulated slcan adapter with 4,000 frames a second, beside an empty loop.

python -m benchmarks.live_loop [--duration 600]

It needs a pseudo-terminal, so it does not run on Windows.
"""

import argparse
import json
import math
import os
import pty
import signal
import subprocess
import sys
import tempfile
import time
import tty
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from hil.live.timing import Deadlines
from hil.signals.can_map import load_can_map
from hil.signals.encoder import Encoder

DT_S = 0.01
SAMPLES_A_SECOND = 1000  # Of four frames each, all of which the loop must check and decode
SETTLING_SHARE = 0.2  # Of the run, before memory is first measured


@dataclass
class Traffic:
    frames: int = 0
    memory_mb: list[float] = field(default_factory=list)


def empty_loop(duration_s: float) -> dict[str, float] | None:
    """The lateness of a loop that only waits: what the machine allows at the time."""
    deadlines, end_s = Deadlines(DT_S), time.monotonic() + duration_s
    while time.monotonic() < end_s:
        deadlines.wait(lambda: False)
    return deadlines.lateness.summary_ms()


def sample_lines(encoder: Encoder, time_s: float) -> list[bytes]:
    current_a = 3.0 * math.sin(time_s)
    voltage_v = 3.8 - 0.025 * current_a
    sample = {"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v, "temperature_c": 25.0}
    frames = encoder.encode(sample | {"cell_min_v": voltage_v, "cell_max_v": voltage_v})
    return [b"t%03X8%s\r" % (frame.arbitration_id, frame.data.hex().encode()) for frame in frames]


def send(adapter: int, duration_s: float, loop: psutil.Process) -> Traffic:
    """Like a real adapter, it does not wait: what does not fit in the port's buffer is lost."""
    traffic, encoder, start_s = Traffic(), Encoder(load_can_map()), time.monotonic()
    for index in range(round(duration_s * SAMPLES_A_SECOND)):
        lines = sample_lines(encoder, index / SAMPLES_A_SECOND)
        time.sleep(max(start_s + index / SAMPLES_A_SECOND - time.monotonic(), 0.0))
        traffic.frames += len(lines)
        with suppress(BlockingIOError):
            os.write(adapter, b"".join(lines))
        if index % SAMPLES_A_SECOND == 0:
            traffic.memory_mb.append(loop.memory_info().rss / 1e6)
    return traffic


def start_loop(port: str, folder: Path) -> "subprocess.Popen[str]":
    command = [sys.executable, "-m", "hil.cli", "run", "--can", f"slcan:{port}", "--cell", "lg-hg2", "--json"]
    command += [f"--dt={DT_S}", f"--record={folder / 'in.csv'}", f"--out={folder / 'out.csv'}"]
    with (folder / "log.txt").open("w") as log:
        command.append(f"--state={folder / 'state.toml'}")
        loop = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)
    while "listening" not in (said := (folder / "log.txt").read_text()):
        if loop.poll() is not None:
            sys.exit(said)
        time.sleep(0.1)
    return loop


def measure(duration_s: float, folder: Path) -> None:
    adapter, port = pty.openpty()
    tty.setraw(port)
    os.set_blocking(adapter, False)
    with start_loop(os.ttyname(port), folder) as loop, ProcessPoolExecutor(1) as pool:
        try:
            process = psutil.Process(loop.pid)
            cpu_s = -sum(process.cpu_times()[:2])
            baseline = pool.submit(empty_loop, duration_s)
            traffic = send(adapter, duration_s, process)
            cpu_s += sum(process.cpu_times()[:2])
            time.sleep(0.3)
        finally:
            loop.send_signal(signal.SIGINT)
        summary = json.loads(loop.communicate()[0])
        empty = baseline.result()

    assert empty is not None
    settled_mb, last_mb = traffic.memory_mb[int(SETTLING_SHARE * duration_s)], traffic.memory_mb[-1]
    print(f"{duration_s:g} s, {summary['steps']:,} steps, {summary['missed_deadlines']:,} deadlines missed")
    print(f"frames      {traffic.frames:,} sent, {traffic.frames - summary['heard']:,} lost")
    print(f"memory      {settled_mb:.1f} MB once settled, {last_mb:.1f} MB at the end")
    print(f"processor   {cpu_s / duration_s:.0%} of a core")
    for name, times in (("live loop", summary["lateness_ms"]), ("empty loop", empty)):
        print(f"{name:11} late by: " + ", ".join(f"{key} {value:.2f} ms" for key, value in times.items()))
    print(f"p99 beyond the empty loop's: {summary['lateness_ms']['p99'] - empty['p99']:+.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=600.0, help="seconds (default: 600)")
    with tempfile.TemporaryDirectory() as folder:
        measure(parser.parse_args().duration, Path(folder))


if __name__ == "__main__":
    main()
