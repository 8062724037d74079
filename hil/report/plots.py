"""The house style, and panels stacked on one time axis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from estimator.arrays import Floats
from hil.pipeline.overview import thin

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
INK, GREY = "#1c2733", "#8a96a3"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)

_AXIS = {"gridcolor": "#edf0f4", "zerolinecolor": "#cfd6de", "linecolor": "#cfd6de", "automargin": True}
HOUSE_STYLE = {
    "layout": {
        "colorway": list(COLOURS),
        "font": {"family": "system-ui, Segoe UI, Roboto, Helvetica, Arial, sans-serif", "color": INK},
        "margin": {"l": 70, "r": 20, "t": 30, "b": 45},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS | {"ticklabelstandoff": 6},
    }
}

_PANEL_PX, _BETWEEN_PX, _MARGINS_PX = 150, 54, 75
_LABEL_LINE_PX = 16  # Dates take a second line
_TICK_UNITS = {f"Time ({unit})": f" {unit}" for unit in ("days", "h", "min", "s")}
_MANY_DOTS = 200
_FINE_SPAN_S = 7200.0  # A shorter plot has several points a second
DATE_LABEL = "Date and time (UTC, or the log's own clock if it names no zone)"


@dataclass(frozen=True)
class Line:
    """One curve; NaN breaks it. It is thinned when drawn."""

    name: str
    x: ArrayLike
    y: ArrayLike
    colour: str | None = None
    dashed: bool = False
    dots: bool = False
    """Draw the points instead of the line."""


@dataclass(frozen=True)
class Band:
    """The area between two curves."""

    name: str
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: str = BLUE


@dataclass(frozen=True)
class Panel:
    """Curves on one y axis. `label` names its quantity and unit."""

    label: str
    curves: Sequence[Line | Band]
    height: float = 1.0
    y_range: tuple[float, float] | None = None
    y_names: Sequence[str] = ()
    """Names for y = 0, 1, 2 and so on, in place of numbers."""


def time_unit(span_s: float) -> tuple[float, str]:
    """The seconds in a unit that suits this span, and the axis label."""
    for seconds, name in ((86400.0, "days"), (3600.0, "h"), (60.0, "min")):
        if span_s >= 4.0 * seconds:
            return seconds, f"Time ({name})"
    return 1.0, "Time (s)"


def time_plot(panels: Sequence[Panel], start_unix_s: float | None = None) -> go.Figure:
    """`stacked`, for curves whose x is in seconds: as dates if the start is known, else in a handy unit."""
    ends_s = [np.nanmax(np.append(curve.x, 0.0)) for panel in panels for curve in panel.curves]
    span_s = max(ends_s, default=0.0)
    if start_unix_s is None:
        seconds, label = time_unit(span_s)
        return stacked(panels, label, 1.0 / seconds)
    axis = {"type": "date", "hoverformat": "%Y-%m-%d %H:%M:%S"}
    return _figure(panels, DATE_LABEL, axis, lambda x: _dates(start_unix_s + x, fine=span_s < _FINE_SPAN_S))


def stacked(panels: Sequence[Panel], x_label: str, x_scale: float = 1.0) -> go.Figure:
    """Panels above one another that zoom together. Curves and panels with nothing to draw are left out."""
    return _figure(panels, x_label, {"hoverformat": ".5~f"}, lambda x: x * x_scale)


def _figure(
    panels: Sequence[Panel], x_label: str, x_axis: dict[str, str], place_x: Callable[[Floats], object]
) -> go.Figure:
    panels = [replace(panel, curves=list(filter(_has_points, panel.curves))) for panel in panels]
    panels = [panel for panel in panels if panel.curves]
    between_px = _BETWEEN_PX + _LABEL_LINE_PX * (x_label == DATE_LABEL)
    plot_px = sum(panel.height * _PANEL_PX + between_px for panel in panels) - between_px
    layout: dict[str, Any] = {"height": plot_px + _MARGINS_PX, "hovermode": "x unified", "showlegend": True}
    traces = []
    top = 1.0
    for number, panel in enumerate(panels, start=1):
        suffix = _suffix(number)
        x, y = f"x{suffix}", f"y{suffix}"
        bottom = max(top - panel.height * _PANEL_PX / plot_px, 0.0)
        layout[f"xaxis{suffix}"] = x_axis | {"anchor": y, "matches": "x" if suffix else None}
        if number == len(panels):
            layout[f"xaxis{suffix}"]["title"] = {"text": x_label}
        elif x_label in _TICK_UNITS:  # The axis title may be a screen away
            layout[f"xaxis{suffix}"]["ticksuffix"] = _TICK_UNITS[x_label]
        layout[f"yaxis{suffix}"] = _y_axis(panel) | {"anchor": x, "domain": [bottom, top]}
        layout[f"legend{suffix}"] = {
            "orientation": "h",
            "traceorder": "normal",
            "x": 0.0,
            "y": top,
            "yanchor": "bottom",
            "bgcolor": "rgba(0,0,0,0)",
        }
        place = {"type": "scatter", "xaxis": x, "yaxis": y, "legend": f"legend{suffix}"}
        traces += [trace | place | {"x": place_x(trace["x"])} for trace in _traces(panel)]
        top = bottom - between_px / plot_px
    return go.Figure(traces, layout)


def _has_points(curve: Line | Band) -> bool:
    return bool(np.isfinite(np.asarray(curve.y if isinstance(curve, Line) else curve.low, dtype=float)).any())


def _dates(unix_s: Floats, fine: bool) -> list[str | None]:
    """As text, since a browser would move numbers into its own time zone."""
    moments = (1e3 * unix_s).round().astype("datetime64[ms]")
    texts = np.datetime_as_string(moments, unit="ms" if fine else "s").tolist()
    return [None if text == "NaT" else text for text in texts]


def _suffix(number: int) -> str:
    return "" if number == 1 else str(number)


def _y_axis(panel: Panel) -> dict[str, Any]:
    axis: dict[str, Any] = {"title": {"text": panel.label}, "range": panel.y_range, "hoverformat": ".5~r"}
    if panel.y_names:
        count = len(panel.y_names)
        axis |= {"tickvals": list(range(count)), "ticktext": panel.y_names, "range": (-0.6, count - 0.4)}
    return axis


def _traces(panel: Panel) -> list[dict[str, Any]]:
    colours = cycle(COLOURS)
    traces = [
        _band(curve) if isinstance(curve, Band) else _line(curve, curve.colour or next(colours))
        for curve in panel.curves
    ]
    listed = len(traces) > 1 and not panel.y_names
    return [trace | {"showlegend": listed} for trace in traces]


def _line(line: Line, colour: str) -> dict[str, Any]:
    x, y = thin(line.x, line.y)
    return {
        "name": line.name,
        "x": x,
        "y": y,
        "mode": "markers" if line.dots or len(x) == 1 else "lines",
        "line": {"color": colour, "width": 1.4, "dash": "dash" if line.dashed else "solid"},
        "marker": {"color": colour, "size": 5 if len(x) < _MANY_DOTS else 3},
    }


def _band(band: Band) -> dict[str, Any]:
    """One closed outline for each stretch between NaNs."""
    x, low, high = (np.asarray(values, dtype=float) for values in (band.x, band.low, band.high))
    known = np.isfinite(low + high)
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    outline = [np.empty((2, 0))]
    for first, stop in edges.reshape(-1, 2):
        lower, upper = (np.array(thin(x[first:stop], side[first:stop])) for side in (low, high))
        outline += [lower, upper[:, ::-1], np.full((2, 1), np.nan)]
    outline_x, outline_y = np.hstack(outline)
    return {
        "name": band.name,
        "x": outline_x,
        "y": outline_y,
        "mode": "none",
        "fill": "toself",
        "fillcolor": band.colour,
        "opacity": 0.18,
        "hoverinfo": "skip",
    }
