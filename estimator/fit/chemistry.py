"""Recognising a cell's chemistry, and the voltages that tell full and empty in each."""

from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import Floats
from estimator.fit.rows import Rows, unloaded_v

OTHER = "other"


@dataclass(frozen=True)
class Chemistry:
    """What a voltage is evidence of. All are for one cell, without the drop across its resistance."""

    name: str
    usual_top_v: float
    """Where a full charge is taken to end, if no log shows one."""
    charged_v: float
    """A slow or tapered charge that reaches this is a full one."""
    least_limit_v: float
    """A charge that ends below this met a charger's setting, not the cell's limit."""
    steep_v: float
    """Above this the OCV is so steep that a resting cell is full, whatever the charger's setting."""
    rested_v: tuple[float, float]
    """How far below the top a resting cell is surely full, and may be full; counted from the usual top."""
    knee_v: float
    """Below this a cell is on the knee at the end of its OCV."""
    cut_off_v: float
    """A loaded cell that falls to this is empty too,"""
    low_v: float
    """if its OCV is below this, and the fall was no mere pulse."""


_NICKEL = Chemistry("nmc", 4.2, 4.14, 4.04, np.inf, (0.045, 0.1), 3.28, 3.06, 3.55)
_KNOWN = {
    "nmc": _NICKEL,
    "nca": replace(_NICKEL, name="nca"),
    "lfp": Chemistry("lfp", 3.45, 3.425, 3.54, 3.44, (0.08, 0.115), 2.95, 2.86, 3.12),
}
NAMES = (*_KNOWN, OTHER)


def recognise(logs: list[Rows]) -> str:
    """The chemistry, by the voltage at which the charge passes. NMC and NCA cannot be told apart."""
    low_v, middle_v, high_v = _quartiles(logs)
    if 2.9 < middle_v < 3.46 and high_v - low_v < 0.2:
        return "lfp"
    return "nmc" if low_v > 3.15 and 3.4 < middle_v < 4.3 else OTHER


def chemistry_of(name: str, logs: list[Rows]) -> Chemistry:
    """A known chemistry's landmarks; for another, the logs' own, if they end in a knee."""
    if name in _KNOWN:
        return _KNOWN[name]
    low_v = min(float(np.nanmin(rows.voltage_v)) for rows in logs)
    high_v = max(float(np.nanquantile(unloaded_v(rows), 0.999)) for rows in logs)
    window_v = high_v - low_v
    cut_off_v = low_v + 0.06 * window_v if low_v < 0.92 * _quartiles(logs)[0] else 0.0
    top_v = high_v - 0.05 * window_v
    return Chemistry(
        OTHER, high_v, top_v, top_v, np.inf, (0.03 * window_v, 0.18 * window_v), 0.0, cut_off_v, np.inf
    )


def _quartiles(logs: list[Rows]) -> Floats:
    volts = np.concatenate([unloaded_v(rows) for rows in logs])
    passed = np.concatenate([np.abs(rows.load_a) * rows.dt_s for rows in logs])[np.isfinite(volts)]
    volts = volts[np.isfinite(volts)]
    order = np.argsort(volts)
    return np.asarray(
        np.interp(np.array([0.25, 0.5, 0.75]) * passed.sum(), np.cumsum(passed[order]), volts[order])
    )
