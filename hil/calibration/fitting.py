"""A fit from files: logs, spectra, or spectra with a cell file for their OCV."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from estimator.cell import Cell, load_cell
from estimator.errors import InputError
from estimator.fit.inputs import Settings
from estimator.fit.pipeline import Progress, Run, fit_cell
from estimator.fit.spectra import Reduction, reduce_sweep, with_spectra
from estimator.pack import Pack
from hil.calibration.measurements import distinct_names, measurement, per_file, sweep
from hil.logs import open_log
from hil.logs.log import Log, ReadOptions
from hil.logs.spectra import is_spectrum, read_spectrum


@dataclass(frozen=True)
class Sources:
    """The files of a fit, and what the user says of them."""

    paths: list[Path]
    pack: Pack = field(default_factory=Pack)
    reading: ReadOptions = field(default_factory=ReadOptions)
    temperatures: tuple[str, ...] = ()
    soc0s: tuple[str, ...] = ()
    ocv_from: str | None = None


@dataclass(frozen=True)
class Calibration:
    cell: Cell
    runs: list[Run]
    reductions: list[Reduction]
    surface_rmse_k: float | None

    def signed(self, description: str, credit: str, command: str) -> "Calibration":
        """With the cell's origin written into it."""
        unseen_v = [run.unseen_rmse_v for run in self.runs if run.unseen_rmse_v != run.rmse_v]
        accuracy = ""
        if self.runs and not self.reductions:
            errors_mv = [1e3 * each for each in unseen_v or [run.rmse_v for run in self.runs]]
            basis = "drives left out of the fit" if unseen_v else "the fitted tests"
            accuracy = f"Voltage RMSE {min(errors_mv):.0f} to {max(errors_mv):.0f} mV on {basis}."
        source = self.cell.source.model_copy(
            update={"credit": credit, "command": command, "accuracy": accuracy}
        )
        return replace(self, cell=self.cell.model_copy(update={"description": description, "source": source}))

    def summary(self) -> dict[str, object]:
        """The figures, without the curves."""
        kept = ("name", "kind", "temperature_c", "soc0", "soc0_source", "rmse_v", "unseen_rmse_v")
        return self.cell.model_dump(include={"name", "capacity_ah", "source", "limits", "thermal"}) | {
            "surface_rmse_k": self.surface_rmse_k,
            "runs": [{name: getattr(run, name) for name in kept} for run in self.runs],
            "spectra": [asdict(each) for each in self.reductions],
        }


def files_in(paths: list[Path]) -> list[Path]:
    """The files named, with each folder's files in its place, and none twice."""
    found: dict[Path, Path] = {}
    for path in paths:
        inside = sorted(each for each in path.iterdir() if each.is_file()) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path}: this folder holds no files. Name the logs, or their own folder.")
        found |= {each.resolve(): each for each in inside if each is path or not each.name.startswith(".")}
    return list(found.values())


def calibrate(
    sources: Sources,
    settings: Settings,
    progress: Progress = lambda stage: None,
    on_read: Callable[[Log], None] = lambda log: None,
) -> Calibration:
    """Read the files and fit a cell to them."""
    paths, names = sources.paths, distinct_names(sources.paths)
    temperatures_c = per_file("--ambient", sources.temperatures, paths, -60.0, 90.0)
    soc0s = per_file("--soc0", sources.soc0s, paths, 0.0, 1.0)
    logs, sweeps = [], []
    for path in paths:
        progress("Reading the logs")
        if is_spectrum(path):
            sweeps.append(sweep(read_spectrum(path), names[path], sources.pack, temperatures_c.get(path)))
        else:
            log = open_log(path, sources.reading)
            logs.append(
                measurement(log, names[path], sources.pack, temperatures_c.get(path), soc0s.get(path))
            )
            on_read(log)

    if sources.ocv_from is not None:
        if logs:
            raise InputError(
                f"--ocv-from is for spectra alone, and {logs[0].name} is a log. Leave one of them out."
            )
        cell = load_cell(sources.ocv_from).model_copy(update={"name": settings.name})
        runs, surface_rmse_k = [], None
    elif logs:
        fit = fit_cell(logs, settings, progress)
        cell, runs, surface_rmse_k = fit.cell, fit.runs, fit.surface_rmse_k
    else:
        raise InputError(
            "spectra hold no open-circuit voltage or capacity. Add a "
            "slow discharge or a pulse test of the same "
            "cell, or give --ocv-from with its cell file."
        )
    reductions = [reduce_sweep(each, cell, settings.branches) for each in sweeps]
    return Calibration(
        with_spectra(cell, reductions) if reductions else cell, runs, reductions, surface_rmse_k
    )
