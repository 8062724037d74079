"""Peak memory and time of `cellgauge replay`, with results and a report, as a simulated log grows tenfold.

python -m benchmarks.replay_memory [--rows 1000000]
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks import can_decode
from benchmarks.replay_speed import CELL, cycling, replay_cost
from hil.logs.writers import write_table

_LEAF = ("--cell", "leaf-24kwh", "--pack", "96s2p", "--signals", can_decode.MAP)


def _write_table(path: Path, rows: int) -> None:
    write_table(path, cycling(rows))


def _write_frames(path: Path, frames: int) -> None:
    can_decode.write_log(path, frames, can_decode.OTHER_FRAMES["whole bus"])


LOGS: dict[str, tuple[Callable[[Path, int], None], tuple[str, ...]]] = {
    "table.csv": (_write_table, ("--cell", CELL)),
    "table.parquet": (_write_table, ("--cell", CELL)),
    "candump.log": (_write_frames, _LEAF),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        outputs = ("--out", Path(folder, "estimates.parquet"), "--report", Path(folder, "report.html"))
        for name, (write, options) in LOGS.items():
            log, costs = Path(folder, name), []
            for count in (rows // 100, rows, 10 * rows):  # The first may have to compile
                write(log, count)
                costs.append(replay_cost(log, *options, *outputs))
            log.unlink()
            _, short, long = costs
            print(
                f"{name}: {short.peak_mb:.0f} MB for {rows:,} rows and {long.peak_mb:.0f} MB for ten times "
                f"as many ({long.peak_mb / short.peak_mb:.2f} times); "
                f"{short.cpu_s:.1f} and {long.cpu_s:.1f} s of processor time"
            )


if __name__ == "__main__":
    main()
