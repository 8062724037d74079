"""The HTML report of `cellgauge range`."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from hil.report.page import Page
from hil.report.plots import BLUE, COLOURS, GREY, INK, Line, Panel, stacked
from hil.studies.range.result import Result
from hil.studies.range.tables import describe, result_tables
from hil.studies.range.trip import DT_S, Trip

_SINK_COLOURS = (BLUE, COLOURS[5], "#7a5c3e", "#cfd6de", GREY, COLOURS[2], COLOURS[4], COLOURS[3], COLOURS[1])


def range_page(trips: Sequence[Trip], results: Sequence[Result], warnings: Sequence[str]) -> Page:
    page = Page("Simulated range", describe(trips[0].case))
    ordered = sorted(results, key=lambda result: result.ambient_c)
    best, worst = (pick(ordered, key=lambda result: result.range_km) for pick in (max, min))
    page.headline(f"Range at {best.ambient_c:g} °C", f"{best.range_km:.1f} km", f"{best.wh_per_km:.0f} Wh/km")
    if worst is not best:
        detail = f"{worst.wh_per_km:.0f} Wh/km, and {1.0 - worst.range_km / best.range_km:.0%} less range"
        page.headline(f"Range at {worst.ambient_c:g} °C", f"{worst.range_km:.1f} km", detail)
    for warning in warnings:
        page.warn(warning)
    if len(ordered) > 1:
        page.figure("Range against ambient", _sweep(ordered))
    page.figure("Where the energy went", _sinks([result for result in ordered if result.range_km]))
    for table in result_tables(ordered):
        page.table(table.title, ["", *table.header], table.rows)
    by_ambient = sorted(trips, key=lambda trip: trip.case.ambient_c)
    shown = by_ambient if len(trips) == 1 else [by_ambient[0], by_ambient[-1]]
    page.figure(
        "Along the way", _course(shown), "" if len(trips) <= 2 else "The coldest and the warmest drive."
    )
    return page


def _sweep(results: Sequence[Result]) -> go.Figure:
    curve = go.Scatter(
        x=[result.ambient_c for result in results],
        y=[result.range_km for result in results],
        mode="lines+markers",
        name="Range",
        marker={"color": INK, "size": 7},
    )
    axes = {"xaxis_title": "Ambient (°C)", "yaxis_title": "Range (km)", "yaxis_rangemode": "tozero"}
    return go.Figure([curve]).update_layout(height=300, **axes)


def _sinks(results: Sequence[Result]) -> go.Figure:
    ambients = [f"{result.ambient_c:g} °C" for result in results]
    bars = []
    for name, colour in zip(results[0].sinks() if results else (), _SINK_COLOURS, strict=False):
        wh_per_km = [result.sinks()[name] / result.range_km for result in results]
        if any(wh_per_km):
            bars.append(go.Bar(x=wh_per_km, y=ambients, name=name, orientation="h", marker_color=colour))
    legend = {"orientation": "h", "y": 1.0, "yanchor": "bottom"}
    height = 160 + 34 * len(results)
    return go.Figure(bars).update_layout(
        barmode="relative", margin_t=60, height=height, xaxis_title="Wh/km", legend=legend
    )


def _course(trips: Sequence[Trip]) -> go.Figure:
    def lines(column: str, gain: float = 1.0) -> list[Line]:
        return [
            Line(
                f"{trip.case.ambient_c:g} °C",
                np.cumsum(trip.demands["speed_m_s"]) * DT_S / 1000.0,
                gain * trip.truths[column],
            )
            for trip in trips
        ]

    panels = [
        Panel("SOC", lines("soc")),
        Panel("Pack power (kW)", lines("power_w", 1e-3)),
        Panel("Cell voltage (V)", lines("cell_min_v")),
        Panel("Core (°C)", lines("core_temperature_c")),
    ]
    return stacked(panels, "Distance (km)")
