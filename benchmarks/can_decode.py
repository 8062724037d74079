"""Decoding CAN logs, against a python-can and cantools loop on the same frames. The traffic is simulated.

python -m benchmarks.can_decode            # speed, in CPU time over all threads
python -m benchmarks.can_decode --memory   # peak memory for a log, and for one ten times as long
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, product
from pathlib import Path

import can
import cantools
import numpy as np
import psutil

from hil.logs.can import open_can_log
from hil.logs.log import ReadOptions
from hil.signals.can_map import load_can_map
from hil.signals.encoder import Encoder

MAP = "nissan-leaf"
# A Leaf's bus has about six other frames to each that carries the current.
OTHER_FRAMES = {"whole bus": 6, "battery frames only": 0}
LOOP_STEPS = 2000


def traffic(others: int) -> Iterator[tuple[int, int, bytes]]:
    """(µs, ID, data) without end: a stretch of 20 s, over and over."""
    encoder, random = Encoder(load_can_map(MAP)), np.random.default_rng(0)
    loop = []
    for step in range(LOOP_STEPS):
        current_a = 100 * math.sin(2 * math.pi * step / LOOP_STEPS)
        values = {"current_a": current_a, "voltage_v": 380 - 0.1 * current_a}
        values |= {"reference_soc": 0.6} if step % 10 == 0 else {}
        values |= {"temperature_c": 20.0} if step % 50 == 0 else {}
        frames = [(frame.arbitration_id, bytes(frame.data)) for frame in encoder.encode(values)]
        frames += [(0x200 + other, random.bytes(8)) for other in range(others)]
        loop += [(10_000 * step + 250 * place, *frame) for place, frame in enumerate(frames)]
    for start_us in range(0, sys.maxsize, 10_000 * LOOP_STEPS):
        yield from ((start_us + offset_us, number, data) for offset_us, number, data in loop)


def write_log(path: Path, frames: int, others: int) -> Path:
    with path.open("w") as file:
        if path.suffix == ".csv":
            file.write("Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n")
        for us, number, data in islice(traffic(others), frames):
            if path.suffix == ".csv":
                file.write(f"{us},{number:08X},false,Rx,0,8,{data.hex(',').upper()},\n")
            else:
                file.write(f"({1.7e9 + us / 1e6:.6f}) can0 {number:03X}#{data.hex().upper()}\n")
    return path


def plain_loop(path: Path) -> float:
    """Decodes only the DBC's own messages, and checks no CRC or counter."""
    database = cantools.database.load_file(load_can_map(MAP).dbc_path)
    assert isinstance(database, cantools.database.Database)
    messages = {message.frame_id: message for message in database.messages}
    total = 0.0
    with can.LogReader(path) as reader:
        for frame in reader:
            if message := messages.get(frame.arbitration_id):
                signals = message.decode_simple(bytes(frame.data), decode_choices=False)
                total += abs(float(signals.get("charge_current", 0.0)))  # type: ignore[arg-type]
    return total


def ours(path: Path | str) -> float:
    chunks = open_can_log(Path(path), ReadOptions(signals=MAP)).chunks()
    return sum(float(abs(chunk["current_a"]).sum()) for chunk in chunks)


def timed(work: Callable[[], float]) -> tuple[float, float]:
    """The least CPU time of three runs, and the result."""
    runs = []
    for _ in range(3):
        start = time.process_time()
        result = work()
        runs.append((time.process_time() - start, result))
    return min(runs)


def speed(folder: Path, frames: int) -> None:
    for mix, others in OTHER_FRAMES.items():
        candump, gvret = (write_log(folder / name, frames, others) for name in ("bus.log", "bus.csv"))
        base_s, expected = timed(partial(plain_loop, candump))
        print(f"{mix}: python-can and cantools {1e6 * base_s / frames:.2f} µs a frame")
        for name, path in (("candump", candump), ("GVRET", gvret)):
            took_s, total = timed(partial(ours, path))
            assert total == expected, "the two decoders disagree"
            print(f"  {name:8}{1e6 * took_s / frames:.2f} µs a frame, {base_s / took_s:.1f} times faster")


def write_dump(path: Path, seconds: int) -> Path:
    body = b"\r\nPID\t0xA389\r\nV\t51200\r\nI\t-3000\r\nP\t-154\r\nCE\t-9100\r\nSOC\t812\r\nChecksum\t"
    path.write_bytes((body + bytes([-sum(body) % 256])) * seconds)
    return path


def write_channels(path: Path, records: int) -> Path:
    from asammdf import MDF, Signal

    time_s = np.arange(records) / 100
    with MDF() as file:
        file.append([Signal(100 * np.sin(20 * time_s), time_s, "A", "PackCurrent")])
        file.append([Signal(380 - 10 * np.sin(20 * time_s), time_s + 0.004, "V", "PackVoltage")])
        return Path(file.save(path, overwrite=True))


# The writer of each kind of log, its usual size, and its signal map.
KINDS = {
    "candump frames": (partial(write_log, others=OTHER_FRAMES["whole bus"]), 1_000_000, MAP),
    "VE.Direct blocks": (write_dump, 86_400, "ve-direct"),
    "MF4 records": (write_channels, 1_000_000, ""),
}


def memory(folder: Path) -> None:
    code = (
        "import sys; from hil.logs import ReadOptions, open_log\n"
        "for _ in open_log(sys.argv[1], ReadOptions(signals=sys.argv[2] or None)).chunks(): pass"
    )
    for (kind, (write, usual, signals)), factor in product(KINDS.items(), (1, 10)):
        path = write(folder / "log", usual * factor)
        peak, cpu_s = 0, 0.0
        with subprocess.Popen([sys.executable, "-c", code, path, signals]) as child:
            process = psutil.Process(child.pid)
            while child.poll() is None:
                peak, cpu_s = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
                time.sleep(0.005)
        assert child.returncode == 0
        print(f"{usual * factor:>10} {kind}: peak {peak / 1e6:.0f} MB, {cpu_s:.1f} s of CPU time in all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--memory", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.memory:
            memory(Path(folder))
        else:
            speed(Path(folder), arguments.frames)


if __name__ == "__main__":
    main()
