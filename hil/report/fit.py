"""What a fit found: the tables that the terminal shows, and the HTML report."""

from pathlib import Path

import numpy as np
from plotly.colors import sample_colorscale

from estimator.cell import Cell
from hil.calibration.fitting import Calibration
from hil.report.page import Page
from hil.report.plots import BLUE, GREY, RED, Line, Panel, stacked, time_plot

RUN_HEADER = ("Log", "Kind", "°C", "Start SOC", "Start from", "RMSE mV", "Unseen mV")
SPECTRUM_HEADER = ("Spectrum", "°C", "SOC", "10 s mΩ, spectrum", "10 s mΩ, OCV source", "Difference")
_MOST_PLOTS = 80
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


def write_report(path: Path, result: Calibration) -> None:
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

    ocv = Panel("OCV (V)", [Line("OCV", cell.ocv.soc, cell.ocv.voltage_v)], height=2.0)
    page.figure("Open-circuit voltage", stacked([ocv], "SOC"), "Midway between the hysteresis branches.")
    page.figure(
        "Tables", stacked(_table_panels(cell), "SOC"), "By core temperature. Dashed rows are extrapolated."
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
    page.write(path)


def _table_panels(cell: Cell) -> list[Panel]:
    circuit = cell.circuit
    coldest_c, hottest_c = cell.source.temperature_range_c or (-np.inf, np.inf)
    colours = sample_colorscale("Portland", max(len(circuit.temperature_c), 2))
    return [
        Panel(
            label,
            [
                Line(
                    f"{row_c:g} °C",
                    circuit.soc,
                    row * scale,
                    colour,
                    not coldest_c - 1 <= row_c <= hottest_c + 1,
                )
                for row_c, row, colour in zip(
                    circuit.temperature_c, circuit.table(name), colours, strict=False
                )
            ],
            height=1.2,
        )
        for name, (label, scale) in _TABLES.items()
        if name in circuit.model_fields_set
    ]
