"""The public cells that the generic ones are made from, and their fits."""

from dataclasses import dataclass
from pathlib import Path

from benchmarks.data import data_folder
from estimator.cell import Cell, load_cell
from estimator.fit.inputs import Settings
from hil.calibration.fitting import Sources, calibrate, files_in


@dataclass(frozen=True)
class Source:
    """One cell's tests, and which parts of a model they can show."""

    chemistry: str
    label_ah: float
    logs: str
    """A pattern in the data folder."""
    credit: str
    has_pulses: bool = True
    has_slow_cycle: bool = True


SOURCES = {
    "lg-hg2": Source("nmc", 3.0, "lg-hg2/fit", "LG HG2 (Kollmeyer et al., McMaster)"),
    "calce-20r": Source("nmc", 2.0, "other-labs/calce-20r/fit", "Samsung 20R (CALCE, Maryland)"),
    "warwick-m50": Source("nmc", 5.0, "other-labs/warwick-m50/fit", "LG M50 (Warwick)", has_pulses=False),
    "camp-nmc532": Source("nmc", 1.5, "ageing/camp-nmc532/cycle-014.csv", "NMC532 (Ward et al., Argonne)"),
    "panasonic-pf": Source(
        "nca", 2.9, "other-labs/panasonic-pf/fit", "Panasonic NCR18650PF (Kollmeyer, Wisconsin)"
    ),
    "tum-p45b": Source(
        "nca", 4.5, "ageing/tum-p45b/*entry01.csv", "Molicel P45B (Rehm et al., Munich)", False, False
    ),
    "a123-26650": Source("lfp", 2.5, "a123-26650/fit", "A123 26650 (Kawakita de Souza, UCCS)"),
    "plett-a123": Source("lfp", 2.3, "other-labs/plett-a123/fit", "an earlier A123 26650 (Plett, UCCS)"),
    "tue-lfp": Source(
        "lfp", 3.6, "other-labs/tue-lfp/fit", "an LFP cell (TU Eindhoven)", has_slow_cycle=False
    ),
    "eve-280": Source("lfp", 280.0, "other-labs/eve-280/EVE_HPPC*", "EVE 280 Ah", has_slow_cycle=False),
}


def fitted(name: str, cache: Path | None = None) -> Cell:
    """A source's cell by `fit` with no options; from `cache` if it is there, and else put there."""
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
    path = cache / f"{name}.toml" if cache else None
    if path and path.exists():
        return load_cell(path)
    logs = files_in(sorted(data_folder().glob(SOURCES[name].logs)))
    cell = calibrate(Sources(logs), Settings(name)).cell
    if path:
        cell.save(path)
    return cell
