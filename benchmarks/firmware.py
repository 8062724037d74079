"""Flash, RAM, stack and instructions of the exported C on emulated Cortex-M cores. Inputs are simulated.

python -m benchmarks.firmware [--cell lg-hg2] [--dt 0.1] [--optimise=-O2] [--core M4F]

QEMU counts instructions, not cycles: a real part also waits for flash, loads and divisions. Each core's
code is built for that core, and runs on the emulated M4F, whose instructions include the others'.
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

from estimator.cell import load_cell
from estimator.codegen.vectors import CASES, READINGS, Case, Setup
from estimator.pack import Pack
from hil.export.contents import source_files
from hil.export.folder import write_folder

PROBE = Path(__file__).with_name("firmware_probe.c")
QEMU = ("qemu-system-arm", "-M", "mps2-an386", "-nic", "none", "-display", "none", "-monitor", "none")
COMPILE = (
    *(
        "arm-none-eabi-gcc",
        "-std=c99",
        "-mthumb",
        "-fno-math-errno",
        "-ffunction-sections",
        "-fdata-sections",
    ),
    *("-Iinclude", "-Ifirmware", "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections"),
)
CORES = {
    "M4F": ("-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    "M3": ("-mcpu=cortex-m3",),
    "M0": ("-mcpu=cortex-m0",),
}
API = (
    *("init", "step", "note_probes", "rest", "sleep", "set_health", "save", "restore"),
    *("save_learned", "restore_learned", "exported_cell"),
)
TARGETS = {"flash": 48 * 1024, "state": 2048, "stack": 1024, "typical step": 5000, "worst step": 20_000}

_SHIFT = 7  # Each instruction takes 2**7 ns of emulated time, which is 3.2 ticks of the 25 MHz timer
_TICKS_AN_INSTRUCTION = 2**_SHIFT / 40.0
_END, _NOTHING, _THOUSAND_NOPS, _INIT, _STEP, _REST, _SAVE, _RESTORE, _HEALTH, _RELEARN = range(10)
_CALL = np.dtype([("kind", "<u4"), ("arguments", "<f4", 2), ("sample", "<f4", len(READINGS))])

Calls = NDArray[np.void]


@dataclass(frozen=True)
class Footprint:
    """Bytes, and instructions a call."""

    sizes: dict[str, int]
    instructions: dict[str, int]


def measure(setup: Setup, optimise: str = "-Os", starts: int = 2000, core: str = "M4F") -> Footprint:
    """Export, build and run. `starts` is how many random starts are searched for the worst step."""
    drives = [Case(setup.drive(soc, celsius)) for soc in (0.3, 0.6, 0.95) for celsius in (-20.0, 0.0, 25.0)]
    groups = {
        "drives": np.concatenate([_calls(case) for case in drives]),
        "vectors": np.concatenate([_calls(make(setup)) for make in CASES.values()]),
        "hostile": np.concatenate([_calls(case) for case in _hostile_starts(setup, starts)]),
        "storage": np.concatenate([_call(_SAVE), _call(_RESTORE), _call(_RELEARN)]),
    }
    calls = np.concatenate(list(groups.values()))
    flags = (*COMPILE, *CORES[core], optimise)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_folder(folder, source_files(setup))
        sizes = _sizes(folder, flags)
        counts, stacks = _run(folder, flags, calls)
        sizes["state"] = _symbol_size(folder, "probe", "state")
    kinds = calls["kind"]
    origins = np.repeat(list(groups), [len(group) for group in groups.values()])
    driving = counts[(kinds == _STEP) & (origins == "drives")]
    others = {"init": _INIT, "sleep": _REST, "save": _SAVE, "restore": _RESTORE}
    instructions = {
        "typical step": np.median(driving),
        "mean step": driving.mean(),
        "worst step of a drive": counts[_once_started(calls, setup) & (origins == "drives")].max(),
        "worst step": counts[kinds == _STEP].max(),
        **{f"worst {name}": counts[kinds == kind].max() for name, kind in others.items()},
    }
    return Footprint(
        sizes | {"stack": int(stacks.max())}, {name: round(count) for name, count in instructions.items()}
    )


def _once_started(calls: Calls, setup: Setup) -> NDArray[np.bool_]:
    """The steps that come over a second after a start or a key-off."""
    steps, places = calls["kind"] == _STEP, np.arange(len(calls))
    return places - np.maximum.accumulate(places * ~steps) > 1.0 + 1.0 / setup.dt_s


def _call(kind: int, *arguments: float | None) -> Calls:
    call = np.zeros(1, _CALL)
    call["kind"] = kind
    call["arguments"][0, : len(arguments)] = [math.nan if each is None else each for each in arguments]
    return call


def _calls(case: Case) -> Calls:
    steps = np.repeat(_call(_STEP), len(case.samples["current_a"]))
    steps["sample"] = np.column_stack([case.samples[name] for name in READINGS])
    for index in sorted(case.rest_s, reverse=True):
        steps = np.insert(steps, index, _call(_REST, case.rest_s[index], case.rest_a))
    return np.concatenate([_call(_INIT, case.soc0, case.ambient_c), _call(_HEALTH, case.soh0), steps])


def _hostile_starts(setup: Setup, count: int) -> Iterator[Case]:
    """Short runs of readings that jump about the plausible range, with holes, guesses and key-offs."""
    random, limits = np.random.default_rng(0), setup.cell.limits
    steps = min(4 * max(1, round(1.0 / setup.dt_s)) + 8, 48)
    for _ in range(count):
        cell_v = random.uniform(0.9 * limits.min_voltage_v, 1.05 * limits.max_voltage_v, (3, steps))
        load_a = limits.max_discharge_a * 10.0 ** random.uniform(-2.0, 0.5)
        celsius = np.full(steps, random.uniform(-40.0, 60.0))
        voltage_v = np.where(random.random(steps) < 0.3, np.nan, cell_v[0])
        voltage_v[: random.choice([0, 0, steps - 10])] = np.nan
        samples = {name: np.full(steps, np.nan) for name in READINGS} | {
            "current_a": setup.pack.parallel * random.uniform(-load_a, load_a, steps),
            "voltage_v": setup.pack.series * voltage_v,
            "temperature_c": celsius,
            "cell_min_v": cell_v.min(axis=0) + 0.0 * voltage_v,
            "cell_max_v": cell_v.max(axis=0) + 0.0 * voltage_v,
            "temperature_min_c": celsius - 3.0,
            "temperature_max_c": celsius + 3.0,
        }
        rest_s = {int(random.integers(1, steps)): 10.0 ** random.uniform(-1.0, 7.0)}
        soc0, soh0 = random.choice([math.nan, random.random()]), random.choice([math.nan, 0.8])
        yield Case(samples, soc0, None, rest_s, soh0=soh0)


def _output(folder: Path, *command: str | Path) -> bytes:
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr.decode(errors='replace')}")
    return done.stdout


def _objects(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.o"))


def _sizes(folder: Path, flags: tuple[str, ...]) -> dict[str, int]:
    """The library linked alone, with all that it takes from the maths and C libraries."""
    _output(folder, *flags, "-c", *(folder / "src").glob("*.c"))

    def link(*names: str) -> list[int]:
        kept = [f"-Wl,--undefined=cellgauge_{name}" for name in names]
        _output(folder, *flags, *_objects(folder), *kept, "-e", "cellgauge_step", "-lm", "-o", "alone")
        return list(map(int, _output(folder, "arm-none-eabi-size", "alone").splitlines()[1].split()[:3]))

    loading = link(*API, "load_calibration", "map_calibration")[0]
    text, data, bss = link(*API)
    return {
        "flash": text + data,
        "flash for the cell": _symbol_size(folder, "alone", "cellgauge_exported_cell"),
        "more flash to read calibrations": loading - text,
        "static RAM (the C library's errno)": data + bss,
    }


def _symbol_size(folder: Path, program: str, symbol: str) -> int:
    rows = map(str.split, _output(folder, "arm-none-eabi-nm", "--print-size", program).decode().splitlines())
    return next(int(row[1], 16) for row in rows if row[-1] == symbol)


def _run(folder: Path, flags: tuple[str, ...], calls: Calls) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
    """Instructions and bytes of stack for each call."""
    board = ("firmware/board_mps2.c", "-T", "firmware/mps2.ld")
    _output(folder, *flags, PROBE, *board, *_objects(folder), "-lm", "-o", "probe")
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
    parser.add_argument("--core", choices=CORES, action="append")
    parser.add_argument("--starts", type=int, default=2000)
    given = parser.parse_args()
    setup, cores = Setup(load_cell(given.cell), Pack(), given.dt), given.core or list(CORES)
    footprints = [measure(setup, given.optimise, given.starts, core) for core in cores]
    print(f"{given.cell}, a step of {given.dt:g} s, float, {given.optimise}, emulated")
    for unit, part in (("bytes", "sizes"), ("instructions", "instructions")):
        print(f"{unit:38}{''.join(f'{core:>11}' for core in cores)}   target on the M4F")
        for name in getattr(footprints[0], part):
            values = "".join(f"{getattr(each, part)[name]:>11,}" for each in footprints)
            print(f"  {name:36}{values}{f'{TARGETS[name]:>11,}' if name in TARGETS else ''}")


if __name__ == "__main__":
    main()
