"""Logs and spectra as one cell's measurements, with what their names and the user say of them."""

import re
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatch
from itertools import pairwise
from pathlib import Path

import numpy as np

from estimator.anode import falling_curve
from estimator.arrays import Floats
from estimator.errors import InputError
from estimator.fit.inputs import Measurement, Sweep
from estimator.pack import Pack
from hil.logs.log import Log
from hil.logs.plain_table import read_plain_table
from hil.logs.spectra import Spectrum
from hil.pipeline.gaps import split_at_gaps
from hil.samples import Samples

# 25degC, n10degC, -10 °C, minus5deg; or P25 and N15 standing alone.
_DEGREES = re.compile(
    r"(?:(?<![a-z0-9])(n|m|neg|minus|-)|(?<![\d.]))(\d{1,2}) ?(?:deg|°|dc(?![a-z]))", re.IGNORECASE
)
_SIGNED = re.compile(r"(?<![A-Za-z0-9])([NP])(\d\d)(?![A-Za-z0-9])")
_BARE = re.compile(r"(?:(?<![A-Za-z0-9])(n|m|-)|(?<![\d.p]))(\d{1,2})C(?![A-Za-z])")
_POTENTIAL = re.compile(r"volt|potential|ocp|ocv|^(u|e|ewe|m?v)(?![a-z])", re.IGNORECASE)
_CAPACITY = re.compile(r"capacity|soc|stoich|lithiation|charge|^(x|q|m?ah)(?![a-z])", re.IGNORECASE)


def temperature_in_name(path: Path, peak_c_rate: float = np.inf) -> float | None:
    """The temperature that a file's name states, or else its folder's.

    A bare '25C' may be a rate, and counts only if the log's current comes nowhere near that.
    """
    for name in (path.stem, path.resolve().parent.name):
        if match := _DEGREES.search(name):
            return -float(match[2]) if match[1] else float(match[2])
        if match := _SIGNED.search(name):
            return float(match[2]) * (-1 if match[1] == "N" else 1)
        for match in _BARE.finditer(name):
            if float(match[2]) > max(2.0 * peak_c_rate, 4.0) or match[2] == "0":
                return -float(match[2]) if match[1] else float(match[2])
    return None


def per_file(
    option: str, entries: Iterable[str], paths: list[Path], low: float, high: float
) -> dict[Path, float]:
    """Read an option given as VALUE for every file, or as PATTERN=VALUE for some; later ones win."""
    values: dict[Path, float] = {}
    for entry in entries:
        pattern, _, text = entry.rpartition("=")
        try:
            value = float(text)
        except ValueError:
            value = np.nan
        if not low <= value <= high:
            raise InputError(f"{option} {entry}: give a number from {low:g} to {high:g}, or PATTERN=NUMBER.")
        matching = [path for path in paths if pattern in str(path) or fnmatch(path.name, pattern)]
        if not matching:
            raise InputError(f"{option} {entry}: no log's name matches '{pattern}'. Check the pattern.")
        values |= dict.fromkeys(matching, value)
    return values


def distinct_names(paths: list[Path]) -> dict[Path, str]:
    """Each file's name, with its path where names repeat."""
    counts = Counter(path.name for path in paths)
    return {path: path.name if counts[path.name] == 1 else path.as_posix() for path in paths}


def measurement(
    log: Log, name: str, pack: Pack, temperature_c: float | None = None, soc0: float | None = None
) -> Measurement:
    """One log for one cell. An ambient from the user replaces the log's own."""
    samples = log.read()

    def column(key: str, cells: int = 1) -> Floats | None:
        overridden = temperature_c is not None and key == "ambient_c"
        return samples[key] / cells if key in samples and not overridden else None

    return Measurement(
        name,
        samples["time_s"],
        samples["current_a"] / pack.parallel,
        samples["voltage_v"] / pack.series,
        column("temperature_c"),
        column("ambient_c"),
        column("discharged_ah", pack.parallel),
        column("reference_soc"),
        tuple(log.part_starts_s),
        temperature_in_name(log.path, _peak_c_rate(samples)) if temperature_c is None else temperature_c,
        soc0,
        key_offs_s(samples),
    )


def key_offs_s(samples: Samples) -> tuple[float, ...]:
    """The key-offs that a replay finds."""
    pieces = split_at_gaps([{"time_s": samples["time_s"]}], None, 0.1)
    return tuple(float(after["time_s"][0]) for before, after in pairwise(pieces) if before is None and after)


def _peak_c_rate(samples: Samples) -> float:
    current_a = np.nan_to_num(samples["current_a"])
    span_ah = np.ptp(np.cumsum(current_a * np.diff(samples["time_s"], prepend=samples["time_s"][0]))) / 3600.0
    return float(np.abs(current_a).max() / span_ah) if span_ah > 0.0 else np.inf


def sweep(spectrum: Spectrum, name: str, pack: Pack, temperature_c: float | None = None) -> Sweep:
    """One spectrum for one cell."""
    known_c = [temperature_c, spectrum.temperature_c, temperature_in_name(spectrum.path)]
    return Sweep(
        name,
        spectrum.frequency_hz,
        spectrum.impedance_ohm * pack.parallel / pack.series,
        next((value for value in known_c if value is not None), None),
        None if spectrum.voltage_v is None else spectrum.voltage_v / pack.series,
        None if spectrum.discharged_ah is None else spectrum.discharged_ah / pack.parallel,
    )


def read_anode(path: Path) -> tuple[Floats, Floats]:
    """A half-cell curve's capacity, and its potential in V."""
    columns = read_plain_table(path)
    potentials = [name for name in columns if _POTENTIAL.search(name)]
    capacities = [name for name in columns if name not in potentials and _CAPACITY.search(name)]
    if len(potentials) != 1 or len(capacities) != 1:
        raise InputError(
            f"{path}: an anode's curve needs one column of voltage and one of capacity, and this has: "
            f"{', '.join(columns)}. Name them 'voltage' and 'capacity'."
        )
    volts_per_unit = 1e-3 if re.search(r"(?<![a-z])mv(?![a-z])", potentials[0], re.IGNORECASE) else 1.0
    try:
        return falling_curve(columns[capacities[0]], columns[potentials[0]] * volts_per_unit)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
