"""Flash, RAM, stack and instructions of the exported C on an emulated Cortex-M4F. Inputs are simulated.

python -m benchmarks.firmware [--cell lg-hg2] [--dt 0.1] [--optimise=-O2]

QEMU counts instructions, not cycles: a real part also waits for flash, loads and divisions.
"""

import argparse
import math
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimator import schema
from estimator.cell import load_cell
from estimator.codegen.vectors import CASES, Case, Setup
from estimator.core.ports import Sample
from estimator.pack import Pack
from hil.export.contents import source_files
from hil.export.folder import write_folder

PROBE = Path(__file__).with_name("firmware_probe.c")
QEMU = ("qemu-system-arm", "-M", "mps2-an386", "-nic", "none", "-display", "none", "-monitor", "none")
COMPILE = (
    *("arm-none-eabi-gcc", "-std=c99", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    *("-fno-math-errno", "-ffunction-sections", "-fdata-sections", "-Iinclude", "-Ifirmware"),
    *("-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections"),
)
API = ("init", "step", "rest", "save", "restore", "exported_cell")
TARGETS = {"flash": 32 * 1024, "state": 1024, "stack": 1024, "typical step": 5000, "worst step": 20_000}

_SHIFT = 7  # Each instruction takes 2**7 ns of emulated time, which is 3.2 ticks of the 25 MHz timer
_TICKS_AN_INSTRUCTION = 2**_SHIFT / 40.0
_END, _NOTHING, _THOUSAND_NOPS, _INIT, _STEP, _REST, _SAVE, _RESTORE = range(8)
_NAMES = [member.name for member in schema.fields(Sample)]
_CALL = np.dtype([("kind", "<u4"), ("arguments", "<f4", 2), ("sample", "<f4", len(_NAMES))])

Calls = NDArray[np.void]


@dataclass(frozen=True)
class Footprint:
    """Bytes, and instructions a call."""

    sizes: dict[str, int]
    instructions: dict[str, int]


def measure(setup: Setup, optimise: str = "-Os", starts: int = 2000) -> Footprint:
    """Export, build and run. `starts` is how many random starts are searched for the worst step."""
    drives = [Case(setup.drive(soc, celsius)) for soc in (0.3, 0.6, 0.95) for celsius in (-20.0, 0.0, 25.0)]
    groups = {
        "drives": np.concatenate([_calls(case) for case in drives]),
        "vectors": np.concatenate([_calls(make(setup)) for make in CASES.values()]),
        "hostile": np.concatenate([_calls(case) for case in _hostile_starts(setup, starts)]),
        "storage": np.concatenate([_call(_SAVE), _call(_RESTORE)]),
    }
    calls = np.concatenate(list(groups.values()))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_folder(folder, source_files(setup))
        sizes = _sizes(folder, optimise)
        counts, stacks = _run(folder, optimise, calls)
        sizes["state"] = _symbol_size(folder, "probe", "state")
    kinds = calls["kind"]
    origins = np.repeat(list(groups), [len(group) for group in groups.values()])
    driving = counts[(kinds == _STEP) & (origins == "drives")]
    window = max(1, round(1.0 / setup.dt_s))
    others = {"init": _INIT, "rest": _REST, "save": _SAVE, "restore": _RESTORE}
    instructions = {
        "typical step": np.median(driving),
        "mean step": driving.mean(),
        "step with a correction": np.quantile(driving, 1.0 - 0.5 / window),
        "worst step once started": counts[_once_started(calls) & (origins != "vectors")].max(),
        "worst step": counts[kinds == _STEP].max(),
        **{f"worst {name}": counts[kinds == kind].max() for name, kind in others.items()},
    }
    return Footprint(
        sizes | {"stack": int(stacks.max())}, {name: round(count) for name, count in instructions.items()}
    )


def _once_started(calls: Calls) -> NDArray[np.bool_]:
    """The steps that come after the first voltage since a start or a key-off."""
    steps, places = calls["kind"] == _STEP, np.arange(len(calls))
    measured = steps & np.isfinite(calls["sample"][:, _NAMES.index("voltage_v")])
    last_voltage, last_pause = (np.maximum.accumulate(places * each) for each in (measured, ~steps))
    return steps & (np.roll(last_voltage, 1) > last_pause)


def _call(kind: int, *arguments: float | None) -> Calls:
    call = np.zeros(1, _CALL)
    call["kind"] = kind
    call["arguments"][0, : len(arguments)] = [math.nan if each is None else each for each in arguments]
    return call


def _calls(case: Case) -> Calls:
    steps = np.repeat(_call(_STEP), len(case.samples["current_a"]))
    steps["sample"] = np.column_stack([case.samples[name] for name in _NAMES])
    for index in sorted(case.rest_s, reverse=True):
        steps = np.insert(steps, index, _call(_REST, case.rest_s[index]))
    return np.concatenate([_call(_INIT, case.soc0, case.ambient_c), steps])


def _hostile_starts(setup: Setup, count: int) -> Iterator[Case]:
    """Short runs of readings that jump about the plausible range, with holes, guesses and key-offs."""
    random, limits = np.random.default_rng(0), setup.cell.limits
    steps = min(2 * max(1, round(1.0 / setup.dt_s)) + 4, 24)
    for _ in range(count):
        cell_v = random.uniform(0.9 * limits.min_voltage_v, 1.05 * limits.max_voltage_v, (3, steps))
        load_a = limits.max_discharge_a * 10.0 ** random.uniform(-2.0, 0.5)
        samples = {name: np.full(steps, np.nan) for name in _NAMES} | {
            "current_a": setup.pack.parallel * random.uniform(-load_a, load_a, steps),
            "voltage_v": setup.pack.series * np.where(random.random(steps) < 0.3, np.nan, cell_v[0]),
            "temperature_c": np.full(steps, random.uniform(-40.0, 60.0)),
            "cell_min_v": cell_v.min(axis=0),
            "cell_max_v": cell_v.max(axis=0),
        }
        rest_s = {int(random.integers(1, steps)): 10.0 ** random.uniform(-1.0, 7.0)}
        yield Case(samples, random.choice([math.nan, random.random()]), None, rest_s)


def _output(folder: Path, *command: str | Path) -> bytes:
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr.decode(errors='replace')}")
    return done.stdout


def _library(folder: Path) -> list[Path]:
    return sorted((folder / "src").glob("*.c"))


def _sizes(folder: Path, optimise: str) -> dict[str, int]:
    """The library linked alone, with all that it takes from the maths and C libraries."""
    kept = [f"-Wl,--undefined=cellgauge_{name}" for name in API]
    _output(
        folder, *COMPILE, optimise, *_library(folder), *kept, "-e", "cellgauge_step", "-lm", "-o", "alone"
    )
    text, data, bss = map(int, _output(folder, "arm-none-eabi-size", "alone").splitlines()[1].split()[:3])
    cell = _symbol_size(folder, "alone", "cellgauge_exported_cell")
    return {
        "flash": text + data,
        "flash for the cell": cell,
        "static RAM (the C library's errno)": data + bss,
    }


def _symbol_size(folder: Path, program: str, symbol: str) -> int:
    rows = map(str.split, _output(folder, "arm-none-eabi-nm", "--print-size", program).decode().splitlines())
    return next(int(row[1], 16) for row in rows if row[-1] == symbol)


def _run(folder: Path, optimise: str, calls: Calls) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
    """Instructions and bytes of stack for each call."""
    board = ("firmware/board_mps2.c", "-T", "firmware/mps2.ld")
    _output(folder, *COMPILE, optimise, PROBE, *board, *_library(folder), "-lm", "-o", "probe")
    np.concatenate([_call(_NOTHING), _call(_THOUSAND_NOPS), calls, _call(_END)]).tofile(folder / "calls")
    options = ("-icount", f"shift={_SHIFT}", "-no-reboot", "-serial", "file:answers", "-kernel", "probe")
    _output(folder, *QEMU, *options, "-device", "loader,file=calls,addr=0x21000000,force-raw=on")
    ticks, stacks = np.fromfile(folder / "answers", "<u4").reshape(-1, 2).T
    counts = np.round(ticks / _TICKS_AN_INSTRUCTION).astype(np.int64)
    counts -= counts[0]
    if len(counts) != len(calls) + 2 or counts[1] != 1000:
        raise RuntimeError(f"the probe answered {len(counts)} calls, and counted 1000 nops as {counts[1]}")
    return counts[2:], stacks[2:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cell", default="lg-hg2")
    parser.add_argument("--dt", type=float, default=0.1)
    parser.add_argument("--optimise", default="-Os")
    given = parser.parse_args()
    footprint = measure(Setup(load_cell(given.cell), Pack(), given.dt), given.optimise)
    print(f"{given.cell}, a step of {given.dt:g} s, float, {given.optimise}, emulated Cortex-M4F")
    for unit, figures in (("bytes", footprint.sizes), ("instructions", footprint.instructions)):
        for name, value in figures.items():
            target = f"target {TARGETS[name]:,}" if name in TARGETS else ""
            print(f"  {name:36}{value:>8,} {unit:14}{target}".rstrip())


if __name__ == "__main__":
    main()
