"""Capacity, lost lithium and resistance for a set of trips, by generalised least squares on their voltage.

Each piece's starting SOC is free. So are smooth errors of the cell file's OCV and resistance curves, within
priors: they are the same on every trip, so repeating a trip does not make the answer surer than the curves.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.core.tables import MAX_LOST_LITHIUM, OVERRANGE
from estimator.health import errors
from estimator.health.blocks import Blocks
from estimator.health.guesses import guess_by_voltage, guess_whole_range
from estimator.health.trips import Trip

# The unknowns. The first three are logarithms, and each piece's starting SOC follows the last.
INVERSE_SOH, INVERSE_LITHIUM, RESISTANCE, OFFSET, SLOW, CHARGE = range(6)
CURVE = slice(6, 6 + len(errors.KNOTS))
SHAPE = slice(CURVE.stop, CURVE.stop + len(errors.KNOTS))
SOC0 = slice(SHAPE.stop, None)

WIDE_SIGMA = 1.0  # Keeps the equations solvable, and adds nothing to what the data say
OFFSET_SHARE = 0.01  # Of the usual current, since a sensor is sized for its load
SLOW_SIGMA = 0.15  # Of the slow branch's resistance, and of that to charge, against the rest
CHARGE_SIGMA = 0.02
LITHIUM_SIGMA = 0.15
LITHIUM_STARTS = (0.0, 0.1, 0.2)
LITHIUM_NUDGE = 0.01
SIZE_SIGMA = 0.015  # Of the capacity that an aged cell of this make has lost in other ways
# Lost lithium shows at the knee near empty. Without the anode's curve, trips that stay above it leave
# this much unknown, and more in a cell whose other fade or resistance shows that it has aged.
UNSEEN_LITHIUM_SIGMA = 0.06
UNSEEN_BY_AGEING = 0.15
KNEE_SOCS = (0.12, 0.3)
AGED_CURVE_V = 0.07  # Error of a guessed anode's curve, for each unit of lithium lost
GAIN_SIGMA = 0.005  # No voltage can show the current sensor's gain
SOC_NUDGE = 0.005
END_SIGMA = 0.01  # How far past full or empty a piece may reach
# Left as free as they may truly be, the curve's errors let short trips slide along it. So the fit holds them
# this many times tighter, and the sigma allows for their full size.
CURVE_STIFFNESS = 3.0
OFFSET_STIFFNESS = 5.0  # The same for the offset, which discharges alone can hardly tell from the capacity
OTHER_START = 1.1
MAX_INVERSE_SOH = 2.5
ROUNDS = 4
STEPS = 8


@dataclass(frozen=True)
class Condition:
    """A cell against its file. Sigmas are standard deviations, relative to their value."""

    soh: float
    soh_sigma: float
    lost_lithium: float
    resistance_scale: float
    resistance_sigma: float
    efficiency: float
    voltage_rmse_v: float
    least_rise_v: float
    """The OCV's rise over the flatter half of the SOC range that the pieces cover."""
    ocv_v: Floats
    """The aged OCV, at the cell file's points."""
    soc0: Floats
    """Where each piece starts."""
    soc: Floats
    residual_v: Floats
    """Measured less modelled voltage at each `soc`, with only the capacity and the resistance changed."""


def fit_condition(cell: Cell, pieces: Sequence[Trip]) -> Condition:
    """Fit pieces that are each `long_enough`."""
    blocks = Blocks(cell, pieces)
    best = _Fit(blocks, *guess_by_voltage(blocks))
    # Across a plateau nothing pulls a wrong start toward the knees, so the other extreme is tried too.
    inverse_soh, soc0 = guess_whole_range(blocks)
    if inverse_soh > OTHER_START * best.inverse_soh and inverse_soh < MAX_INVERSE_SOH:
        best = min(best, _Fit(blocks, inverse_soh, soc0), key=_Fit.surprise)
    if cell.ocv.anode_v is None and best.lowest_soc() > KNEE_SOCS[0]:
        return best.condition()
    # The anode's steps make more than one minimum. The cell is of the file's size, or else of any.
    aged = [best.aged(lost, SIZE_SIGMA) for lost in LITHIUM_STARTS]
    aged.append(min(aged, key=_Fit.surprise).aged(None, WIDE_SIGMA))
    return min(best, *aged, key=_Fit.surprise).condition()


class _Fit:
    def __init__(
        self,
        blocks: Blocks,
        inverse_soh: float,
        soc0: Floats,
        lost_lithium: float | None = None,
        size_sigma: float = WIDE_SIGMA,
    ) -> None:
        """Without `lost_lithium` to start from, none is taken to be lost."""
        self._blocks = blocks
        self._x = np.concatenate([[np.log(inverse_soh)], np.zeros(SOC0.start - 1), soc0])
        self._x[INVERSE_LITHIUM] = -np.log1p(-(lost_lithium or 0.0))
        self._free_lithium = lost_lithium is not None
        self._size_sigma = size_sigma
        self._whiteners: list[Floats] = []
        self._prior: Floats = np.empty(0)
        self._curve_gain = 1.0
        for _ in range(ROUNDS):
            self._size_errors()
            for _ in range(STEPS):
                if not self._improve():
                    break

    @property
    def inverse_soh(self) -> float:
        return float(np.exp(self._x[INVERSE_SOH]))

    def lowest_soc(self) -> float:
        return float(self._residual(self._x)[1]["soc"].min())

    def aged(self, lost_lithium: float | None, size_sigma: float) -> "_Fit":
        """A fit with the lithium free, from this one's cathode. None starts from this one's own loss."""
        own = _lost(self._x)
        if lost_lithium is None:
            return _Fit(self._blocks, self.inverse_soh, self._x[SOC0], own, size_sigma)
        soc0 = np.maximum(1.0 - (1.0 - self._x[SOC0]) * (1.0 - own) / (1.0 - lost_lithium), 0.0)
        return _Fit(self._blocks, 1.0 / (1.0 - lost_lithium), soc0, lost_lithium, size_sigma)

    def surprise(self) -> float:
        """Twice the negative log-evidence, which compares fits whose weights and priors differ."""
        sharpness = sum(np.log(np.diag(whitener)).sum() for whitener in [*self._whiteners, self._prior])
        volume = np.linalg.slogdet(self._linearise()[0])[1]
        return self._cost(self._x) - 2.0 * float(sharpness) + float(volume)

    def _size_errors(self) -> None:
        """Set the weights for the present estimate, and widen those that the last round did not meet."""
        blocks, x = self._blocks, self._x
        residual_v, trace = self._residual(x)
        slope_v = self._slope(x)
        fitted = bool(self._whiteners)
        self._whiteners = []
        for index, rows in enumerate(blocks.pieces):
            whitener = errors.whitener(errors.piece_covariance(blocks, index, trace, slope_v))
            misfit = np.mean((whitener @ residual_v[rows]) ** 2) if fitted else 1.0
            self._whiteners.append(whitener / np.sqrt(max(misfit, 1.0)))

        self._size_priors(trace)

    def _size_priors(self, trace: dict[str, Floats]) -> None:
        blocks, weights = self._blocks, errors.hats(trace["soc"])
        seen = weights.sum(axis=0) > 0.0
        seen_v = trace["error_v"] @ weights[:, seen] / weights[:, seen].sum(axis=0)
        error_v = np.interp(errors.KNOTS, errors.KNOTS[seen], seen_v)
        aged_v = AGED_CURVE_V * _lost(self._x) if blocks.cell.ocv.anode_v is None else 0.0
        held_v = np.sqrt(error_v**2 + errors.LEAST_CURVE_V**2 + aged_v**2) / CURVE_STIFFNESS
        along = errors.whitener(errors.alike(errors.KNOTS / errors.CURVE_SPAN))
        self._curve_gain = max(1.0, np.sqrt(np.sum((along @ (self._x[CURVE] / held_v)) ** 2) / seen.sum()))
        offset_c_rate = max(OFFSET_SHARE * blocks.usual_c_rate, blocks.cell.sensors.offset_sigma_c_rate)
        offset_c_rate /= OFFSET_STIFFNESS
        lithium_sigma = LITHIUM_SIGMA if self._free_lithium else 1e-5
        sigmas = np.array(
            [self._size_sigma, lithium_sigma, WIDE_SIGMA, offset_c_rate, SLOW_SIGMA, CHARGE_SIGMA]
        )
        self._prior = block_diag(
            np.diag(1.0 / sigmas), along / (self._curve_gain * held_v), along / errors.SHAPE_SIGMA
        )
        # The first prior is on the size: the capacity's change beyond that of the lithium.
        self._prior[INVERSE_SOH, INVERSE_LITHIUM] = -1.0 / self._size_sigma

    def _improve(self) -> bool:
        """One Gauss-Newton step, shortened until it helps. False once there is nothing more to gain."""
        normal, gradient = self._linearise()
        step = np.linalg.solve(normal, gradient)
        cost = self._cost(self._x)
        step /= max(1.0, np.abs(step[[INVERSE_SOH, INVERSE_LITHIUM, RESISTANCE]]).max() / 0.3)
        for share in (1.0, 0.4, 0.15, 0.05):
            trial = self._x + share * step
            trial_cost = self._cost(trial)
            if trial_cost < cost:
                self._x = trial
                return cost - trial_cost > 0.02
        return False

    def condition(self) -> Condition:
        blocks, x = self._blocks, self._x
        covariance = np.linalg.inv(self._linearise()[0])
        leverage = covariance[:, CURVE] @ self._prior[CURVE, CURVE].T
        by_offset = covariance[:, OFFSET] * self._prior[OFFSET, OFFSET]
        covariance += (OFFSET_STIFFNESS**2 - 1.0) * np.outer(by_offset, by_offset)
        covariance += max((CURVE_STIFFNESS / self._curve_gain) ** 2 - 1.0, 0.0) * leverage @ leverage.T
        _, trace = self._residual(x)
        weights = errors.hats(trace["soc"])
        mixture = _resistance_mixture(trace, len(x))
        scale = float(np.exp(mixture @ x))
        residual_v = blocks.voltage_v - trace["rest_v"] + scale / np.exp(x[RESISTANCE]) * trace["drop_v"]
        curve_v = blocks.ocv_v(_lost(x))
        ocv_v = np.interp(trace["soc"], blocks.cell.ocv.soc, curve_v) + weights @ x[CURVE]
        # A curve that had to be bent by some millivolts may as well be stretched by as many.
        bent = np.median(np.abs(weights @ x[CURVE])) / max(np.ptp(ocv_v), 1e-9)
        unseen = 0.0
        if blocks.cell.ocv.anode_v is None:
            ageing = max(x[INVERSE_SOH], 0.0) + max(np.log(scale), 0.0)
            unseen = UNSEEN_LITHIUM_SIGMA + UNSEEN_BY_AGEING * min(ageing, 0.4)
            unseen *= np.interp(trace["soc"].min(), KNEE_SOCS, (0.0, 1.0))
        halves = np.linspace(trace["soc"].min(), trace["soc"].max(), 3)
        return Condition(
            float(np.exp(-x[INVERSE_SOH])),
            float(np.sqrt(covariance[INVERSE_SOH, INVERSE_SOH] + GAIN_SIGMA**2 + bent**2 + unseen**2)),
            _lost(x),
            scale,
            float(np.sqrt(mixture @ covariance @ mixture)),
            blocks.efficiency(ocv_v),
            float(np.sqrt(np.mean(residual_v**2))),
            float(np.diff(np.interp(halves, blocks.cell.ocv.soc, curve_v)).min()),
            curve_v,
            x[SOC0],
            trace["soc"],
            residual_v,
        )

    def _residual(self, x: Floats, soc_shift: float = 0.0) -> tuple[Floats, dict[str, Floats]]:
        """Measured less modelled voltage, and the trace behind it with the scaled drops added."""
        inverse_soh, mean_scale = np.exp(x[[INVERSE_SOH, RESISTANCE]])
        offset_per_s = x[OFFSET] / SECONDS_PER_HOUR
        trace = self._blocks.trace(x[SOC0] + soc_shift, inverse_soh, mean_scale, offset_per_s, _lost(x))
        weights = errors.hats(trace["soc"])
        scale = np.exp(weights @ x[SHAPE])
        trace["scale"] = scale
        trace["scaled_v"] = scale * (
            trace["drop_v"] + x[SLOW] * trace["slow_v"] + x[CHARGE] * trace["charge_drop_v"]
        )
        return self._blocks.voltage_v - trace["rest_v"] - weights @ x[CURVE] + trace["scaled_v"], trace

    def _slope(self, x: Floats) -> Floats:
        """The modelled voltage's derivative over the SOC."""
        return (self._residual(x, -SOC_NUDGE)[0] - self._residual(x, SOC_NUDGE)[0]) / (2.0 * SOC_NUDGE)

    def _cost(self, x: Floats) -> float:
        residual_v, trace = self._residual(x)
        parts = [
            whitener @ residual_v[rows]
            for whitener, rows in zip(self._whiteners, self._blocks.pieces, strict=True)
        ]
        parts += [self._prior @ x[: SOC0.start], _overshoot(trace["soc"])]
        return float(sum(part @ part for part in parts))

    def _linearise(self) -> tuple[Floats, Floats]:
        """The normal equations: J'J and J'r, priors included."""
        blocks, x = self._blocks, self._x
        residual_v, trace = self._residual(x)
        weights, inverse_soh = errors.hats(trace["soc"]), np.exp(x[INVERSE_SOH])
        # The last column stands for the starting SOC of the block's own piece.
        over_soc = np.zeros((len(residual_v), SOC0.start + 1))
        over_soc[:, INVERSE_SOH] = trace["soc"] - x[SOC0][blocks.piece]
        over_soc[:, OFFSET] = inverse_soh * blocks.time_s / SECONDS_PER_HOUR
        over_soc[:, -1] = 1.0
        jacobian = self._slope(x)[:, None] * over_soc
        if self._free_lithium:
            nudge = LITHIUM_NUDGE * (np.arange(len(x)) == INVERSE_LITHIUM)
            change_v = self._residual(x - nudge)[0] - self._residual(x + nudge)[0]
            jacobian[:, INVERSE_LITHIUM] = change_v / (2.0 * LITHIUM_NUDGE)
        jacobian[:, RESISTANCE] = -trace["scaled_v"]
        jacobian[:, SLOW] = -trace["scale"] * trace["slow_v"]
        jacobian[:, CHARGE] = -trace["scale"] * trace["charge_drop_v"]
        jacobian[:, CURVE] = weights
        jacobian[:, SHAPE] = -trace["scaled_v"][:, None] * weights
        overshoot = _overshoot(trace["soc"])

        normal = block_diag(self._prior.T @ self._prior, np.eye(len(blocks.pieces)) / WIDE_SIGMA**2)
        gradient = -np.r_[normal[: SOC0.start, : SOC0.start] @ x[: SOC0.start], np.zeros(len(blocks.pieces))]
        for index, (whitener, rows) in enumerate(zip(self._whiteners, blocks.pieces, strict=True)):
            past = overshoot[rows] != 0.0
            own = np.vstack([whitener @ jacobian[rows], over_soc[rows][past] / END_SIGMA])
            unknowns = np.r_[: SOC0.start, SOC0.start + index]
            normal[np.ix_(unknowns, unknowns)] += own.T @ own
            gradient[unknowns] += own.T @ np.r_[whitener @ residual_v[rows], -overshoot[rows][past]]
        return normal, gradient


def _lost(x: Floats) -> float:
    """The share of the new capacity that is lost as lithium."""
    return float(np.clip(-np.expm1(-x[INVERSE_LITHIUM]), -OVERRANGE, MAX_LOST_LITHIUM))


def _resistance_mixture(trace: dict[str, Floats], unknowns: int) -> Floats:
    """What each unknown adds to the resistance's logarithm, on average over the load that was seen."""
    drop_v = trace["drop_v"]
    per_v = drop_v / max(float(drop_v @ drop_v), 1e-30)
    mixture = np.zeros(unknowns)
    mixture[RESISTANCE] = 1.0
    mixture[SHAPE] = (per_v * drop_v) @ errors.hats(trace["soc"])
    mixture[SLOW] = per_v @ trace["slow_v"]
    mixture[CHARGE] = per_v @ trace["charge_drop_v"]
    return mixture


def _overshoot(soc: Floats) -> Floats:
    """How far past the range of the OCV curve each SOC lies, in standard deviations."""
    return (soc - np.clip(soc, -0.03, 1.03)) / END_SIGMA
