"""Impedance spectra: Digatron's EIS exports, and plain tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.matlab import variables as matlab
from hil.logs.plain_table import read_columns
from hil.logs.streams import read_head
from hil.logs.tables.headers import Header
from hil.logs.tables.table import Table, find_table, open_grids


@dataclass(frozen=True)
class Spectrum:
    """One sweep, in the file's order. None is 'the file does not say'."""

    path: Path
    frequency_hz: Floats
    impedance_ohm: NDArray[np.complex128]
    """A positive imaginary part is inductive."""
    voltage_v: float | None
    temperature_c: float | None
    discharged_ah: float | None


class _Layout(NamedTuple):
    sweep: tuple[str, str, str]
    """The keys of frequency, real part and imaginary part."""
    state: tuple[str, str, str]
    """The keys of voltage, temperature and charge."""
    ohm_per_unit: float = 1.0
    discharged_ah_per_unit: float = 1.0


_LAYOUTS = (
    _Layout(("frequencyhz", "realohm", "imaginaryohm"), ("voltagev", "temperaturec", "dischargedah")),
    _Layout(("actfreq", "zreal1", "zimg1"), ("voltage", "temp45", "ahaccu"), 1e-3, -1.0),
)


def has_spectrum_headers(headers: list[Header]) -> bool:
    return _layout(headers) is not None


def is_spectrum(path: Path) -> bool:
    """Whether the file holds a spectrum. One that cannot be read at all does not."""
    try:
        return not matlab.recognise(read_head(path), path) and _find(path) is not None
    except InputError:
        return False


def read_spectrum(path: Path) -> Spectrum:
    table = _find(path)
    layout = _layout(table.headers) if table else None
    if table is None or layout is None:
        raise InputError(
            f"{path}: not an impedance spectrum. Give it the columns frequency_hz, real_ohm, imaginary_ohm."
        )
    wanted = [header for header in table.headers if header.key in layout.sweep + layout.state]
    columns = {header.key: column for header, column in read_columns(table, wanted).items()}
    missing = np.full(max(map(len, columns.values()), default=0), np.nan)
    frequency_hz, real, imaginary = (columns.get(key, missing) for key in layout.sweep)
    measured = (frequency_hz > 0) & np.isfinite(real + imaginary)
    if not measured.any():
        raise InputError(f"{table.place}: no row has a frequency above 0 and an impedance. Export it again.")
    voltage_v, temperature_c, charge = (_median(columns.get(key, missing)[measured]) for key in layout.state)
    return Spectrum(
        path,
        frequency_hz[measured],
        (layout.ohm_per_unit * (real + 1j * imaginary))[measured].astype(np.complex128),
        voltage_v,
        temperature_c,
        None if charge is None else layout.discharged_ah_per_unit * charge,
    )


def describe(spectrum: Spectrum) -> dict[str, object]:
    """The spectrum in brief, as `inspect` gives it."""
    return {
        "log": str(spectrum.path),
        "log_format": "impedance spectrum",
        "points": len(spectrum.frequency_hz),
        "lowest_hz": float(spectrum.frequency_hz.min()),
        "highest_hz": float(spectrum.frequency_hz.max()),
        "voltage_v": spectrum.voltage_v,
        "temperature_c": spectrum.temperature_c,
        "discharged_ah": spectrum.discharged_ah,
    }


def _find(path: Path) -> Table | None:
    return next(
        filter(None, (find_table(path, grid, has_spectrum_headers) for grid in open_grids(path, typed=True))),
        None,
    )


def _layout(headers: list[Header]) -> _Layout | None:
    keys = {header.key for header in headers}
    return next((layout for layout in _LAYOUTS if keys.issuperset(layout.sweep)), None)


def _median(values: Floats) -> float | None:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None
