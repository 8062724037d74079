"""The drives, the four cases, and the score."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from hil.calibration.measurements import temperature_in_name
from hil.logs import open_log
from hil.samples import Samples

CASES = ("rest", "wrong", "mid", "sensors")
SETTLE_S = 300.0
_SENSOR_CASE_S = 5 * 3600.0
_FIRST_LOAD_C_RATE = 0.4
_STARTS = 20
_INPUTS = ("time_s", "current_a", "voltage_v", "temperature_c")


@dataclass(frozen=True)
class Drive:
    """A log that starts full, with the SOC that the cycler's counter gives."""

    name: str
    temperature_c: float
    capacity_ah: float
    inputs: Samples
    reference_soc: Floats

    def part(self, rows: slice | np.ndarray) -> "Drive":
        """The same drive, as a log of only these rows."""
        inputs = {name: each[rows] for name, each in self.inputs.items()}
        return replace(self, inputs=inputs, reference_soc=self.reference_soc[rows])


@dataclass(frozen=True)
class Trial:
    """What an estimator is given in one case."""

    case: str
    drive: Drive
    inputs: Samples
    reference_soc: Floats
    soc0: float | None = None
    skip_s: float = 0.0

    @property
    def ambient_c(self) -> float | None:
        """Given only for a log that has no temperature of its own."""
        return None if np.isfinite(self.inputs["temperature_c"]).any() else self.drive.temperature_c


Method = Callable[[Trial], Samples]
"""Gives `time_s` from the first sample, `soc` and `soc_sigma`."""


@dataclass(frozen=True)
class Score:
    case: str
    drive: Drive
    error: Floats
    """Once a second, in SOC points."""
    sigma: Floats

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.error**2)))


def read_drive(path: Path) -> Drive:
    """A drive; of a file with several scripts, the first, as the others are not drives."""
    log = open_log(path)
    samples = log.read()
    kept = samples["time_s"] < (log.part_starts_s[1] if log.part_starts_s else np.inf)
    capacity_ah = {"A002": 2.58, "A004": 2.50}.get(path.name[:4], 2.78)
    inputs = {name: samples[name][kept] for name in _INPUTS}
    # One LG capacity test is misnamed, so the thermometer has the last word.
    stated_c, measured_c = temperature_in_name(path) or 0.0, inputs["temperature_c"][0]
    temperature_c = float(round(measured_c / 5) * 5) if abs(measured_c - stated_c) > 5 else stated_c
    return Drive(
        path.name, temperature_c, capacity_ah, inputs, 1.0 - samples["discharged_ah"][kept] / capacity_ah
    )


def check_drives(data: Path, cell: str) -> list[Drive]:
    """The drives that no fit has seen."""
    return [
        read_drive(path) for path in sorted((data / cell / "check").iterdir()) if "Cap_1C" not in path.name
    ]


def from_first_load(drive: Drive) -> Drive:
    """The drive as a logger that starts late would have it: under load, just below full."""
    first = np.argmax(drive.inputs["current_a"] > _FIRST_LOAD_C_RATE * drive.capacity_ah)
    return drive.part(slice(first, None))


def each_second(drive: Drive) -> Drive:
    """The drive as a logger that reads once a second would have it."""
    return drive.part(np.unique(drive.inputs["time_s"] // 1.0, return_index=True)[1])


def trials(drive: Drive) -> Iterator[Trial]:
    """Every case of one drive."""
    inputs, reference = drive.inputs, drive.reference_soc
    yield Trial("rest", drive, inputs, reference)
    yield Trial("wrong", drive, inputs, reference, 0.6, SETTLE_S)
    loaded = inputs["current_a"] > 0.1 * drive.capacity_ah
    for share in (1 / 3, 2 / 3):
        cut = np.argmax(loaded & (reference < 1.0 - share * (1.0 - reference.min())))
        yield _cut_in("mid", drive, slice(cut, None))
    if np.ptp(inputs["time_s"]) < _SENSOR_CASE_S:
        faulty = {
            "time_s": inputs["time_s"],
            "current_a": inputs["current_a"] * 1.01 + 0.05 * drive.capacity_ah,
            "voltage_v": inputs["voltage_v"] + 0.004,
            "temperature_c": inputs["temperature_c"] + 2.0,
        }
        yield Trial("sensors", drive, faulty, reference)


def starts_anywhere(drive: Drive) -> Iterator[Trial]:
    """An hour from each of many moments, whether the cell is then loaded, pausing or braking."""
    time_s = drive.inputs["time_s"]
    for start_s in np.linspace(time_s[0], time_s[0] + 0.75 * np.ptp(time_s), _STARTS + 1)[1:]:
        hour = slice(*np.searchsorted(time_s, [start_s, start_s + 3600.0]))
        yield _cut_in("anywhere", drive, hour)


def _cut_in(case: str, drive: Drive, rows: slice) -> Trial:
    part = drive.part(rows)
    return Trial(case, drive, part.inputs, part.reference_soc, None, SETTLE_S)


def score(method: Method, trial: Trial) -> Score:
    """The error once a second."""
    estimates = method(trial)
    time_s = trial.inputs["time_s"] - trial.inputs["time_s"][0]
    seconds = np.arange(trial.skip_s, time_s[-1])
    soc, sigma = (np.interp(seconds, estimates["time_s"], estimates[name]) for name in ("soc", "soc_sigma"))
    return Score(
        trial.case, trial.drive, 100 * (soc - np.interp(seconds, time_s, trial.reference_soc)), 100 * sigma
    )


def rmse_by_temperature(scores: list[Score], case: str) -> dict[float, float]:
    """Each drive's RMSE, averaged for each temperature."""
    own = [each for each in scores if each.case == case]
    temperatures_c = sorted({each.drive.temperature_c for each in own})
    return {
        at_c: float(np.mean([each.rmse for each in own if each.drive.temperature_c == at_c]))
        for at_c in temperatures_c
    }


def honesty(scores: list[Score], case: str) -> tuple[float, float]:
    """The share of time outside three sigma, and the median sigma."""
    error, sigma = (
        np.concatenate([getattr(each, name) for each in scores if each.case == case])
        for name in ("error", "sigma")
    )
    return float(np.mean(np.abs(error) > 3 * sigma)), float(np.median(sigma))
