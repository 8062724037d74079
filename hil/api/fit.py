"""`fit`: a cell file from logs or spectra."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Unpack

from estimator.cell import Cell
from estimator.errors import InputError
from estimator.files import check_outputs
from estimator.fit.chemistry import NAMES
from estimator.fit.inputs import Settings
from estimator.generic import chemistry_named
from estimator.pack import Pack
from hil.api.frames import Logs, log_paths
from hil.api.listener import listener
from hil.api.options import CellLike, PathLike, Reading, as_cell, as_path, call, choice, number, read_options
from hil.api.results import Figures, Reported, plain
from hil.calibration.fitting import Calibration, Sources, calibrate, files_in
from hil.calibration.measurements import read_anode
from hil.pipeline.reading import signal_files

if TYPE_CHECKING:
    from hil.report.page import Page

PerLog: TypeAlias = float | str | Mapping[str, float] | Iterable[float | str] | None
"""One value for all logs, or values by a pattern in their names: {"cold*": -10} or "cold*=-10"."""
_POSITIVE = (1e-4, 1e5)
_VOLTS = (1e-4, 100.0)


class Fitted(Reported):
    """A fitted cell, with what had to be assumed and what looked wrong."""

    def __init__(self, found: Calibration, inputs: list[Path]) -> None:
        self.cell: Cell = found.cell
        """For any call that takes a cell; `cell.save(path)` writes its file."""
        self.assumed: list[str] = list(found.cell.source.assumed)
        self.warnings: list[str] = list(found.cell.source.warnings)
        self.summary: Figures = plain(found.summary())
        """What `--json` prints."""
        self._found, self._inputs = found, inputs

    def _page(self) -> "Page":
        from hil.report.fit import fit_page

        return fit_page(self._found)


@call
def fit(
    logs: Logs,
    *,
    pack: Pack | str = "1s1p",
    capacity: float | None = None,
    chemistry: str | None = None,
    min_voltage: float | None = None,
    max_voltage: float | None = None,
    max_discharge: float | None = None,
    max_charge: float | None = None,
    ambient: PerLog = None,
    soc0: PerLog = None,
    anode: PathLike | None = None,
    ocv_from: "CellLike | None" = None,
    rc: int = 2,
    name: str | None = None,
    description: str = "",
    credit: str = "",
    command: str = "",
    out: PathLike | None = None,
    report: PathLike | None = None,
    **reading: Unpack[Reading],
) -> Fitted:
    """Fit a cell to tests, drives, field logs or impedance spectra, as `cellgauge fit` does.

    Args:
        logs: Paths, folders or frames.
        pack: Cells in series and parallel, as in "96s2p". The result is always one cell.
        capacity: One cell's capacity in Ah. Needed unless a log runs between full and empty.
        chemistry: "nmc", "nca", "lfp" or "other", in place of the guess.
        min_voltage: One cell's cut-off in V.
        max_voltage: One cell's charge limit in V.
        max_discharge: One cell's limit in A.
        max_charge: One cell's limit in A.
        ambient: The chamber's °C: one number, or numbers by a pattern in the logs' names.
        soc0: The starting SOC, in the same way.
        anode: A table of the anode's half-cell curve.
        ocv_from: A cell whose OCV and capacity are kept.
        rc: RC branches: 0, 1 or 2.
        name: The cell's name; by default that of `out`.
        description: What the cell is.
        credit: Who measured the data.
        command: What made the cell, for its file.
        out: Also write the cell file here.
        report: Also write the HTML report here.
        reading: As for `read_log`.
    """
    target, curve, how = as_path("--out", out), as_path("--anode", anode), read_options(reading)
    source, inputs = as_cell(ocv_from) if ocv_from is not None else (None, [])
    settings = Settings(
        name or (target.stem if target else "cell"),
        int(choice("--rc", str(rc), ("0", "1", "2")) or 0),
        number("--capacity", capacity, _POSITIVE),
        number("--min-voltage", min_voltage, _VOLTS),
        number("--max-voltage", max_voltage, _VOLTS),
        number("--max-discharge", max_discharge, _POSITIVE),
        number("--max-charge", max_charge, _POSITIVE),
        _chemistry(chemistry),
        read_anode(curve) if curve else None,
    )
    with log_paths(logs) as paths, listener().stages() as progress:
        files = [path for path in files_in(paths) if not (curve and path.resolve() == curve.resolve())]
        inputs += [*files, *signal_files(how.signals), *filter(None, [curve])]
        check_outputs([target, as_path("--report", report)], inputs)
        found = calibrate(
            Sources(files, Pack.parse(pack), how, _entries(ambient), _entries(soc0), source),
            settings,
            progress,
            lambda log: listener().remarks(log.path, log.findings.notes(), log.findings.warnings),
        )
    result = Fitted(found.signed(description, credit, command), inputs)
    if target:
        result.cell.save(target)
        inputs.append(target)
    if report:
        result.report(report)
    for assumption in result.assumed:
        listener().note(f"assumed: {assumption}")
    for warning in result.warnings:
        listener().warn(warning)
    return result


def _chemistry(given: str | None) -> str | None:
    name = None if given is None else chemistry_named(str(given)) or str(given).lower()
    if name not in (None, *NAMES):
        raise InputError(f"--chemistry {given}: give nmc, nca or lfp; or, for any other, the word 'other'.")
    return name


def _entries(given: PerLog) -> tuple[str, ...]:
    """A per-log option, as the command line has it."""
    if isinstance(given, Mapping):
        return tuple(f"{pattern}={value}" for pattern, value in given.items())
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return () if given is None else (str(given),)
