"""The two-node thermal model, and its correction by a measured surface temperature."""

import math

from estimator.core.circuit import relaxation
from estimator.core.parameters import Parameters, Thermal
from estimator.core.state import Model, State
from estimator.core.tables import blend, clamp, find_segment

COLDEST_C = -70.0  # A temperature outside these is a sensor fault
HOTTEST_C = 150.0
SENSOR_LAG_S = 10.0  # The model follows the sensor this quickly, which smooths its noise
AMBIENT_LAG_S = 600.0  # A steady disagreement is put down to the ambient this quickly
AMBIENT_HOLDS_S = 600.0  # After this, a given ambient is only where its estimate starts
COOLING_STEPS = 16  # Of a key-off
AMBIENT_REACH_K = 30.0  # How far an estimated ambient may lie from the cell
UNEXPLAINED_RESISTANCE = 0.1  # Cells differ by this much at the same temperature
INFERRED_SHARE = 0.1  # Of the rest, the part that each correction puts down to the temperature
LEAST_PER_K = 0.01  # Relative change of a resistance


def advance_thermal(thermal: Thermal, model: Model, heat_w: float, ambient_c: float, dt_s: float) -> None:
    """One backward-Euler step, stable for any length and conserving heat."""
    # Cc Tc' = q - (Tc - Ts)/Rcs ;  Cs Ts' = (Tc - Ts)/Rcs - (Ts - Ta)/Rsa
    inner = dt_s / thermal.core_to_surface_k_per_w
    outer = dt_s / thermal.surface_to_ambient_k_per_w
    flow_j = inner * (model.core_c - model.surface_c)
    core_j = heat_w * dt_s - flow_j
    surface_j = flow_j - outer * (model.surface_c - ambient_c)
    shell = thermal.surface_j_per_k + outer
    determinant = thermal.core_j_per_k * (shell + inner) + inner * shell
    model.core_c += (core_j * (shell + inner) + inner * surface_j) / determinant
    model.surface_c += (surface_j * (thermal.core_j_per_k + inner) + inner * core_j) / determinant


def cooling_time_s(thermal: Thermal) -> float:
    """The time constant with which a resting cell takes on the ambient temperature."""
    return (thermal.core_j_per_k + thermal.surface_j_per_k) * thermal.surface_to_ambient_k_per_w


def seed_thermal(thermal: Thermal, state: State, temperature_c: float) -> None:
    """Take the whole cell to be at the first temperature measured, as the ambient is after a long rest."""
    if state.ambient_fresh_s <= 0.0:
        settled = relaxation(state.off_s, cooling_time_s(thermal)) if state.temperature_known else 1.0
        state.ambient_c = blend(state.ambient_c, temperature_c, settled)
    state.model.core_c = temperature_c
    state.model.surface_c = temperature_c
    state.temperature_known = True


def correct_thermal(thermal: Thermal, state: State, measured_c: float, since_s: float) -> None:
    """Move both nodes toward a measurement, keeping the gradient that the heat drives between them."""
    model = state.model
    change_k = relaxation(since_s, SENSOR_LAG_S) * (measured_c - model.surface_c)
    model.core_c += change_k
    model.surface_c += change_k
    if state.ambient_fresh_s <= 0.0:
        # An ambient that is 1 K off needs 1 K of correction in each cooling time constant.
        ambient_c = state.ambient_c + change_k * min(cooling_time_s(thermal) / AMBIENT_LAG_S, 2.0)
        state.ambient_c = clamp(ambient_c, measured_c - AMBIENT_REACH_K, measured_c + AMBIENT_REACH_K)


def infer_temperature(parameters: Parameters, state: State) -> None:
    """With no thermometer and no ambient, put a resistance far from the tables' down to the temperature.

    It stays within the fitted range, where the tables know what the cold does.
    """
    tables = parameters.tables
    limits = parameters.limits
    model = state.model
    row = find_segment(tables.temperature_c, tables.temperature_count, model.core_c)
    column = tables.soc_count // 2
    fall = tables.log_r0[row, column] - tables.log_r0[row + 1, column]
    per_k = max(fall / (tables.temperature_c[row + 1] - tables.temperature_c[row]), LEAST_PER_K)
    excess = math.log(model.resistance_scale)
    excess -= clamp(excess, -UNEXPLAINED_RESISTANCE, UNEXPLAINED_RESISTANCE)
    colder_k = min(limits.min_fitted_temperature_c - state.ambient_c, 0.0)
    warmer_k = max(limits.max_fitted_temperature_c - model.core_c, 0.0)
    change_k = clamp(-INFERRED_SHARE * excess / per_k, colder_k, warmer_k)
    state.ambient_c += change_k
    model.core_c += change_k
    model.surface_c += change_k
    model.resistance_scale *= math.exp(per_k * change_k)
