"""Refusing a pack that the measured voltage rules out. Replay, `simulate` and `run` share it."""

import numpy as np
from numpy.typing import ArrayLike

from estimator.cell import Cell
from estimator.errors import InputError
from estimator.pack import Pack

_BELOW, _ABOVE = 0.75, 1.1  # How far past its limits a cell's usual voltage can be
_COMMON_SERIES = 96


def check_pack_voltage(voltage_v: ArrayLike, cell: Cell, pack: Pack, source: object) -> None:
    """Raise if the median of these readings cannot come from this pack. NaN and 0 V count as no reading."""
    readings = np.atleast_1d(np.asarray(voltage_v, dtype=float))
    readings = readings[np.isfinite(readings) & (readings != 0.0)]
    if not len(readings):
        return
    usual_v = float(np.median(readings))
    low_v, high_v = cell.limits.min_voltage_v * pack.series, cell.limits.max_voltage_v * pack.series
    if not _BELOW * low_v <= usual_v <= _ABOVE * high_v:
        raise InputError(
            f"{source}: the voltage is about {usual_v:.4g} V, but a {pack} pack of {cell.name} cells works "
            f"from {low_v:.4g} to {high_v:.4g} V. {_remedy(usual_v, cell, pack)}"
        )


def _remedy(usual_v: float, cell: Cell, pack: Pack) -> str:
    limits = cell.limits
    if usual_v < _BELOW * limits.min_voltage_v:
        return "That is less than one such cell: check --cell, and the voltage's column and unit."
    empty_v, middle_v = np.interp((0.05, 0.5), cell.ocv.soc, cell.ocv.voltage_v)
    fewest = max(1, int(np.ceil(usual_v / limits.max_voltage_v - 0.01)))
    most = max(fewest, int(usual_v / empty_v))
    likely = _COMMON_SERIES if fewest <= _COMMON_SERIES <= most else max(fewest, round(usual_v / middle_v))
    span = f" ({fewest} to {most} in series would fit)" if most > fewest else ""
    millivolts = limits.min_voltage_v <= usual_v / 1000.0 / pack.series <= _ABOVE * limits.max_voltage_v
    unit = " If the log is in millivolts, say so in its header, as in 'Voltage (mV)'." if millivolts else ""
    return f"Give the cells in series and in parallel, such as --pack {likely}s{pack.parallel}p{span}.{unit}"
