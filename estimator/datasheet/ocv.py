"""The OCV curve from a table, or borrowed from another cell."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from estimator.arrays import Floats
from estimator.cell import Ocv, load_cell
from estimator.core.parameters import MAX_OCV_POINTS, ROOM_C
from estimator.datasheet.evidence import OcvPoint
from estimator.datasheet.sheet import Datasheet
from estimator.errors import InputError

TABLE_ERROR_V = 0.02
BORROWED_ERROR_V = 0.04
_SOC = np.linspace(0.0, 1.0, MAX_OCV_POINTS).round(4)
_LEAST_RISE_V = 5e-5  # A point; a published plateau is flat only because it was rounded
_LEAST_SPAN = (0.2, 0.8)
_NOISE_V = 0.02
_TO_MIDDLE = {"middle": 0.0, "discharge": 1.0, "charge": -1.0}


def build_ocv(sheet: Datasheet, points: list[OcvPoint]) -> Ocv:
    """The curve nearest to room temperature, midway between the hysteresis branches."""
    facts, limits = sheet.ocv, sheet.limits
    if bool(points) == (facts.borrow_from is not None):
        raise InputError(
            f"{sheet.name}: the OCV needs exactly one source. Give either a table with the columns soc and "
            "ocv_v, or name a similar cell in ocv.borrow_from."
        )
    if facts.borrow_from is not None:
        voltage_v = _borrowed(load_cell(facts.borrow_from).ocv, facts.known_points)
    else:
        voltage_v = _tabulated(sheet, points) + _TO_MIDDLE[facts.side] * facts.hysteresis_v
    low_v, high_v = np.interp(_LEAST_SPAN, _SOC, voltage_v)
    if low_v < limits.min_voltage_v or high_v > limits.max_voltage_v:
        raise InputError(
            f"{sheet.name}: the OCV lies outside the voltage limits. Check both, and their units."
        )
    # Empty is where a slow discharge reaches this cell's cut-off.
    voltage_v[0] = min(voltage_v[0], limits.min_voltage_v)
    ramp_v = _LEAST_RISE_V * np.arange(len(_SOC))
    rising_v = np.maximum.accumulate(voltage_v - ramp_v) + ramp_v
    return Ocv(soc=tuple(_SOC.tolist()), voltage_v=tuple(rising_v.round(5).tolist()))


def ocv_error_v(ocv: Ocv, points: list[OcvPoint], temperature_c: float) -> float:
    """How far the one curve may be off at a temperature, given how far that temperature's table is."""
    if not points:
        return BORROWED_ERROR_V
    soc, voltage_v = _curve_near(points, temperature_c)
    typical_v = np.quantile(np.abs(voltage_v - np.interp(soc, ocv.soc, ocv.voltage_v)), 0.68)
    return float(np.hypot(TABLE_ERROR_V, typical_v))


def _curve_near(points: list[OcvPoint], temperature_c: float) -> tuple[Floats, Floats]:
    nearest_c = min((point.temperature_c for point in points), key=lambda each: abs(each - temperature_c))
    table = np.array([point for point in points if point.temperature_c == nearest_c])
    soc, group = np.unique(table[:, 1], return_inverse=True)
    return soc, np.bincount(group, table[:, 2]) / np.bincount(group)


def _tabulated(sheet: Datasheet, points: list[OcvPoint]) -> Floats:
    soc, voltage_v = _curve_near(points, ROOM_C)
    if soc[0] > _LEAST_SPAN[0] or soc[-1] < _LEAST_SPAN[1]:
        raise InputError(
            f"{sheet.name}: the OCV table covers only SOC {soc[0]:g} to {soc[-1]:g}. "
            f"Give at least {_LEAST_SPAN[0]} to {_LEAST_SPAN[1]}, or use ocv.borrow_from."
        )
    if (np.maximum.accumulate(voltage_v) - voltage_v).max() > _NOISE_V:
        raise InputError(
            f"{sheet.name}: the OCV table falls as the SOC rises. Correct it; SOC is 1 for a full cell."
        )
    if soc[0] > 0.0:
        soc, voltage_v = (
            np.append(0.0, soc),
            np.append(min(sheet.limits.min_voltage_v, voltage_v[0]), voltage_v),
        )
    # A straight continuation, since a cubic one may turn back.
    beyond_v = np.maximum(_SOC - soc[-1], 0.0) * (voltage_v[-1] - voltage_v[-2]) / (soc[-1] - soc[-2])
    return np.asarray(PchipInterpolator(soc, voltage_v)(np.minimum(_SOC, soc[-1])) + beyond_v)


def _borrowed(donor: Ocv, known_points: tuple[tuple[float, float], ...]) -> Floats:
    bends_v = {0.0: 0.0, 1.0: 0.0}
    for soc, voltage_v in known_points:
        bends_v[soc] = voltage_v - float(np.interp(soc, donor.soc, donor.voltage_v))
    socs = sorted(bends_v)
    return np.interp(_SOC, donor.soc, donor.voltage_v) + np.interp(_SOC, socs, [bends_v[soc] for soc in socs])
