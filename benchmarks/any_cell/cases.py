"""The cases of a cell without a file of its own, each scored as a row."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy.protocol import CASES, Trial, trials
from benchmarks.any_cell.drives import OTHER_LABS, held_out
from benchmarks.any_cell.generics import make_generic
from benchmarks.any_cell.sources import SOURCES, fitted
from benchmarks.data import data_folder
from benchmarks.fleet import FLEET_AH, read_fleet
from estimator import Cell, Estimator, Flag, load_cell
from estimator.fit.inputs import Measurement, Settings
from estimator.fit.pipeline import fit_cell
from estimator.generic import resized
from hil.calibration.measurements import key_offs_s
from hil.logs import open_log
from hil.pipeline.estimates import estimate
from hil.samples import Samples

_INPUTS = ("time_s", "current_a", "voltage_v", "temperature_c")
_PANASONIC_LIMITS = {"rest": (1.2, 1.5), "wrong": (1.2, 1.5), "sensors": (1.5, 2.0), "mid": (1.5, 3.0)}
_WEEK_S = 7 * 86400.0


@dataclass(frozen=True)
class Row:
    """One case. Errors are in SOC points, or in % for a case of capacity."""

    group: str
    case: str
    error: float
    """The mean of the drives' RMSEs."""
    limit: float | None
    outside: float
    """Share of the time outside three sigma."""
    median_sigma: float
    capacity_sigmas: float
    """The worst final capacity's error, in its own sigmas."""
    poor_fit: float
    """Share of the time for which that flag is set."""

    @property
    def sigma_holds(self) -> bool:
        narrow = self.limit is None or self.median_sigma <= 2 * self.limit
        return self.outside <= 0.05 and self.capacity_sigmas <= 3.0 and narrow

    @property
    def met(self) -> bool:
        """Within its limit, and with a sigma that holds or, for a wrong file, a flag that says so."""
        if self.limit is None:
            return self.sigma_holds or self.poor_fit >= max(self.outside, 0.05)
        return self.error <= self.limit and self.sigma_holds


def rows(cache: Path | None = None, groups: Iterable[str] = ()) -> Iterator[Row]:
    """Every row, or those of some `GROUPS`. Fitted cells are kept in `cache`."""
    for group in groups or GROUPS:
        yield from GROUPS[group](cache)


def left_out_generic(name: str, cache: Path | None) -> Cell:
    """The generic cell for a source's label, made without that source."""
    source = SOURCES[name]
    cell = make_generic(source.chemistry, {each: fitted(each, cache) for each in SOURCES if each != name})
    return Cell.model_validate(resized(cell.model_dump(), source.label_ah))


def _generic(cache: Path | None) -> Iterator[Row]:
    for name in (*OTHER_LABS, "lg-hg2", "a123-26650"):
        cell, source = left_out_generic(name, cache), SOURCES[name]
        limit = 6.0 if source.chemistry == "lfp" else 4.0
        label = f"{name} as {source.chemistry}:{source.label_ah:g}Ah"
        yield _row("generic", label, limit, cell, _trials(name, "rest"))


def _borrowed(cache: Path | None) -> Iterator[Row]:
    for name in OTHER_LABS:
        cell = load_cell("a123-26650" if SOURCES[name].chemistry == "lfp" else "lg-hg2")
        smaller = [_of_size(trial, 0.9 * cell.capacity_ah) for trial in _trials(name, "rest")]
        yield _row("borrowed", f"{name}, 10% smaller, as {cell.name}", None, cell, smaller)


def _fitted(cache: Path | None) -> Iterator[Row]:
    for name in OTHER_LABS:
        limits = (2.0, 5.0) if SOURCES[name].chemistry == "lfp" else (1.5, 2.5)
        for case, label, limit in zip(
            ("rest", "mid"), ("whole drive", "from mid-drive"), limits, strict=True
        ):
            yield _row("fitted", f"{name}, {label}", limit, fitted(name, cache), _trials(name, case))


def _panasonic(cache: Path | None) -> Iterator[Row]:
    cell, drives = fitted("panasonic-pf", cache), held_out("panasonic-pf")
    for case in CASES:
        for at_c in sorted({drive.temperature_c for drive in drives}):
            chosen = [each for drive in drives if drive.temperature_c == at_c for each in trials(drive)]
            limit = _PANASONIC_LIMITS[case][at_c < 0]
            chosen = [trial for trial in chosen if trial.case == case]
            yield _row("panasonic", f"{case}, {at_c:g} °C", limit, cell, chosen)


def _fleet(cache: Path | None) -> Iterator[Row]:
    log = read_fleet(data_folder())
    log["voltage_v"] = log["voltage_v"] / 91
    estimates = estimate(log, Estimator("nmc:150Ah", dt_s=1.0))
    row = _log_row("fleet", "the month as nmc:150Ah, against the car's SOC", None, estimates, FLEET_AH)
    worst = np.abs(estimates["capacity_ah"][estimates["time_s"] > _WEEK_S] / FLEET_AH - 1.0).max()
    yield row
    yield replace(
        row, case="its capacity after a week, worst %", error=100 * float(worst), limit=7.0, outside=0.0
    )
    half = len(log["time_s"]) // 2
    first, second = (
        {name: each[part] for name, each in log.items()} for part in (slice(half), slice(half, None))
    )
    for capacity_ah in (150.0, FLEET_AH):
        estimates = estimate(second, Estimator(_field_fit(first, capacity_ah), dt_s=1.0))
        yield _log_row(
            "fleet", f"second half, by a fit of the first as {capacity_ah:g} Ah", None, estimates, FLEET_AH
        )


def _store(cache: Path | None) -> Iterator[Row]:
    """A simulated home store on the EVE cell's measured OCV. It is not published, so it may be absent."""
    paths = [data_folder().parent / f"cases/fit/lfp280_{season}.csv" for season in ("summer_3d", "winter_5d")]
    if not all(path.exists() for path in paths):
        return
    summer, winter = (
        log | {"voltage_v": log["voltage_v"] / 16} for log in (open_log(path).read() for path in paths)
    )
    cells = {
        "lfp:280Ah": left_out_generic("eve-280", cache),
        "a fit of its summer": _field_fit(summer, 280.0),
    }
    for label, cell in cells.items():
        estimates = estimate(winter, Estimator(cell, dt_s=5.0, soc0=0.55))
        yield _log_row("store", f"winter from 55%, by {label}", 4.0, estimates, 281.4)
        estimates = estimate(winter, Estimator(cell, dt_s=5.0))
        yield _log_row("store", f"winter with no start value, by {label}", None, estimates, 281.4)


GROUPS = {
    "generic": _generic,
    "borrowed": _borrowed,
    "fitted": _fitted,
    "panasonic": _panasonic,
    "fleet": _fleet,
    "store": _store,
}


def _field_fit(log: Samples, capacity_ah: float) -> Cell:
    """A fit that is given the capacity, and not the log's own SOC."""
    time_s, current_a, voltage_v, temperature_c = (log[name] for name in _INPUTS)
    logs = [Measurement("field", time_s, current_a, voltage_v, temperature_c, key_offs_s=key_offs_s(log))]
    return fit_cell(logs, Settings(capacity_ah=capacity_ah)).cell


def _trials(name: str, case: str) -> list[Trial]:
    return [trial for drive in held_out(name) for trial in trials(drive) if trial.case == case]


def _of_size(trial: Trial, capacity_ah: float) -> Trial:
    """The same trial on a cell of the same make and another capacity."""
    current_a = trial.inputs["current_a"] * capacity_ah / trial.drive.capacity_ah
    drive = replace(trial.drive, capacity_ah=capacity_ah)
    return replace(trial, drive=drive, inputs=trial.inputs | {"current_a": current_a})


def _row(group: str, case: str, limit: float | None, cell: Cell, chosen: list[Trial]) -> Row:
    runs = []
    for trial in chosen:
        estimates = estimate(trial.inputs, Estimator(cell, soc0=trial.soc0, ambient_c=trial.ambient_c))
        time_s = trial.inputs["time_s"] - trial.inputs["time_s"][0]
        estimates = {name: each[::10][round(trial.skip_s) :] for name, each in estimates.items()}
        estimates["reference_soc"] = np.interp(estimates["time_s"], time_s, trial.reference_soc)
        runs.append((estimates, trial.drive.capacity_ah))
    return _scored(group, case, limit, runs)


def _log_row(group: str, case: str, limit: float | None, estimates: Samples, capacity_ah: float) -> Row:
    known = np.isfinite(estimates["reference_soc"])
    return _scored(
        group, case, limit, [({name: each[known] for name, each in estimates.items()}, capacity_ah)]
    )


def _scored(group: str, case: str, limit: float | None, runs: list[tuple[Samples, float]]) -> Row:
    errors = [100 * (run["soc"] - run["reference_soc"]) for run, _ in runs]
    sigma, flags = (np.concatenate([run[name] for run, _ in runs]) for name in ("soc_sigma", "flags"))
    return Row(
        group,
        case,
        float(np.mean([np.sqrt(np.mean(error**2)) for error in errors])),
        limit,
        float(np.mean(np.abs(np.concatenate(errors)) > 300 * sigma)),
        100 * float(np.median(sigma)),
        max(
            float(abs(run["capacity_ah"][-1] - true_ah) / run["capacity_sigma_ah"][-1])
            for run, true_ah in runs
        ),
        float(np.mean(flags.astype(int) & Flag.POOR_FIT > 0)),
    )
