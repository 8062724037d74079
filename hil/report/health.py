"""The report of `cellgauge health`, and the tables that it shares with the terminal."""

import math
from typing import Any

import numpy as np

from estimator.health.history import SECONDS_PER_DAY
from estimator.health.spread import Spread
from hil.report.page import Page
from hil.report.plots import GREY, RED, Band, Line, Panel, stacked, time_plot
from hil.report.replay_text import moment, sentence
from hil.studies.health.result import SIGMAS, SPANS, Health

Rows = list[list[str]]

PERIOD_HEADER = ("Day", "Cycles", "°C", "Capacity Ah", "Sigma Ah", "Resistance", "Efficiency", "Logs")
TREND_HEADER = ("Trend", "A year", "In 100 cycles")
CELL_HEADER = ("Cell", "SOC offset, points", "Resistance factor", "Outlier")
_UNKNOWN = "too little data"
_TREND_LABELS = {
    "capacity_ah": ("Capacity (Ah)", 1.0),
    "resistance_scale": ("Resistance scale", 1.0),
    "round_trip_efficiency": ("Efficiency (%)", 100.0),
}


def headlines(health: Health) -> Rows:
    """A label, a value and a detail for each main figure."""
    now = health.figures(health.latest)

    def row(label: str, name: str, value: str, detail: str, lacking: str = "") -> list[str]:
        return [label, _UNKNOWN, lacking] if math.isnan(now[name]) else [label, value, detail]

    return [
        row("Capacity", "soh", f"{now['capacity_ah']:.4g} Ah", f"sigma {now['capacity_sigma_ah']:.2g} Ah"),
        row("State of health", "soh", f"{100 * now['soh']:.1f} %", f"of {health.rated_ah:.4g} Ah"),
        row(
            "Resistance scale",
            "resistance_scale",
            f"{now['resistance_scale']:.2f}",
            f"sigma {now['resistance_scale_sigma']:.2f}; at equal temperature",
        ),
        row(
            "Round-trip efficiency",
            "round_trip_efficiency",
            f"{100 * now['round_trip_efficiency']:.1f} %",
            "at the logged loads",
            "it needs charge both ways",
        ),
        ["Equivalent cycles", f"{health.equivalent_cycles:,.2f}", "in these logs"],
    ]


def period_rows(health: Health) -> Rows:
    """Under `PERIOD_HEADER`."""
    history = health.history()
    formats = {
        "equivalent_cycles": ".1f",
        "temperature_c": ".0f",
        "capacity_ah": "#.4g",
        "capacity_sigma_ah": "#.2g",
        "resistance_scale": ".2f",
        "round_trip_efficiency": ".1%",
    }
    return [
        [_when(period.days, health.start_unix_s)]
        + [_number(history[name][index], style) for name, style in formats.items()]
        + [health.logs[period.logs[0]] + (f" and {len(period.logs) - 1} more" if period.logs[1:] else "")]
        for index, period in enumerate(health.periods)
    ]


def trend_rows(health: Health) -> Rows:
    """Under `TREND_HEADER`."""
    trends = health.trends()
    return [
        [
            label,
            *(
                _with_sigma(factor * trends[name][span], factor * trends[name][f"{span}_sigma"])
                for span in SPANS
            ),
        ]
        for name, (label, factor) in _TREND_LABELS.items()
    ]


def cell_rows(health: Health, outliers_only: bool) -> Rows:
    """Under `CELL_HEADER`."""
    return [_cell_row(row) for row in health.cell_rows() if row["outlier"] or not outliers_only]


def describe_cells(cells: Spread) -> str:
    """The spread in a sentence."""
    offsets, factors = 100 * cells.soc_offset, cells.resistance_factor
    outliers = ", ".join(map(str, cells.outliers())) or "none"
    return (
        f"{len(offsets)} cells against the median one, at {cells.at_soc:.0%} SOC: "
        f"{np.nanmin(offsets):+.1f} (cell {np.nanargmin(offsets) + 1}) to {np.nanmax(offsets):+.1f} points, "
        f"and {np.nanmin(factors):.2f} to {np.nanmax(factors):.2f} (cell {np.nanargmax(factors) + 1}) times "
        f"the resistance. Outliers: {outliers}."
    )


def health_page(health: Health) -> Page:
    count = len(health.logs)
    page = Page("Battery health", f"{health.pack} of {health.cell.name}, from {count} log{'s' * (count > 1)}")
    for label, value, detail in headlines(health):
        page.headline(label, value, detail)
    for warning in health.warnings:
        page.warn(sentence(warning))
    if len(health.periods) > 1:
        _add_history(page, health)
    if health.periods:
        page.table("Periods", PERIOD_HEADER, period_rows(health), "Each period is estimated on its own.")
    if health.latest:
        condition = health.latest.condition
        misfit = Line("Measured less model", 100 * condition.soc, 1e3 * condition.residual_v, dots=True)
        caption = (
            "What the capacity and the resistance scale leave unexplained, in the period of the headline."
        )
        page.figure("Voltage error", stacked([Panel("Error (mV a cell)", [misfit], 1.3)], "SOC (%)"), caption)
    if health.cells:
        _add_cells(page, health, health.cells)
    return page


def _add_history(page: Page, health: Health) -> None:
    history = health.history()
    dated = np.isfinite(history["days"]).all()
    age = SECONDS_PER_DAY * history["days"] if dated else history["equivalent_cycles"]
    panels = []
    for name, (label, factor) in _TREND_LABELS.items():
        values = factor * history[name]
        curves: list[Line | Band] = [Line(label, age, values, dots=True)]
        if name in SIGMAS:
            curves.append(
                Band("One sigma", age, values - history[SIGMAS[name]], values + history[SIGMAS[name]])
            )
        panels.append(Panel(label, curves))
    if dated:
        panels.append(Panel("Cycles logged", [Line("Cycles", age, history["equivalent_cycles"])], 0.7))
    figure = time_plot(panels, health.start_unix_s) if dated else stacked(panels, "Equivalent cycles logged")
    page.figure("Over time", figure)
    page.table("Trends", TREND_HEADER, trend_rows(health), "Straight lines through the periods.")


def _add_cells(page: Page, health: Health, cells: Spread) -> None:
    numbers = np.arange(1, len(cells.soc_offset) + 1)
    odd = np.isin(numbers, list(cells.outliers()))
    panels = [
        Panel(
            label,
            [
                Line("Cells", numbers[~odd], values[~odd], GREY, dots=True),
                Line("Outliers", numbers[odd], values[odd], RED, dots=True),
            ],
        )
        for label, values in (
            ("SOC offset (points)", 100 * cells.soc_offset),
            ("Resistance factor", cells.resistance_factor),
        )
    ]
    page.figure("Cell by cell", stacked(panels, "Cell"), describe_cells(cells))
    page.table("Every cell", CELL_HEADER, cell_rows(health, outliers_only=False))


def _cell_row(row: dict[str, Any]) -> list[str]:
    if math.isnan(row["soc_offset"]):
        return [str(row["cell"]), "-", "-", "no readings"]
    return [
        str(row["cell"]),
        f"{100 * row['soc_offset']:+.1f} ±{100 * row['soc_offset_sigma']:.1f}",
        f"{row['resistance_factor']:.2f} ±{row['resistance_factor_sigma']:.2f}",
        ", ".join(row["outlier"]),
    ]


def _when(days: float, start_unix_s: float | None) -> str:
    if start_unix_s is None or math.isnan(days):
        return _number(days, ".1f")
    return moment(days * SECONDS_PER_DAY, start_unix_s).split()[0]


def _number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _with_sigma(value: float, sigma: float) -> str:
    return _number(value, "+.3g") + ("" if math.isnan(sigma) else f" ±{sigma:.2g}")
