"""The whole fit, stage by stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.diagnostics import plausible_temperature
from estimator.core.parameters import ROOM_C
from estimator.errors import InputError
from estimator.fit.assemble import assemble
from estimator.fit.inputs import Measurement, Notes, Settings, some_names
from estimator.fit.noise import fit_noise
from estimator.fit.problem import Problem
from estimator.fit.rows import Rows, from_settled, to_rows
from estimator.fit.segments import Kind, Segment, cut, has_faded, unknown_temperature
from estimator.fit.solve import solve, stiffen
from estimator.fit.start import carry_over, first_guess, place, place_by_generic, resistance_scale
from estimator.fit.support import Points, Support, measured_points, support
from estimator.fit.survey import Survey, charge_span, survey
from estimator.fit.thermal import fit_thermal, typical_thermal
from estimator.fit.unknowns import Unknowns, grid_around

Progress = Callable[[str], None]
"""Called with the stage's name as the work goes on."""

_POOR_FIT_V = 0.1
_DEAD_AMBIENT_K = 25.0
_STUCK_AMBIENT_K = 3.0
_MOST_SEGMENTS = 200  # Each adds unknowns, and more would add little
_FAR_K = 10.0


@dataclass(frozen=True)
class Run:
    """How the fitted model explains one segment of a log."""

    name: str
    kind: Kind
    temperature_c: float
    soc0: float
    soc0_source: str
    time_s: Floats
    soc: Floats
    voltage_v: Floats
    residual_v: Floats
    rmse_v: float
    unseen_rmse_v: float
    """For a drive among others, as if it had been left out of the fit."""


@dataclass(frozen=True)
class Fit:
    cell: Cell
    runs: list[Run]
    surface_rmse_k: float | None
    support: Support
    points: list[Points]


def fit_cell(logs: list[Measurement], settings: Settings, progress: Progress = lambda stage: None) -> Fit:
    """Fit a cell to its logs. The same logs give the same cell, in any order."""
    notes = Notes()
    progress("Surveying the logs")
    facts, segments = _prepare(sorted(logs, key=lambda log: log.name), settings, notes)
    # Threads would make the sums' order, and so the last digits, depend on the machine.
    with threadpool_limits(1):
        problem, vector = _place_all(segments, facts, settings, progress)
        for iterations in (4, 5, 15):
            progress("Fitting the heat, and the circuit at the core's temperature")
            heat = fit_thermal(problem, vector, facts.energy_wh)
            problem.surface_c, problem.outflow_w = heat.surface_c, heat.outflow_w
            vector = solve(problem, vector, iterations)
        progress("Testing on drives left out of the fit")
        vector = stiffen(problem, vector)
        heat = fit_thermal(problem, vector, facts.energy_wh)
        seen = support(problem, vector)
        noise = fit_noise(problem, vector, seen, facts)
    runs = _runs(problem, vector, noise.unseen_v)
    if poor := [run.name for run in runs if run.rmse_v > _POOR_FIT_V]:
        notes.warnings.append(
            f"The model is over {_POOR_FIT_V * 1e3:.0f} mV off on {some_names(poor)}. "
            "Check that log's cell, wiring, temperature and starting SOC, or leave it out."
        )
    cell = assemble(problem, vector, heat, noise, facts, settings, notes)
    return Fit(cell, runs, heat.rmse_k, seen, measured_points(problem, vector, cell))


def _prepare(logs: list[Measurement], settings: Settings, notes: Notes) -> tuple[Survey, list[Segment]]:
    samples = {log.name: _with_ambient(from_settled(to_rows(log)), log) for log in logs}
    if blind := [log.name for log in logs if _no_temperature(log)]:
        notes.assumed.append(
            f"No temperature is known for {some_names(blind)}: 25 °C was taken. Give --ambient."
        )
    facts = survey(samples, settings, notes)
    segments = []
    for log in logs:
        found = cut(log.name, samples[log.name], facts, log.soc0)
        if charge_span(samples[log.name]) > 1.3 * facts.capacity_ah:
            notes.warnings.append(
                f"{log.name} moves more charge than the cell holds. Check its current, and --pack."
            )
        if not found:
            notes.warnings.append(f"{log.name} holds no load, and was not used.")
        fresh = [segment for segment in found if not has_faded(segment, facts)]
        if len(fresh) < len(found):
            notes.warnings.append(
                f"The cell fades during {log.name}: "
                f"{len(found) - len(fresh)} of its cycles gave over 1% less "
                "than the best, and were left out. 'cellgauge health' follows them."
            )
        segments += fresh
    if unsure := [each.name for each in segments if unknown_temperature(each.rows, facts).any()]:
        notes.assumed.append(
            "The scripts that finish emptying and refill the cell in "
            f"{some_names(unsure)} may not have run at "
            "the stated temperature, so only their charge was used."
        )
    return facts, _most_telling([segment for segment in segments if segment.weight.any()], notes)


def _most_telling(segments: list[Segment], notes: Notes) -> list[Segment]:
    if not segments:
        raise InputError(
            "no log holds a load of 0.01C or more. Check --capacity, --pack and the current's unit."
        )
    if len(segments) <= _MOST_SEGMENTS:
        return segments
    notes.assumed.append(
        f"Of {len(segments)} runs, the {_MOST_SEGMENTS} that span the most charge were used."
    )
    widest = np.argsort([-np.ptp(segment.drawn_ah) for segment in segments], kind="stable")
    return [segments[index] for index in sorted(widest[:_MOST_SEGMENTS])]


def _no_temperature(log: Measurement) -> bool:
    measured = [column for column in (log.temperature_c, log.ambient_c) if column is not None]
    return log.stated_temperature_c is None and not any(np.isfinite(column).any() for column in measured)


def _with_ambient(rows: Rows, log: Measurement) -> Rows:
    """Rows that have a surface temperature, an ambient, or both."""
    above_k = rows.surface_c - rows.ambient_c
    stuck = np.ptp(rows.ambient_c) == 0.0 and np.median(above_k) < -_STUCK_AMBIENT_K
    if stuck or np.abs(above_k).min() > _DEAD_AMBIENT_K:
        # A cell that stays colder than its ambient, or never comes near it, shows that column to be dead.
        rows = replace(rows, ambient_c=np.full(len(rows), np.nan))
    for column in (rows.surface_c, rows.ambient_c):
        if np.isfinite(column[0]) and not plausible_temperature(float(np.median(column))):
            raise InputError(
                f"{log.name}: a temperature of {np.median(column):.0f} °C is not possible. Check its unit."
            )
    if np.isfinite(rows.surface_c[0]) or np.isfinite(rows.ambient_c[0]):
        return rows
    stated_c = ROOM_C if log.stated_temperature_c is None else log.stated_temperature_c
    return replace(rows, ambient_c=np.full(len(rows), stated_c))


def _place_all(
    segments: list[Segment], facts: Survey, settings: Settings, progress: Progress
) -> tuple[Problem, Floats]:
    """Fit the runs whose SOC is known, then use that model to place the others."""
    grid_c = grid_around(_tested_c(segments))
    inner_k_per_w = typical_thermal(facts.energy_wh)[2]
    scale = resistance_scale(segments, facts)
    dynamic = any(segment.kind in (Kind.DRIVE, Kind.PULSES) for segment in segments)

    def pose(chosen: list[Segment]) -> Problem:
        unknowns = Unknowns(chosen, grid_c, facts, scale, inner_k_per_w, dynamic)
        return Problem(chosen, unknowns, facts.capacity_ah, settings.branches)

    anchored = any(segment.soc0 is not None for segment in segments)
    if not anchored:
        if not facts.knows_chemistry:
            raise InputError(
                "no log starts or ends at a full charge, so the SOC is unknown. "
                "Add one that does, or give --soc0."
            )
        widest = int(np.argmax([np.ptp(segment.drawn_ah) for segment in segments]))
        segments = segments.copy()
        segments[widest] = place_by_generic(pose([segments[widest]]), facts, 0)
    progress("Fitting the circuit")
    problem = pose([segment for segment in segments if segment.soc0 is not None])
    vector = solve(problem, first_guess(problem, facts), 8)
    if len(problem.segments) == len(segments):
        return problem, vector
    progress("Finding where each log starts")
    problem = pose(segments)
    vector = carry_over(vector, problem.unknowns)
    problem = pose(
        [
            place(problem, vector, index, anchored) if each.soc0 is None else each
            for index, each in enumerate(segments)
        ]
    )
    return problem, solve(problem, carry_over(vector, problem.unknowns), 4)


def _tested_c(segments: list[Segment]) -> Floats:
    """Where each run starts, and where the weather or a chamber then takes the cell."""
    starts_c = np.array([segment.start_c for segment in segments])
    later_c = np.ravel(
        [np.quantile(segment.rows.surface_c, [0.05, 0.35, 0.65, 0.95]) for segment in segments]
    )
    return np.append(starts_c, later_c[np.abs(later_c[:, None] - starts_c).min(axis=1) > _FAR_K])


def _runs(problem: Problem, vector: Floats, unseen_v: Floats) -> list[Run]:
    soc, residual_v = problem.soc(vector), problem.residual_v(problem.trace(vector))
    runs = []
    for segment, span in zip(problem.segments, problem.spans, strict=True):
        used = segment.weight > 0
        rows = segment.rows[used]
        rmse_v, unseen_rmse_v = (
            float(np.sqrt(np.average(each[span] ** 2, weights=segment.weight)))
            for each in (residual_v, unseen_v)
        )
        start = segment.name, segment.kind, segment.start_c, float(soc[span][0]), segment.soc0_source
        series = rows.time_s, soc[span][used], rows.voltage_v, residual_v[span][used]
        runs.append(Run(*start, *series, rmse_v, unseen_rmse_v))
    return runs
