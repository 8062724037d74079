"""The circuit that reproduces pulse resistances, one temperature at a time."""

import numpy as np
from scipy.optimize import least_squares

from estimator.arrays import Floats
from estimator.datasheet.evidence import CircuitPoint, Pulse

SLOW_TAU_S = 150.0
ASSUMED = (
    f"A slow time constant of {SLOW_TAU_S:g} s, which short pulses cannot show. Where they leave it open, a "
    "pulse's resistance is split as 0.8 in R0 and 0.15 in a 5 s branch, with 1.0 in the slow branch."
)
_SHARES = np.array([0.8, 0.15, 1.0])  # R0, R1 and R2 over a pulse's resistance
_FAST_TAU_S = 5.0
_TABLE_SIGMA = 0.03  # These three are in natural logarithms
_PRIOR_SIGMA = 1.0
_NEIGHBOUR_SIGMA = 0.3
_NO_KNEE_A = 1e6


def fit_pulses(pulses: list[Pulse]) -> list[CircuitPoint]:
    """One point for each temperature and SOC that has pulses."""
    temperatures_c = sorted({pulse.temperature_c for pulse in pulses})
    table = np.array(pulses)
    return [point for each in temperatures_c for point in _fit_temperature(table[table[:, 0] == each])]


def _fit_temperature(table: Floats) -> list[CircuitPoint]:
    """The unknowns are logarithms: two knees, then R0, R1, R2, tau1 and the charge factor at each SOC."""
    _, soc, current_a, duration_s, resistance_ohm = table.T
    socs, column = np.unique(soc, return_inverse=True)
    # Only pulses of several sizes can show a knee.
    sizes_a = np.unique(np.abs(current_a))
    knee_a = sizes_a[-1] if len(sizes_a) > 1 else _NO_KNEE_A
    typical_ohm = [np.median(resistance_ohm[column == index]) for index in range(len(socs))]
    prior = np.log([knee_a, knee_a, *np.ravel([[*(_SHARES * ohm), _FAST_TAU_S, 1.0] for ohm in typical_ohm])])

    def residuals(unknowns: Floats) -> Floats:
        knee0_a, knee1_a = np.exp(unknowns[:2])
        r0_ohm, r1_ohm, r2_ohm, tau1_s, charge_factor = np.exp(unknowns[2:].reshape(-1, 5)[column]).T
        size_a = np.abs(current_a)
        drop_v = r0_ohm * knee0_a * np.arcsinh(size_a / knee0_a)
        drop_v += r1_ohm * knee1_a * np.arcsinh(-np.expm1(-duration_s / tau1_s) * size_a / knee1_a)
        drop_v += r2_ohm * -np.expm1(-duration_s / SLOW_TAU_S) * size_a
        misfit = np.log(np.where(current_a < 0.0, charge_factor, 1.0) * drop_v / size_a / resistance_ohm)
        departure = unknowns - prior
        # The split between the resistors changes slowly with SOC, whatever their sum does.
        split = departure[2:].reshape(-1, 5)[:, :4]
        roughness = np.diff(split - split[:, :1], axis=0).ravel()
        return np.concatenate([misfit / _TABLE_SIGMA, departure / _PRIOR_SIGMA, roughness / _NEIGHBOUR_SIGMA])

    fitted = np.exp(least_squares(residuals, prior, loss="soft_l1").x)
    knees_a = np.minimum(fitted[:2], _NO_KNEE_A) if len(sizes_a) > 1 else (_NO_KNEE_A, _NO_KNEE_A)
    return [
        CircuitPoint(table[0, 0], each, r0, r1, tau1, r2, SLOW_TAU_S, factor, *knees_a)
        for each, (r0, r1, r2, tau1, factor) in zip(socs, fitted[2:].reshape(-1, 5), strict=True)
    ]
