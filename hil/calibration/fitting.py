"""A fit from files: logs, spectra, or spectra with a cell file for their OCV."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from estimator.anode import place_anode
from estimator.cell import Cell
from estimator.errors import InputError
from estimator.fit.inputs import Measurement, Settings, Sweep
from estimator.fit.pipeline import Progress, Run, fit_cell
from estimator.fit.spectra import Reduction, reduce_sweep, with_spectra
from estimator.fit.support import Points, Support
from estimator.pack import Pack
from hil.calibration.measurements import distinct_names, measurement, per_file, sweep
from hil.logs import open_log
from hil.logs.log import Log, ReadOptions
from hil.logs.spectra import is_spectrum, read_spectrum
from hil.replay.folders import find_logs

_FAILURES_SHOWN = 10


@dataclass(frozen=True)
class Sources:
    """The files of a fit, and what the user says of them."""

    paths: list[Path]
    pack: Pack = field(default_factory=Pack)
    reading: ReadOptions = field(default_factory=ReadOptions)
    temperatures: tuple[str, ...] = ()
    soc0s: tuple[str, ...] = ()
    ocv_from: Cell | None = None


@dataclass(frozen=True)
class Calibration:
    cell: Cell
    runs: list[Run]
    reductions: list[Reduction]
    surface_rmse_k: float | None = None
    support: Support | None = None
    points: list[Points] = field(default_factory=list)

    def signed(self, description: str, credit: str, command: str) -> "Calibration":
        """With the cell's origin written into it."""
        unseen_v = [run.unseen_rmse_v for run in self.runs if run.unseen_rmse_v != run.rmse_v]
        accuracy = ""
        if self.runs and not self.reductions:
            errors_mv = [1e3 * each for each in unseen_v or [run.rmse_v for run in self.runs]]
            basis = "drives left out of the fit" if unseen_v else "the fitted tests"
            least, most = f"{min(errors_mv):.0f}", f"{max(errors_mv):.0f}"
            span = most if least == most else f"{least} to {most}"
            accuracy = f"Voltage RMSE {span} mV on {basis}."
        source = self.cell.source.model_copy(
            update={"credit": credit, "command": command, "accuracy": accuracy}
        )
        return replace(self, cell=self.cell.model_copy(update={"description": description, "source": source}))

    def summary(self) -> dict[str, object]:
        """The figures, without the curves."""
        kept = ("name", "kind", "temperature_c", "soc0", "soc0_source", "rmse_v", "unseen_rmse_v")
        return self.cell.model_dump(
            include={"name", "capacity_ah", "source", "limits", "thermal", "spread"}
        ) | {
            "surface_rmse_k": self.surface_rmse_k,
            "runs": [{name: getattr(run, name) for name in kept} for run in self.runs],
            "spectra": [asdict(each) for each in self.reductions],
        }


def files_in(paths: list[Path]) -> list[Path]:
    """The files named, with each folder's own logs in its place, and none twice."""
    found: dict[Path, Path] = {}
    for path in paths:
        inside = (
            [each for each in find_logs([path], None) if each.parent == path] if path.is_dir() else [path]
        )
        if not inside:
            raise InputError(f"{path}: this folder holds no logs. Name the logs, or their own folder.")
        found |= {each.resolve(): each for each in inside}
    return list(found.values())


def calibrate(
    sources: Sources,
    settings: Settings,
    progress: Progress = lambda stage: None,
    on_read: Callable[[Log], None] = lambda log: None,
) -> Calibration:
    """Read the files and fit a cell to them."""
    progress("Reading the logs")
    logs, sweeps = _read(sources, on_read)
    source = sources.ocv_from
    if logs:
        if source is not None:
            settings = replace(
                settings,
                capacity_ah=settings.capacity_ah or source.capacity_ah,
                min_voltage_v=settings.min_voltage_v or source.limits.min_voltage_v,
                max_voltage_v=settings.max_voltage_v or source.limits.max_voltage_v,
                ocv=source.ocv,
            )
        fit = fit_cell(logs, settings, progress)
        found = Calibration(fit.cell, fit.runs, [], fit.surface_rmse_k, fit.support, fit.points)
    elif source is not None:
        found = Calibration(source.model_copy(update={"name": settings.name}), [], [])
    else:
        raise InputError(
            "spectra hold no open-circuit voltage or capacity. Add a slow discharge or a pulse test of the "
            "same cell, or give --ocv-from with its cell file."
        )
    cell = found.cell
    if settings.anode is not None:
        anode_v = place_anode(cell.ocv.soc, cell.ocv.voltage_v, *settings.anode)
        ocv = cell.ocv.model_copy(update={"anode_v": tuple(anode_v.round(5).tolist())})
        cell = cell.model_copy(update={"ocv": ocv})
    if reductions := [reduce_sweep(each, cell, settings.branches) for each in sweeps]:
        return replace(found, cell=with_spectra(cell, reductions), reductions=reductions, support=None)
    return replace(found, cell=cell)


def _read(sources: Sources, on_read: Callable[[Log], None]) -> tuple[list[Measurement], list[Sweep]]:
    """Every file, or an error that names all that cannot be read."""
    paths, names = sources.paths, distinct_names(sources.paths)
    temperatures_c = per_file("--ambient", sources.temperatures, paths, -60.0, 90.0)
    soc0s = per_file("--soc0", sources.soc0s, paths, 0.0, 1.0)
    logs, sweeps, failures = [], [], []
    for path in paths:
        given = names[path], sources.pack, temperatures_c.get(path)
        try:
            if is_spectrum(path):
                sweeps.append(sweep(read_spectrum(path), *given))
            else:
                log = open_log(path, sources.reading)
                logs.append(measurement(log, *given, soc0s.get(path)))
                on_read(log)
        except InputError as error:
            if len(paths) == 1:
                raise
            failures.append(str(error))
    if failures:
        them = "it" if len(failures) == 1 else "them"
        raise InputError(
            f"{len(failures)} of the {len(paths)} files cannot be read. To go on without {them}, move {them} "
            "out of the folder, or name the other files.\n  " + "\n  ".join(failures[:_FAILURES_SHOWN])
        )
    return logs, sweeps
