"""`health`, and the core's own `capacity_ah`, on the public logs in `$CELLGAUGE_DATA`.

Run with `python -m benchmarks.health`. It takes a few minutes.
"""

import math
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.data import data_folder
from benchmarks.fleet import FLEET_AH, read_fleet
from estimator.api import Estimator
from estimator.cell import Cell, Ocv, load_cell
from estimator.pack import Pack
from hil.cli import console
from hil.logs import Log, open_log
from hil.pipeline.estimates import estimate
from hil.samples import Samples
from hil.studies.health.study import assess_health

CALCE = "ageing/calce-cs2-35/CS2_35_{}_10.xlsx"
CALCE_AH = {"11_08": 0.98, "12_23": 0.87}
I3_AH = 61.7
LAB_AH = {"LGHG2": 2.78, "A002": 2.58, "A004": 2.50}


def capacity(logs: Sequence[Samples], cell: Cell, pack: str = "1s1p") -> tuple[float, float]:
    """The capacity and its sigma, in Ah; NaN for too little data."""
    opened = [Log(Path("log"), "memory", [samples].__iter__) for samples in logs]
    health = assess_health(opened, cell, Pack.parse(pack), None, lambda note: None)
    figures = health.figures(health.latest)
    return figures["capacity_ah"], figures["capacity_sigma_ah"]


def fit_calce(data: Path, folder: Path) -> Cell:
    """A cell from the earliest file alone."""
    out = folder / "cs2-35.toml"
    command = [sys.executable, "-m", "hil.cli", "fit", str(data / CALCE.format("8_30")), "--out", str(out)]
    subprocess.run(command, check=True, capture_output=True)
    return load_cell(out)


def partial_cycles(samples: Samples, capacity_ah: float, low: float, high: float, charges: bool) -> Samples:
    """The rows between two SOCs, by the cycler's count since the last full charge."""
    current_a, count_ah = samples["current_a"], samples["discharged_ah"]
    full = (samples["voltage_v"] > 4.19) & (current_a > -0.08) & (current_a < 0.0)
    last_full = np.maximum.accumulate(np.where(full, np.arange(len(full)), -1))
    soc = 1.0 - (count_ah - count_ah[last_full]) / capacity_ah
    kept = (last_full >= 0) & (soc > low) & (soc < high) & (charges | (current_a > 0.1))
    return {name: column[kept] for name, column in samples.items()}


def _against(found: tuple[float, float], true_ah: float) -> str:
    value, sigma = found
    return (
        "too little data"
        if math.isnan(value)
        else f"{value:.4g} ({value / true_ah - 1:+.1%} ± {sigma / true_ah:.1%})"
    )


def _calce(data: Path, folder: Path) -> Iterator[list[str]]:
    cell = fit_calce(data, folder)
    logs = {name: open_log(data / CALCE.format(name)).read() for name in CALCE_AH}
    windows = [
        (low, high, both) for low, high in ((0.1, 0.9), (0.2, 0.8), (0.3, 0.9)) for both in (True, False)
    ]
    for window in [None, *windows]:
        row = [
            "whole"
            if window is None
            else f"{window[0]:.0%} to {window[1]:.0%}{'' if window[2] else ', discharges'}"
        ]
        for name, true_ah in CALCE_AH.items():
            samples = logs[name] if window is None else partial_cycles(logs[name], true_ah, *window)
            core_ah = estimate(samples, Estimator(cell, dt_s=1.0))["capacity_ah"][-1]
            row += [_against(capacity([samples], cell), true_ah), f"{core_ah / true_ah - 1:+.1%}"]
        yield row


def _i3(data: Path) -> Iterator[list[str]]:
    cell = load_cell("bmw-i3-60ah")
    trips = {
        folder: [open_log(path).read() for path in sorted((data / "bmw-i3-trips" / folder).glob("*.csv"))]
        for folder in ("fit", "check")
    }
    for label, logs in (("all", trips["fit"] + trips["check"]), ("check only", trips["check"])):
        found = [
            _against(
                capacity([log | {"current_a": gain * log["current_a"]} for log in logs], cell, "96s"),
                gain * I3_AH,
            )
            for gain in (1.0, 0.9, 0.8)
        ]
        yield [label, *found]


def _fleet(data: Path) -> Iterator[list[str]]:
    samples = read_fleet(data)
    stand_ins = (load_cell("lg-hg2"), "91s54p"), (load_cell("xalt-40ah"), "91s4p"), (_nmc532(), "91s4p")
    for cell, pack in stand_ins:
        yield [cell.name, pack, _against(capacity([samples], cell, pack), FLEET_AH)]


def _nmc532() -> Cell:
    """The Xalt's circuit with the OCV of PyBaMM's NMC532 and graphite, charged to 4.25 V as this car is."""
    from hil.studies.life.chemistry import pybamm

    values = pybamm.ParameterValues("Mohtat2020")
    values.update({"Open-circuit voltage at 100% SOC [V]": 4.25, "Upper voltage cut-off [V]": 4.25})
    x_0, x_100, y_100, y_0 = pybamm.lithium_ion.get_min_max_stoichiometries(values)
    soc = np.linspace(0.0, 1.0, 101)
    negative_v, positive_v = (
        values[f"{side} electrode OCP [V]"](pybamm.Vector(empty + soc * (full - empty))).evaluate().ravel()
        for side, empty, full in (("Negative", x_0, x_100), ("Positive", y_0, y_100))
    )
    ocv = Ocv(soc=soc.tolist(), voltage_v=(positive_v - negative_v).tolist())
    return load_cell("xalt-40ah").model_copy(update={"name": "xalt-40ah with an NMC532 curve", "ocv": ocv})


def middle_half(samples: Samples) -> Samples:
    """A log without its first and last quarters."""
    quarter = len(samples["time_s"]) // 4
    return {key: column[quarter:-quarter] for key, column in samples.items()}


def _single_drives(data: Path, name: str) -> list[object]:
    """How often one drive, or its middle half, gives an answer, and how honest the sigma is."""
    cell, found = load_cell(name), []
    for path in sorted((data / name / "check").glob("*.mat")):
        samples = open_log(path).read()
        true_ah = next(ah for mark, ah in LAB_AH.items() if mark in path.name)
        found += [np.divide(capacity([part], cell), true_ah) for part in (samples, middle_half(samples))]
    values, sigmas = np.array(found).T
    told = np.isfinite(values)
    errors = np.abs(values - 1.0)[told]
    return [
        name,
        len(values),
        told.sum(),
        f"{np.median(errors):.1%}",
        (errors > 3 * sigmas[told]).sum(),
    ]


def main() -> None:
    data = data_folder()
    with TemporaryDirectory() as folder:
        header = [text for name, ah in CALCE_AH.items() for text in (f"{name}, {ah} Ah: health", "core")]
        console.table(_calce(data, Path(folder)), ["CALCE CS2-35", *header])
        console.say("")
        console.table(_i3(data), [f"BMW i3, {I3_AH} Ah", "Current x 1", "x 0.9", "x 0.8"])
        console.say("")
        console.table(_fleet(data), ["Fleet: stand-in", "Pack", "Against 138 Ah"])
    console.say("")
    rows = [_single_drives(data, "lg-hg2"), _single_drives(data, "a123-26650")]
    console.table(rows, ["Single drives", "Cases", "Answered", "Median error", "Outside 3 sigma"])


if __name__ == "__main__":
    main()
