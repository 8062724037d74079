"""How closely the exported C follows the Python: on every check drive, and over thirty simulated days.

CELLGAUGE_DATA=... python -m benchmarks.c_agreement [--dt 0.1]
"""

import argparse
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.c_library import CEstimator, CLibrary
from benchmarks.data import data_folder
from estimator import Estimator, Simulator, load_cell
from estimator.arrays import Floats
from estimator.codegen.vectors import Setup
from estimator.pack import Pack
from hil.export.contents import source_files
from hil.export.folder import write_folder
from hil.logs import open_log
from hil.pipeline.estimates import advance, steps_for

CELLS = ("lg-hg2", "a123-26650")
DAYS = 30
_HOUR_S = 3600.0


@dataclass(frozen=True)
class Builds:
    """One cell in Python and in both precisions of C."""

    setup: Setup
    single: CLibrary
    double: CLibrary

    @classmethod
    def of(cls, setup: Setup, folder: Path) -> "Builds":
        write_folder(folder, source_files(setup))
        return cls(setup, CLibrary(folder, "float"), CLibrary(folder, "double"))


@dataclass
class Gaps:
    """The largest differences at any step, as fractions."""

    double_soc: float = 0.0
    float_soc: float = 0.0
    float_soe: float = 0.0


@dataclass(frozen=True)
class Month:
    """Float against double. The covariance is float's, scaled to ones on its diagonal, once an hour."""

    daily_soc_gaps: list[float]
    smallest_eigenvalue: float
    symmetric: bool


def compare_drive(builds: Builds, path: Path, soc0: float | None = None) -> Gaps:
    """Give one log's steps to the Python and to both builds."""
    setup, gaps = builds.setup, Gaps()
    python = Estimator(setup.cell, pack=setup.pack, dt_s=setup.dt_s, soc0=soc0)
    guess = math.nan if soc0 is None else soc0
    estimators = python, CEstimator(builds.single, guess), CEstimator(builds.double, guess)
    for steps in steps_for(python, open_log(path).chunks()):
        expected, single, double = (advance(each, steps) for each in estimators)
        gaps.double_soc = _widest(gaps.double_soc, double["soc"], expected["soc"])
        gaps.float_soc = _widest(gaps.float_soc, single["soc"], expected["soc"])
        gaps.float_soe = _widest(gaps.float_soe, single["soe"], expected["soe"])
    return gaps


def compare_month(builds: Builds) -> Month:
    """Thirty days on a simulated cell with noisy sensors. Every fifth night the estimator is switched off."""
    setup, random = builds.setup, np.random.default_rng(0)
    plant = Simulator(setup.cell, soc0=0.8, ambient_c=15.0)
    single, double = CEstimator(builds.single), CEstimator(builds.double)
    daily, eigenvalues, symmetric = [0.0] * DAYS, [], True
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
            covariance = single.covariance()
            sigmas = np.sqrt(np.diag(covariance))
            eigenvalues.append(np.linalg.eigvalsh(covariance / np.outer(sigmas, sigmas))[0])
            symmetric &= bool((covariance == covariance.T).all())
    return Month(daily, float(np.min(eigenvalues)), symmetric)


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
        with tempfile.TemporaryDirectory() as folder:
            builds = Builds.of(Setup(load_cell(name), Pack(), dt_s), Path(folder))
            drives = sorted((data_folder() / name / "check").glob("*.mat"))
            gaps = [compare_drive(builds, path, soc0) for path in drives for soc0 in (None, 0.6)]
            month = compare_month(builds)
        print(f"{name}, a step of {dt_s:g} s; {len(drives)} drives, each with no guess and with a wrong one")
        print(f"  double against Python, SOC       {np.max([each.double_soc for each in gaps]):.1e}")
        print(
            f"  float against Python, SOC        {100 * np.max([each.float_soc for each in gaps]):.4f} points"
        )
        print(
            f"  float against Python, SOE        {100 * np.max([each.float_soe for each in gaps]):.4f} points"
        )
        print(f"  30 days, float against double    {100 * np.max(month.daily_soc_gaps):.4f} points of SOC")
        print(f"    on the last day                {100 * month.daily_soc_gaps[-1]:.4f} points")
        print(f"    smallest eigenvalue            {month.smallest_eigenvalue:.1e} of the correlations")
        print(f"    exactly symmetric              {'yes' if month.symmetric else 'no'}")


if __name__ == "__main__":
    main()
