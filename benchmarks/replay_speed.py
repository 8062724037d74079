"""The whole `cellgauge replay` process, from CSV to Parquet, against the baseline. The log is simulated.

python -m benchmarks.replay_speed [--rows 5000000]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.baseline import baseline_step_s
from estimator import Simulator
from hil.logs.writers import write_table
from hil.samples import Samples

CELL = "lg-hg2"
DT_S = 0.1
_CYCLE_ROWS = 100_000


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float


def cycling(rows: int, jitter_s: float = 0.0) -> Iterator[Samples]:
    """Driving and charging in turn, with noise, rounded as a logger would."""
    simulator, random = Simulator(CELL, soc0=0.9), np.random.default_rng(0)
    half = _CYCLE_ROWS // 2
    for first in range(0, rows, _CYCLE_ROWS):
        drive_a = np.interp(np.arange(half) / 50, np.arange(half // 50), random.uniform(-2, 4.6, half // 50))
        current_a = np.append(drive_a, np.full(half, -drive_a.mean()))[: rows - first]
        truth, noise = simulator.run(current_a, DT_S), random.normal(size=(3, len(current_a)))
        time_s = (first + np.arange(len(current_a))) * DT_S + random.uniform(0, jitter_s, len(current_a))
        yield {
            "time_s": time_s.round(3),
            "current_a": (current_a + 0.005 * noise[0]).round(4),
            "voltage_v": (truth["voltage_model_v"] + 0.001 * noise[1]).round(4),
            "temperature_c": (truth["surface_temperature_c"] + 0.05 * noise[2]).round(2),
        }


def replay_cost(log: Path, *options: str | Path) -> Cost:
    """What one `cellgauge replay` takes, from the interpreter's start to its exit."""
    began_s, cpu_s, peak = time.perf_counter(), 0.0, 0
    command = [sys.executable, "-m", "hil.cli", "replay", log, *options]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                cpu_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            time.sleep(0.01)
    assert process.returncode == 0, "the replay failed"
    return Cost(time.perf_counter() - began_s, cpu_s, peak / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    rows = parser.parse_args().rows
    step_s = baseline_step_s()
    print(f"baseline: {1e6 * step_s:.1f} µs a step")
    with tempfile.TemporaryDirectory() as folder:
        log, out = Path(folder, "log.csv"), Path(folder, "estimates.parquet")
        for name, jitter_s in (("on the step grid", 0.0), ("jittered stamps", 0.02)):
            write_table(log, cycling(rows, jitter_s))
            runs = []
            for _ in range(3):  # The first may have to compile
                out.unlink(missing_ok=True)
                runs.append(replay_cost(log, "--cell", CELL, "--out", out))
            best = min(runs, key=lambda cost: cost.wall_s)
            by_wall, by_cpu = rows * step_s / best.wall_s, rows * step_s / best.cpu_s
            print(
                f"{name}: {rows:,} rows in {best.wall_s:.2f} s, {by_wall:.1f} times the baseline; "
                f"{best.cpu_s:.2f} s of processor time, {by_cpu:.1f} times; "
                f"{out.stat().st_size / 1e6:.0f} MB written"
            )


if __name__ == "__main__":
    main()
