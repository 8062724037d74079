"""Reading tables: CPU time against polars alone, and memory against length.

python -m benchmarks.table_reading [ROWS]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from hil.logs import open_log
from hil.logs.writers import write_table
from hil.samples import Samples

_CHUNK_ROWS = 100_000


def made_up_log(rows: int) -> Iterator[Samples]:
    random = np.random.default_rng(0)
    for start in range(0, rows, _CHUNK_ROWS):
        current_a = random.normal(0.0, 3.0, _CHUNK_ROWS)
        yield {
            "time_s": np.arange(start, start + _CHUNK_ROWS) / 10,
            "current_a": current_a.round(4),
            "voltage_v": (3.7 - 0.02 * current_a).round(5),
            "temperature_c": random.normal(25.0, 0.1, _CHUNK_ROWS).round(2),
        }


def write_newest_first(path: Path, rows: int) -> None:
    end_s = rows / 10
    write_table(path, (chunk | {"time_s": (end_s - chunk["time_s"]).round(1)} for chunk in made_up_log(rows)))


def write_long(path: Path, rows: int) -> None:
    """As Home Assistant exports it: all of one signal's readings, then all of the next one's."""
    with path.open("w") as file:
        file.write("entity_id,state,last_changed\n")
        for name in ("voltage_v", "current_a"):
            for chunk in made_up_log(rows // 2):
                stamps = pl.Series(1.7e12 + 1e3 * chunk["time_s"]).cast(pl.Int64).cast(pl.Datetime("ms"))
                frame = pl.DataFrame({"entity": f"sensor.battery_{name}", "state": chunk[name], "at": stamps})
                file.write(frame.write_csv(include_header=False))


FORMS: dict[str, Callable[[Path, int], object]] = {
    "canonical.csv": lambda path, rows: write_table(path, made_up_log(rows)),
    "canonical.parquet": lambda path, rows: write_table(path, made_up_log(rows)),
    "newest-first.csv": write_newest_first,
    "long.csv": write_long,
}


def measure(reader: str, path: Path) -> None:
    """Print the CPU seconds and peak megabytes of one reading, in this fresh process."""
    import psutil

    import hil.logs.formats  # noqa: F401 - importing is not reading

    process, peak_bytes, start_s = psutil.Process(), 0, time.process_time()
    whole = pl.read_csv if path.suffix == ".csv" else pl.read_parquet
    for _ in open_log(path).chunks() if reader == "cellgauge" else [whole(path)]:
        peak_bytes = max(peak_bytes, process.memory_info().rss)
    print(time.process_time() - start_s, peak_bytes / 1e6)


def measured(reader: str, path: Path) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.table_reading", reader, str(path)]
    return [float(word) for word in subprocess.check_output(command).split()]


def main(longest_rows: int = 10_000_000) -> None:
    print("form               rows        CPU s  times polars  MB")
    with tempfile.TemporaryDirectory() as folder:
        for form, write in FORMS.items():
            for rows in (longest_rows // 10, longest_rows):
                path = Path(folder) / form
                write(path, rows)
                (cpu_s, megabytes), (polars_s, _) = (measured(name, path) for name in ("cellgauge", "polars"))
                print(f"{form:17}  {rows:<10,}  {cpu_s:5.2f}  {cpu_s / polars_s:12.1f}  {megabytes:.0f}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(sys.argv[1], Path(sys.argv[2]))
    else:
        main(*map(int, sys.argv[1:]))
