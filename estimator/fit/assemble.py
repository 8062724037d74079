"""From the solved problem to a cell, with what had to be assumed and what looked wrong."""

from typing import Any

import numpy as np
from scipy import optimize

from estimator.arrays import Floats, rounded
from estimator.cell import Cell
from estimator.fit.inputs import Notes, Settings, some_names
from estimator.fit.noise import Noise
from estimator.fit.problem import Problem
from estimator.fit.rows import REST_C_RATE
from estimator.fit.segments import BY_GENERIC, Kind
from estimator.fit.survey import Survey
from estimator.fit.thermal import Heat
from estimator.fit.unknowns import OCV_SOC, TABLE_SOC
from estimator.parameters import LOGARITHMS

_FAR_FROM_ISOTHERMAL_K = 5.0
_AGED = 0.03
_BELOW_CUT_OFF_V = 0.1


def assemble(
    problem: Problem,
    vector: Floats,
    heat: Heat,
    noise: Noise,
    facts: Survey,
    settings: Settings,
    notes: Notes,
) -> Cell:
    """The cell that `vector` stands for."""
    used = problem.weight > 0
    core_c = problem.core_c(vector)
    soc_range = np.clip([extreme(problem.soc(vector)[used]) for extreme in (np.min, np.max)], 0.0, 1.0)
    range_c = np.array([core_c[used].min(), np.quantile(core_c[used], 0.999)])
    _note_gaps(problem, soc_range, heat, notes)
    _note_oddities(problem, vector, heat, notes)
    limits = _limits(problem, facts, settings, notes)
    tables = problem.tables(vector)
    spread = _spread(problem, facts, notes)
    return Cell.model_validate(
        {
            "name": settings.name,
            "capacity_ah": settings.capacity_ah or rounded(facts.capacity_ah),
            "typical_load_a": rounded(_typical_load(problem), 3),
            "source": {
                "soc_range": np.round(soc_range, 2).tolist(),
                "temperature_range_c": np.round(range_c).tolist(),
                "assumed": notes.assumed,
                "warnings": notes.warnings,
            },
            "limits": limits,
            "thermal": {name: rounded(value) for name, value in heat.thermal},
            "spread": spread,
            "ocv": settings.ocv or _ocv(tables["ocv_v"], problem, facts),
            "circuit": {
                "temperature_c": problem.unknowns.temperature_c.tolist(),
                "soc": TABLE_SOC.tolist(),
                **_circuit(tables, settings.branches),
                "hysteresis_rate": rounded(problem.single(vector, "log_rate"), 3),
                "entropy_v_per_k": np.round(heat.entropy_v_per_k, 6).tolist(),
                "error_v": rounded(noise.error_v, 2),
                "error_fraction": rounded(noise.error_fraction, 2),
            },
        }
    )


def _circuit(tables: dict[str, Floats], branches: int) -> dict[str, Any]:
    bounds = {
        "lag": (0.0, 1e4),
        "knee": (1e-4, 1e6),
        "tau": (1e-3, 1e6),
        "charge": (0.01, 100.0),
        "r": (1e-7, 1e3),
    }
    circuit = {}
    for name, key in LOGARITHMS.items():
        low, high = next(bound for prefix, bound in bounds.items() if key.startswith(prefix))
        circuit[key] = rounded(np.clip(np.exp(tables[name]), low, high))
    for branch in range(branches + 1, 3):
        for key in (f"r{branch}_ohm", f"tau{branch}_s", f"knee{branch}_a", f"lag{branch}_per_a"):
            del circuit[key]
    return circuit | {
        name: np.round(tables[name], 4).clip(-1, 1).tolist()
        for name in ("ohmic_share", "hysteresis_v", "ocv_shift_v")
    }


def _ocv(ocv_v: Floats, problem: Problem, facts: Survey) -> dict[str, Any]:
    # Where runs meet the knee before SOC 0, the curve would go on falling as steeply.
    lowest_v = min(facts.min_voltage_v, float(np.nanmin(problem.rows.voltage_v)))
    ocv_v = np.maximum(ocv_v, max(lowest_v - _BELOW_CUT_OFF_V, 0.1) + OCV_SOC * (OCV_SOC < 0.5) * 0.1)
    steps_v = 2e-5 * np.arange(len(ocv_v))
    rising_v = np.round(optimize.isotonic_regression(ocv_v - steps_v).x + steps_v, 5)
    return {"soc": OCV_SOC.tolist(), "voltage_v": rising_v.tolist()}


def _spread(problem: Problem, facts: Survey, notes: Notes) -> dict[str, float]:
    """How far the cell may be from the file, beyond the tables' own errors."""
    segments = problem.segments
    dynamic = any(segment.kind in (Kind.DRIVE, Kind.PULSES) for segment in segments)
    rates = {round(float(np.abs(each.rows.current_a).max()) / facts.capacity_ah, 1) for each in segments}
    # Two steady rates show the whole resistance, though not its parts; one alone cannot tell it from the OCV.
    steady_sigma = 0.15 if len(rates) > 1 else facts.generic.spread.resistance_sigma
    spread = {
        "capacity_sigma": rounded(facts.capacity_sigma, 2),
        "soc_sigma": rounded(facts.soc_sigma, 2),
        "resistance_sigma": 0.1 if dynamic else steady_sigma,
    }
    for segment in segments:
        if segment.soc0_source == BY_GENERIC:
            spread["soc_sigma"] = rounded(min(np.hypot(segment.soc0_sigma, facts.soc_sigma), 0.3), 2)
            notes.assumed.append(
                "No log shows a full charge, so the generic cell's voltage places the SOC scale, "
                f"to about {segment.soc0_sigma * 100:.0f} points. Add a log with one, or give --soc0."
            )
    return spread


def _typical_load(problem: Problem) -> float:
    """The drives' mean discharge current, within reason."""
    drive = np.array([segment.kind == Kind.DRIVE for segment in problem.segments])[problem.owner]
    rows = problem.rows[drive & (problem.weight > 0)]
    if not len(rows):
        return 0.5 * problem.capacity_ah
    mean_a = np.average(np.maximum(rows.load_a, 0.0), weights=rows.dt_s)
    return float(np.clip(mean_a, 0.2 * problem.capacity_ah, 2.0 * problem.capacity_ah))


def _limits(problem: Problem, facts: Survey, settings: Settings, notes: Notes) -> dict[str, float]:
    current_a = problem.rows.current_a
    limits = {
        "min_voltage_v": facts.min_voltage_v,
        "max_voltage_v": facts.max_voltage_v,
        "max_discharge_a": settings.max_discharge_a
        or rounded(max(1.05 * current_a.max(), facts.capacity_ah), 2),
        "max_charge_a": settings.max_charge_a
        or rounded(max(-1.05 * current_a.min(), 0.5 * facts.capacity_ah), 2),
    }
    if settings.max_discharge_a is None or settings.max_charge_a is None:
        notes.assumed.append(
            "Current limits follow the largest currents tested; give "
            "the datasheet's with --max-discharge and "
            "--max-charge."
        )
    notes.assumed.append(
        "Temperature limits are common ones for lithium-ion; put the datasheet's in [limits]."
    )
    return limits


def _note_gaps(problem: Problem, soc_range: Floats, heat: Heat, notes: Notes) -> None:
    """What the tests left undetermined."""
    kinds = {segment.kind for segment in problem.segments}
    tested_c = problem.unknowns.temperature_c[1:-1]
    rows = problem.rows[problem.weight > 0]
    charging = rows.current_a < -5 * REST_C_RATE * problem.capacity_ah
    if len(tested_c) == 1:
        notes.assumed.append(
            f"Only {tested_c[0]:g} °C was tested. Resistance is taken to change with temperature as in "
            "other cells; add a pulse test or a drive in the cold."
        )
    if soc_range[0] > 0.05 or soc_range[1] < 0.95:
        notes.assumed.append(
            f"Only SOC {soc_range[0]:.2f} to {soc_range[1]:.2f} was tested; the rest has wide errors."
        )
    if not charging.any():
        notes.assumed.append(
            "There are no charge pulses: resistance to charge is taken to be much like that to discharge."
        )
    if not any(segment.recharged_ah.max() > 0.3 * problem.capacity_ah for segment in problem.segments):
        notes.assumed.append("There is no long charge, so hysteresis is a typical value; add a slow charge.")
    if Kind.DRIVE not in kinds:
        notes.assumed.append("There is no drive, so the slow dynamics and the filter's noise are less sure.")
    if not kinds & {Kind.DRIVE, Kind.PULSES}:
        notes.assumed.append(
            "There are no pulses, so how the cell follows a changing load is typical, with wide errors."
        )
    if heat.swinging:
        notes.assumed.append(
            f"The temperature in {some_names(heat.swinging)} does not follow the cell's own heat, so it is "
            "taken for the surroundings', and not used for the thermal model."
        )
    if heat.rmse_k is None:
        notes.assumed.append(
            "No log shows the cell heating itself, so the thermal model "
            "is typical for a cell of this size in air."
        )


def _note_oddities(problem: Problem, vector: Floats, heat: Heat, notes: Notes) -> None:
    segments = problem.segments
    rises_k = [float(heat.rise_k[span].max()) for span in problem.spans]
    if warm := [
        segments[index].name for index in np.argsort(rises_k)[::-1] if rises_k[index] > _FAR_FROM_ISOTHERMAL_K
    ]:
        notes.warnings.append(
            f"Far from isothermal, the core warming by up to {max(rises_k):.0f} K: {some_names(warm)}. "
            "The tables are by core temperature, so this is allowed for, "
            "as far as the thermal model is right."
        )
    capacity = 1.0 / vector[problem.unknowns.slices["depletion"]]
    if odd := [
        segment.name for segment, share in zip(segments, capacity, strict=True) if abs(share - 1) > _AGED
    ]:
        notes.warnings.append(
            f"The capacity varies from {capacity.min():.0%} to "
            f"{capacity.max():.0%} of the stated one, as when a "
            f"cell ages between tests: {some_names(odd)}. Each run was fitted at its own."
        )
