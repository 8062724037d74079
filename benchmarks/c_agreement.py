"""How closely the exported C follows the Python: on every check drive, and over thirty simulated days.

CELLGAUGE_DATA=... python -m benchmarks.c_agreement [--dt 0.1]
"""

import argparse
import itertools
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.c_library import CEstimator
from benchmarks.data import data_folder
from estimator import Estimator, Simulator, load_cell
from estimator.arrays import Floats
from estimator.codegen.vectors import READINGS, Setup
from estimator.core.state import STATES
from estimator.pack import Pack
from hil.api.export import write_fmu
from hil.logs import open_log
from hil.pipeline.estimates import advance, steps_for

CELLS = ("lg-hg2", "a123-26650")
DAYS = 30
_HOUR_S = 3600.0
_HYPOTHESES = ("as_fitted", "different", "worn")


@dataclass
class Gaps:
    """The largest differences at any step, as fractions."""

    double_soc: float = 0.0
    float_soc: float = 0.0
    float_soe: float = 0.0


@dataclass(frozen=True)
class Month:
    """Float against double. The covariances are float's, scaled to ones on the diagonal, once an hour."""

    daily_soc_gaps: list[float]
    smallest_eigenvalue: float


def compare_drive(setup: Setup, path: Path, soc0: float | None = None) -> Gaps:
    """Give one log's steps to the Python and to both builds."""
    gaps = Gaps()
    python = Estimator(setup.cell, pack=setup.pack, dt_s=setup.dt_s, soc0=soc0)
    estimators = python, *_builds(setup, soc0)
    for steps in steps_for(python, open_log(path).chunks()):
        expected, single, double = (advance(each, steps) for each in estimators)
        gaps.double_soc = _widest(gaps.double_soc, double["soc"], expected["soc"])
        gaps.float_soc = _widest(gaps.float_soc, single["soc"], expected["soc"])
        gaps.float_soe = _widest(gaps.float_soe, single["soe"], expected["soe"])
    return gaps


def compare_fmu(setup: Setup, path: Path, longest_s: float = math.inf) -> float:
    """The largest gap in SOC between the Python and the FMU under FMPy, up to a log's first key-off."""
    from fmpy import simulate_fmu

    python = Estimator(setup.cell, pack=setup.pack, dt_s=setup.dt_s)
    blocks = list(
        itertools.takewhile(lambda steps: not steps.rest_s, steps_for(python, open_log(path).chunks()))
    )
    expected = np.concatenate([advance(python, steps)["soc"] for steps in blocks])
    expected = expected[: int(min(longest_s / setup.dt_s, len(expected)))]
    names = [name for name in READINGS if name in blocks[0].columns]
    # FMPy interpolates between rows, which would spread a missing reading, so each row is held.
    table = np.zeros(2 * len(expected), [(name, float) for name in ("time", *names)])
    table["time"] = (np.arange(len(expected))[:, None] + [-0.25, 0.25]).ravel() * setup.dt_s
    for name in names:
        table[name] = np.repeat(np.concatenate([steps.columns[name] for steps in blocks])[: len(expected)], 2)
    with tempfile.TemporaryDirectory() as folder:
        unit = Path(folder, "gauge.fmu")
        write_fmu(setup, unit)
        times = {"stop_time": len(expected) * setup.dt_s, "output_interval": setup.dt_s}
        found = simulate_fmu(unit, input=table, output=["soc"], **times)["soc"]
    # What the inputs at one time bring is read a step later.
    return _widest(0.0, found[1 : len(expected) + 1], expected)


def compare_month(setup: Setup) -> Month:
    """Thirty days on a simulated cell with noisy sensors. Every fifth night the estimator is switched off."""
    random = np.random.default_rng(0)
    plant = Simulator(setup.cell, soc0=0.8, ambient_c=15.0)
    single, double = _builds(setup)
    daily, eigenvalues = [0.0] * DAYS, []
    for day in range(DAYS):
        for hour, c_rate in enumerate(_day_of_c_rates(day, round(_HOUR_S / setup.dt_s), random)):
            switched_off = day % 5 == 4 and hour >= 18
            current_a = c_rate * setup.cell.capacity_ah * (not switched_off)
            truth = plant.run(current_a, setup.dt_s, 15.0 - 15.0 * math.cos(2 * math.pi * day / 10))
            if switched_off:
                single.rest(_HOUR_S)
                double.rest(_HOUR_S)
                continue
            noise = random.standard_normal((3, len(current_a)), np.float32)
            readings = {
                "current_a": current_a + setup.cell.capacity_ah * 0.001 * (0.5 + noise[0]),
                "voltage_v": truth["voltage_model_v"] + 0.001 * noise[1],
                "temperature_c": truth["surface_temperature_c"] + 0.05 * noise[2],
            }
            daily[day] = _widest(daily[day], single.run(**readings)["soc"], double.run(**readings)["soc"])
            bank = single.state["filter"][0]
            eigenvalues += [_least_eigenvalue(bank[name]["covariance"]) for name in _HYPOTHESES]
    return Month(daily, float(np.min(eigenvalues)))


def _builds(setup: Setup, soc0: float | None = None) -> list[CEstimator]:
    options = {"pack": setup.pack, "dt_s": setup.dt_s, "soc0": soc0}
    return [CEstimator(setup.cell, precision=each, **options) for each in ("float", "double")]


def _least_eigenvalue(triangle: Floats) -> float:
    lower = np.zeros((STATES, STATES))
    lower[np.tril_indices(STATES)] = triangle
    sigmas = np.sqrt(np.diag(lower))
    return float(np.linalg.eigvalsh(lower / np.outer(sigmas, sigmas), "L")[0])


def _day_of_c_rates(day: int, steps: int, random: np.random.Generator) -> Iterator[Floats]:
    """Hour by hour: a drive and a slow charge on most days, and a week parked with a trickle drain."""
    parked = 12 <= day < 19
    for hour in range(24):
        if parked:
            yield np.full(steps, 0.0005)
        elif hour == 1:
            levels = random.uniform(-0.5, 1.0, 360)
            yield (levels - levels.mean() + 0.4)[np.arange(steps) * len(levels) // steps]
        else:
            yield np.full(steps, -0.05 if 8 <= hour < 16 else 0.0)


def _widest(so_far: float, found: Floats, expected: Floats) -> float:
    # np.max, unlike max, keeps a NaN.
    return float(np.max(np.abs(found - expected), initial=so_far))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--dt", type=float, default=0.1)
    dt_s = parser.parse_args().dt
    for name in CELLS:
        setup = Setup(load_cell(name), Pack(), dt_s)
        drives = sorted((data_folder() / name / "check").glob("*.mat"))
        gaps = [compare_drive(setup, path, soc0) for path in drives for soc0 in (None, 0.6)]
        month = compare_month(setup)
        print(f"{name}, a step of {dt_s:g} s; {len(drives)} drives, each with no guess and with a wrong one")
        print(f"  double against Python, SOC       {np.max([each.double_soc for each in gaps]):.1e}")
        print(
            f"  float against Python, SOC        {100 * np.max([each.float_soc for each in gaps]):.4f} points"
        )
        print(
            f"  float against Python, SOE        {100 * np.max([each.float_soe for each in gaps]):.4f} points"
        )
        print(f"  the FMU against Python, SOC      {compare_fmu(setup, drives[0]):.1e} on {drives[0].name}")
        print(f"  30 days, float against double    {100 * np.max(month.daily_soc_gaps):.4f} points of SOC")
        print(f"    on the last day                {100 * month.daily_soc_gaps[-1]:.4f} points")
        print(f"    smallest eigenvalue            {month.smallest_eigenvalue:.1e} of the correlations")


if __name__ == "__main__":
    main()
