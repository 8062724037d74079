"""The anode's share of a cell's OCV, which is the part that slides as the cell loses lithium."""

import numpy as np
from numpy.typing import ArrayLike

from estimator.arrays import Floats
from estimator.errors import InputError

_GRID = np.linspace(0.0, 1.0, 201)
_SLOPE_REACH = 0.04  # SOC either side; about the width of a plateau of graphite
_LAST_STAGE_SOC = 0.72  # Graphite's last step lies below this, so what bends above it is the cathode
_FLAT_V = 0.15  # A cathode that rises less than this over the whole SOC, as LFP's, has no bends of its own
_FULL_ANODE_V = 0.085  # Lithiated graphite. Only differences matter
_STEP_V = 0.04  # Graphite's last step, which lies somewhere in
_STEP_SOCS = (0.45, 0.8)
_DILUTE_SLOPE_V = 0.25  # Its stages below that add about this slope to what the OCV's bends show,
_DILUTE_SOCS = (0.3, 0.45)  # fading out over these
_LARGEST_SHARE = 0.6  # Of the cathode's slope, the most that can be the anode's unseen
_SMOOTH_PARTS = (
    (0.03, 0.5, 3),
    (0.04, 0.9, 7),
)  # SOCs between which a cathode follows this polynomial degree
_BENDS = 7.0  # Independent pieces of evidence in each part
_USUAL_ENDS = (0.01, 0.9)  # The anode's lithiation in an empty and in a full cell,
_ENDS_SIGMAS = (0.025, 0.07)  # give or take this; a cathode has bends of its own that could mislead
_BLUR_SOC = 0.03  # Either side; about what a fitted OCV resolves
_KNEE_SOCS = (0.06, 0.16)


def guess_anode(soc: ArrayLike, ocv_v: ArrayLike) -> Floats:
    """The anode's potential at each OCV point, from the OCV and the typical shape of graphite.

    Where the anode is on a plateau the OCV has the cathode's slope, and a cathode does not steepen toward
    empty before the anode does. So the cathode takes the least slope met on the way down, the anode the rest.
    """
    socs, volts = np.asarray(soc, dtype=float), np.asarray(ocv_v, dtype=float)
    low, high = (np.clip(_GRID + reach, 0.0, 1.0) for reach in (-_SLOPE_REACH, _SLOPE_REACH))
    slope_v = (np.interp(high, socs, volts) - np.interp(low, socs, volts)) / (high - low)
    top = int(np.searchsorted(_GRID, _LAST_STAGE_SOC))
    if slope_v[top:].min() < _FLAT_V:
        top += int(slope_v[top:].argmin())
    cathode_slope_v = np.append(np.minimum.accumulate(slope_v[top::-1])[::-1], slope_v[top + 1 :])
    unseen_v = np.minimum(_unseen_slope(slope_v - cathode_slope_v), _LARGEST_SHARE * cathode_slope_v)
    cathode_v = np.interp(_GRID[top], socs, volts) - np.interp(socs, _GRID, _fall(cathode_slope_v, top))
    anode_v = np.where(socs < _GRID[top], cathode_v - volts, 0.0)
    anode_v += np.interp(socs, _GRID, _fall(unseen_v, len(_GRID) - 1))
    return np.asarray(_FULL_ANODE_V + np.maximum.accumulate(anode_v[::-1])[::-1])


def _fall(slope_v: Floats, top: int) -> Floats:
    """The integral of a slope on the grid, from each point up to the point `top`."""
    rises_v = np.where(np.arange(len(_GRID)) <= top, slope_v, 0.0)[1:] * _GRID[1]
    return np.append(np.cumsum(rises_v[::-1])[::-1], 0.0)


def _unseen_slope(seen_v: Floats) -> Floats:
    """The slope that graphite has beyond what the OCV's bends show, as a cathode can hide it."""
    near = np.interp(_GRID, (_STEP_SOCS[0], 0.6, _STEP_SOCS[1]), (0.0, 1.0, 0.0))
    step_v = float(seen_v[near > 0.0].sum() * _GRID[1])
    shape = near / near.sum() + seen_v * (near > 0.0) * _GRID[1] / (0.1 * _STEP_V)
    step_slope_v = max(_STEP_V - step_v, 0.0) * shape / (shape.sum() * _GRID[1])
    return np.asarray(step_slope_v + np.interp(_GRID, _DILUTE_SOCS, (_DILUTE_SLOPE_V, 0.0)))


def place_anode(soc: ArrayLike, ocv_v: ArrayLike, capacity: ArrayLike, potential_v: ArrayLike) -> Floats:
    """A measured half-cell curve, in any order and direction, at each OCV point.

    The cell uses only part of the curve: the part that leaves the cathode, OCV plus anode, smoothest.
    """
    socs, volts = np.asarray(soc, dtype=float), np.asarray(ocv_v, dtype=float)
    lithiation, anode_v = falling_curve(
        np.asarray(capacity, dtype=float), np.asarray(potential_v, dtype=float)
    )
    empty, full = (each.ravel() for each in np.meshgrid(np.linspace(0, 0.12, 121), np.linspace(0.6, 1, 81)))
    cost = ((empty - _USUAL_ENDS[0]) / _ENDS_SIGMAS[0]) ** 2 + (
        (full - _USUAL_ENDS[1]) / _ENDS_SIGMAS[1]
    ) ** 2
    for low, high, degree in _SMOOTH_PARTS:
        part = np.linspace(low, high, 140)
        used = empty[:, None] + (full - empty)[:, None] * part
        cathodes_v = np.interp(part, socs, volts) + np.interp(used, lithiation, anode_v)
        smooth = np.linalg.qr(np.vander(part, degree + 1))[0]
        rough_v2 = np.square(cathodes_v - cathodes_v @ smooth @ smooth.T).mean(axis=1)
        cost += _BENDS * np.log(rough_v2 + 1e-8)
    best = int(cost.argmin())
    # A step sharper than the OCV's own would leave its mirror image in the cathode.
    spread = _BLUR_SOC * np.clip(socs / _KNEE_SOCS[1], 0.0, 1.0)[:, None] * np.linspace(-1.0, 1.0, 11)
    used = empty[best] + (full[best] - empty[best]) * (socs[:, None] + spread)
    placed_v = np.interp(used, lithiation, anode_v).mean(axis=1)
    # The knee is too steep to place to the millivolt. It is the anode's, so the cathode goes on straight.
    edge, above = _KNEE_SOCS
    edge_v, above_v = np.interp(_KNEE_SOCS, socs, volts + placed_v)
    knee_v = edge_v + max((above_v - edge_v) / (above - edge), 0.0) * (socs - edge) - volts
    return np.asarray(np.maximum.accumulate(np.where(socs < edge, knee_v, placed_v)[::-1])[::-1])


def falling_curve(capacity: Floats, potential_v: Floats) -> tuple[Floats, Floats]:
    """The curve over a lithiation from 0 to 1."""
    known = np.isfinite(capacity) & np.isfinite(potential_v)
    if known.sum() < 20 or np.ptp(capacity[known]) == 0.0:
        raise InputError("an anode's curve needs at least 20 rows of capacity and voltage.")
    order = np.argsort(capacity[known], kind="stable")
    capacity, potential_v = capacity[known][order], potential_v[known][order]
    if not -0.05 < (middle_v := float(np.median(potential_v))) < 2.0:
        raise InputError(
            f"this curve lies near {middle_v:.3g} V, and an anode lies between 0 and 2 V against lithium. "
            "Give the anode's half-cell curve, in volts."
        )
    lithiation = (capacity - capacity[0]) / np.ptp(capacity)
    if potential_v[0] < potential_v[-1]:
        return 1.0 - lithiation[::-1], potential_v[::-1]
    return lithiation, potential_v
