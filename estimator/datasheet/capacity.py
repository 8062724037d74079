"""Capacity tests: running them on the model, and fitting the slow branch to them.

A short pulse does not show the diffusion that ends a cold discharge early. The slow branch's resistance and
time constant are therefore scaled together, which leaves a pulse's response almost as it was.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.datasheet.evidence import CapacityTest
from estimator.simulator import Simulator

_STEPS = 600
_OVERRUN = 1.05  # Of the capacity, so that the voltage does reach the cut-off
_HELD_K_PER_W = 1e-6
_CAPACITY_SIGMA = 0.01
_VOLTAGE_SIGMA = 0.005
_PRIOR_SIGMAS = np.array([[0.7], [3.0], [2.0]])  # Of the logarithms of the level, the rise and the knee
_BOUNDS = np.array([[2.5], [8.0], [4.0]])
_RISE_POWER = 4  # The resistance rises toward empty as exp(rise (1 - soc)^4)


class Discharge(NamedTuple):
    capacity_ah: float
    energy_wh: float
    surface_rise_k: float


def discharge(cell: Cell, current_a: float, ambient_c: float) -> Discharge:
    """What the model delivers from full to its first touch of the cut-off voltage."""
    step_ah = _OVERRUN * cell.capacity_ah / _STEPS
    run = Simulator(cell, ambient_c=ambient_c).run(
        np.full(_STEPS, current_a), step_ah * SECONDS_PER_HOUR / current_a
    )
    voltage_v = np.append(cell.ocv.voltage_v[-1], run["voltage_model_v"])
    margin_v = voltage_v - cell.limits.min_voltage_v
    last = int(np.argmax(margin_v < 0.0)) or _STEPS
    end = last - 1 + float(np.clip(margin_v[last - 1] / (margin_v[last - 1] - margin_v[last]), 0.0, 1.0))
    mean_v = float(np.interp(end, np.arange(1, _STEPS + 1), np.cumsum(voltage_v[1:]))) / max(end, 1.0)
    rise_k = float(run["surface_temperature_c"][:last].max()) - ambient_c
    return Discharge(end * step_ah, end * step_ah * mean_v, rise_k)


def repeat(cell: Cell, test: CapacityTest) -> Discharge:
    """The model's result in a published test."""
    if test.held:
        cooling = dict.fromkeys(("core_to_surface_k_per_w", "surface_to_ambient_k_per_w"), _HELD_K_PER_W)
        cell = cell.model_copy(update={"thermal": cell.thermal.model_copy(update=cooling)})
    return discharge(cell, test.current_a, test.temperature_c)


def fit_slow_branch(cell: Cell, tests: list[CapacityTest]) -> Cell:
    """The cell with a level, a rise toward empty and a knee for the slow branch at each temperature."""
    circuit = cell.circuit
    shape = (3, len(circuit.temperature_c))
    emptiness = (1.0 - np.array(circuit.soc)) ** _RISE_POWER
    r2_ohm, tau2_s = circuit.table("r2_ohm"), circuit.table("tau2_s")
    currents_a = {test.current_a for test in tests}

    def adjusted(unknowns: Floats) -> Cell:
        level, rise, knee = unknowns.reshape(shape)
        scale = np.exp(level[:, None] + np.outer(rise, emptiness))
        tables: dict[str, object] = {"r2_ohm": _rows(r2_ohm * scale), "tau2_s": _rows(tau2_s * scale)}
        # Only tests at several rates can show a knee.
        if len(currents_a) > 1:
            tables["knee2_a"] = tuple((max(currents_a) * np.exp(knee)).tolist())
        return cell.model_copy(update={"circuit": circuit.model_copy(update=tables)})

    def residuals(unknowns: Floats) -> Floats:
        trial = adjusted(unknowns)
        misfits = np.ravel([_misfit(repeat(trial, test), test) for test in tests])
        return np.append(misfits, unknowns.reshape(shape) / _PRIOR_SIGMAS)

    bounds = np.broadcast_to(_BOUNDS, shape).ravel()
    solution = least_squares(residuals, np.zeros(len(bounds)), bounds=(-bounds, bounds), loss="soft_l1")
    return adjusted(solution.x)


def _misfit(result: Discharge, test: CapacityTest) -> tuple[float, float]:
    capacity = result.capacity_ah / test.capacity_ah
    voltage = result.energy_wh / test.energy_wh / capacity if np.isfinite(test.energy_wh) else 1.0
    return (capacity - 1.0) / _CAPACITY_SIGMA, (voltage - 1.0) / _VOLTAGE_SIGMA


def _rows(table: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, table.tolist()))
