"""What a fit found: the tables that the terminal shows, and the HTML report."""

import numpy as np
from plotly.colors import sample_colorscale

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.fit.support import Support
from hil.calibration.fitting import Calibration
from hil.report.page import Page
from hil.report.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, Line, Panel, stacked, time_plot

RUN_HEADER = ("Log", "Kind", "°C", "Start SOC", "Start from", "RMSE mV", "Unseen mV")
SPECTRUM_HEADER = ("Spectrum", "°C", "SOC", "10 s mΩ, spectrum", "10 s mΩ, OCV source", "Difference")
_MOST_PLOTS = 80
_SEEN = 0.5
_NEAR_K = 3.0
_NEED_CHARGING = ("charge_factor", "hysteresis_v")
_POINTS = {
    "under load, less the modelled drop": "#cfd6de",
    "slow discharge": SKY,
    "slow charge": ORANGE,
    "after a rest": GREEN,
}
_TABLES = {
    "r0_ohm": ("R0 (mΩ)", 1e3),
    "r1_ohm": ("R1 (mΩ)", 1e3),
    "r2_ohm": ("R2 (mΩ)", 1e3),
    "tau1_s": ("τ1 (s)", 1.0),
    "tau2_s": ("τ2 (s)", 1.0),
    "charge_factor": ("Charge factor", 1.0),
    "hysteresis_v": ("Hysteresis (mV)", 1e3),
    "ocv_shift_v": ("OCV shift (mV)", 1e3),
    "error_v": ("Model error (mV)", 1e3),
}


def run_rows(result: Calibration) -> list[tuple[str, ...]]:
    """A row under `RUN_HEADER` for each run."""
    return [
        (
            run.name,
            run.kind,
            f"{run.temperature_c:.0f}",
            f"{run.soc0:.3f}",
            run.soc0_source,
            f"{run.rmse_v * 1e3:.1f}",
            f"{run.unseen_rmse_v * 1e3:.1f}" if run.unseen_rmse_v != run.rmse_v else "",
        )
        for run in result.runs
    ]


def spectrum_rows(result: Calibration) -> list[tuple[str, ...]]:
    """A row under `SPECTRUM_HEADER` for each spectrum."""
    return [
        (
            each.name,
            f"{each.temperature_c:.0f}",
            f"{each.soc:.2f}",
            f"{each.pulse_ohm * 1e3:.1f}",
            f"{each.source_pulse_ohm * 1e3:.1f}" if each.source_pulse_ohm > 0 else "",
            f"{each.pulse_ohm / each.source_pulse_ohm - 1:+.0%}" if each.source_pulse_ohm > 0 else "",
        )
        for each in result.reductions
    ]


def fit_page(result: Calibration) -> Page:
    """The OCV, the tables, and each run's residuals."""
    cell = result.cell
    page = Page(f"Cell fit: {cell.name}", cell.source.credit)
    page.headline("Capacity", f"{cell.capacity_ah:g} Ah", f"{cell.energy_wh:.3g} Wh")
    page.headline("Voltage", f"{cell.limits.min_voltage_v:g} to {cell.limits.max_voltage_v:g} V")
    if cell.source.temperature_range_c:
        page.headline(
            "Fitted from", "{:g} to {:g} °C".format(*cell.source.temperature_range_c), "at the core"
        )
    if result.runs:
        page.headline(
            "Voltage RMSE", f"{np.median([run.rmse_v for run in result.runs]) * 1e3:.1f} mV", "median run"
        )
    if result.surface_rmse_k is not None:
        page.headline("Surface RMSE", f"{result.surface_rmse_k:.2f} K")
    for warning in cell.source.warnings:
        page.warn(warning)
    for assumption in cell.source.assumed:
        page.note(assumption)

    page.figure(
        "Open-circuit voltage",
        stacked(_ocv_panels(result), "SOC"),
        "The line lies midway between the hysteresis branches, and is dashed where no log reached. "
        "The points are measured, at every temperature.",
    )
    if result.support is not None:
        page.table(
            "What rests on data",
            ("Core °C", "SOC seen", "SOC seen while charging"),
            _support_rows(cell, result.support),
            "Elsewhere the tables follow the generic cell, and their errors are wide.",
        )
    page.figure(
        "Tables",
        stacked(_table_panels(cell, result.support), "SOC"),
        "By core temperature. Coloured parts rest on data; dashed ones are extrapolated.",
    )
    if result.reductions:
        page.table("Spectra", SPECTRUM_HEADER, spectrum_rows(result), "Resistance 10 s into a 1C discharge.")
    if result.runs:
        page.table(
            "Runs",
            RUN_HEADER,
            run_rows(result),
            "'Unseen' is a drive's error had it been left out of the fit.",
        )
    for run in result.runs[:_MOST_PLOTS]:
        time_s = run.time_s - run.time_s[0]
        curves = [
            Line("measured", time_s, run.voltage_v, GREY),
            Line("model", time_s, run.voltage_v - run.residual_v, BLUE),
        ]
        residual = Panel("Residual (mV)", [Line("residual", time_s, run.residual_v * 1e3, RED)], height=0.7)
        page.figure(
            run.name,
            time_plot([Panel("Voltage (V)", curves), residual]),
            f"{run.kind} at {run.temperature_c:.0f} °C",
        )
    return page


def _ocv_panels(result: Calibration) -> list[Panel]:
    ocv, (low, high) = result.cell.ocv, result.cell.source.soc_range
    soc, volts = np.array(ocv.soc), np.array(ocv.voltage_v)
    seen = (low - 0.01 <= soc) & (soc <= high + 0.01)
    curves = [
        Line(
            each.label,
            np.sort(each.soc),
            each.voltage_v[np.argsort(each.soc)],
            _POINTS[each.label],
            dots=True,
        )
        for each in result.points
    ]
    if not seen.all():
        curves.append(Line("not measured", soc, volts, GREY, dashed=True))
    panels = [Panel("OCV (V)", [*curves, Line("OCV", soc[seen], volts[seen], INK)], height=2.6)]
    if ocv.anode_v:
        panels.append(Panel("Anode (V)", [Line("anode", soc, ocv.anode_v)]))
    return panels


def _tested(cell: Cell) -> Floats:
    """1 for each row of the tables that the core's temperature came near, as a column."""
    rows_c = np.array(cell.circuit.temperature_c)[:, None]
    coldest_c, hottest_c = cell.source.temperature_range_c or (-np.inf, np.inf)
    return ((coldest_c - _NEAR_K <= rows_c) & (rows_c <= hottest_c + _NEAR_K)).astype(float)


def _support_rows(cell: Cell, support: Support) -> list[tuple[str, str, str]]:
    soc = np.array(cell.circuit.soc)

    def ranges(reach: Floats) -> str:
        edges = np.flatnonzero(np.diff(reach > _SEEN, prepend=False, append=False)).reshape(-1, 2)
        return ", ".join(f"{soc[first]:g} to {soc[stop - 1]:g}" for first, stop in edges) or "none"

    tested = _tested(cell)
    rows = zip(cell.circuit.temperature_c, tested * support.tables, tested * support.charging, strict=True)
    return [(f"{row_c:g}", ranges(either), ranges(charging)) for row_c, either, charging in rows]


def _table_panels(cell: Cell, support: Support | None) -> list[Panel]:
    circuit = cell.circuit
    rows_c = np.array(circuit.temperature_c)
    tested = _tested(cell)
    colours = sample_colorscale("Portland", max(len(rows_c), 2))
    panels = []
    for name, (label, scale) in _TABLES.items():
        if name in circuit.model_fields_set:
            table = circuit.table(name) * scale
            seen = tested > _SEEN
            if support is not None:
                seen = tested * (support.charging if name in _NEED_CHARGING else support.tables) > _SEEN
            # One line for all rows, broken between them, keeps the legend short.
            every = np.column_stack([table, np.full(len(table), np.nan)]).ravel()
            lines = [Line("not measured", np.tile([*circuit.soc, 1.0], len(table)), every, GREY, dashed=True)]
            lines += [
                Line(f"{row_c:g} °C", circuit.soc, row, colour)
                for row_c, row, colour in zip(rows_c, np.where(seen, table, np.nan), colours, strict=False)
            ]
            panels.append(Panel(label, lines, height=1.2))
    return panels
