"""The held-out drives of each public cell, with their true SOC."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import integrate

from benchmarks.accuracy.protocol import Drive, check_drives
from benchmarks.any_cell.sources import SOURCES
from benchmarks.data import data_folder
from estimator.core.parameters import ROOM_C
from hil.calibration.measurements import temperature_in_name
from hil.logs import open_log

# The capacity in Ah that the truth is counted against, and the SOC before the deepest discharge.
_TRUTH = {
    "panasonic-pf": (2.997, 1.0),
    "calce-20r": (2.157, 1.0),
    "warwick-m50": (4.957, 1.0),
    "plett-a123": (2.060, 1.0),
    "tue-lfp": (3.686, 0.985),
}
OTHER_LABS = tuple(_TRUTH)
_STEADY_S = 300.0


@cache
def held_out(name: str) -> list[Drive]:
    """The drives in a source's check folder."""
    if name not in _TRUTH:
        return check_drives(data_folder(), name)
    folder = (data_folder() / SOURCES[name].logs).with_name("check")
    return [read_drive(path, name) for path in sorted(folder.iterdir())]


def read_drive(path: Path, name: str) -> Drive:
    """A log's deepest discharge, without the charge and the steady load that prepare for a drive."""
    samples = open_log(path).read()
    time_s, current_a = samples["time_s"], samples["current_a"]
    drawn_ah = samples.get("discharged_ah")
    if drawn_ah is None:
        drawn_ah = integrate.cumulative_trapezoid(current_a, time_s, initial=0.0) / 3600.0
    capacity_ah, soc0 = _TRUTH[name]
    end = int(np.argmax(drawn_ah - np.minimum.accumulate(drawn_ah)))
    first = int(np.argmin(drawn_ah[: end + 1]))
    first = first if drawn_ah[0] - drawn_ah[first] > 0.02 * capacity_ah else 0
    reference_soc = soc0 - (drawn_ah - drawn_ah[first]) / capacity_ah
    if name == "calce-20r":
        steps = first + np.flatnonzero(np.abs(np.diff(current_a[first:end])) > 0.1)
        first = int(steps[1:][np.diff(time_s[steps]) > _STEADY_S][-1]) - 1
    inputs = {key: samples[key] for key in ("time_s", "current_a", "voltage_v", "temperature_c")}
    stated_c = temperature_in_name(path)
    drive = Drive(path.name, ROOM_C if stated_c is None else stated_c, capacity_ah, inputs, reference_soc)
    recharged = np.flatnonzero(drawn_ah[end:] < drawn_ah[end] - 0.02 * capacity_ah)
    return drive.part(slice(first, end + 1 if len(recharged) else None))
