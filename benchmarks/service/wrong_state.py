"""A confident but wrong state: an LG drive continues from a state that was saved at another SOC."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.accuracy.protocol import Drive, check_drives
from estimator.api import Estimator
from estimator.cell import load_cell
from hil.pipeline.estimates import estimate

HEADER = ("State off by", "Drives", "Inside 3 sigma after: median, worst", "Largest change of capacity")
_SAVED_AT_SOC = 0.7


def recovery(drive: Drive, wrong_by: float) -> tuple[float, float]:
    """The time until the error stays inside three sigma, and the capacity's largest change meanwhile."""
    estimator = Estimator(load_cell("lg-hg2"))
    saved, resumed = (int(np.argmax(drive.reference_soc < _SAVED_AT_SOC - each)) for each in (0.0, wrong_by))
    before_ah = estimate(drive.part(slice(saved)).inputs, estimator)["capacity_ah"][-1]
    rest = drive.part(slice(resumed, None))
    rows = estimate(rest.inputs, estimator)
    true_soc = np.interp(rows["time_s"], rest.inputs["time_s"] - rest.inputs["time_s"][0], rest.reference_soc)
    outside = np.abs(rows["soc"] - true_soc) > 3 * rows["soc_sigma"]
    return float(rows["time_s"][outside].max(initial=0.0)), float(
        np.abs(rows["capacity_ah"] / before_ah - 1).max()
    )


def rows(data: Path) -> Iterator[list[str]]:
    """Every drive that no fit has seen."""
    drives = check_drives(data, "lg-hg2")
    for wrong_by in (-0.2, -0.1, 0.1, 0.2):
        after_s, change = np.array([recovery(drive, wrong_by) for drive in drives]).T
        times = f"{np.median(after_s):.0f} s, {after_s.max():.0f} s"
        yield [f"{100 * wrong_by:+.0f} points", str(len(drives)), times, f"{change.max():.1%}"]
