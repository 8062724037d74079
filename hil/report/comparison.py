"""What `cellgauge compare` found, in words and as a report."""

import math
from pathlib import Path

import numpy as np

from estimator.flags import Flag
from hil.pipeline.reference import SETTLING_S
from hil.replay.comparison import FRACTIONS, Comparison, Difference, Summary
from hil.report.page import Page
from hil.report.plots import BLUE, GREY, INK, ORANGE, PURPLE, RED, Band, Line, Panel, time_plot
from hil.report.replay_text import Figure, Table, duration, sentence

_ALWAYS_DRAWN = ("soc", "usable_wh", "discharge_power_w", "charge_power_w")
_MOST_DRAWN = 8


def comparison_figures(summary: Summary) -> list[Figure]:
    """The verdict first."""
    differing = sum(not each.same for each in summary.columns)
    detail = f"{differing} of {len(summary.columns)} columns differ, over {summary.matched_rows:,} rows"
    if summary.a.uncovered_rows or summary.b.uncovered_rows:
        detail += "; the times differ"
    figures = [Figure("Verdict", "the same" if summary.same else "different", detail)]
    soc = next(each for each in summary.columns if each.column == "soc")
    figures.append(
        Figure("SOC apart", _amount("soc", soc.largest), f"at most; {_amount('soc', soc.rms)} RMS")
    )
    for name, side in (("A", summary.a), ("B", summary.b)):
        if side.soc_rmse is not None:
            detail = f"RMSE against its reference, after {SETTLING_S:g} s"
            figures.append(Figure(f"SOC error of {name}", f"{100 * side.soc_rmse:.2f} points", detail))
    return figures


def difference_table(summary: Summary) -> Table:
    """Those that differ come first."""
    rows = [
        [
            each.column,
            "" if each.same else "DIFFERS",
            _amount(each.column, each.largest),
            "-" if each.at_s is None else duration(each.at_s),
            _amount(each.column, each.rms),
            _amount(each.column, each.tolerance),
            f"{each.one_sided_rows:,}",
        ]
        for each in sorted(summary.columns, key=lambda each: each.same)
    ]
    return ["Column", "", "Largest difference", "At", "RMS", "Tolerance", "Rows in one only"], rows


def _amount(column: str, value: float | None) -> str:
    if value is None or math.isinf(value):
        return "-"
    if column in FRACTIONS:
        return f"{round(100 * value, 4):.3g} points"
    return (
        f"{100 * value:.3g} %" if column == "flags" else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    )


def comparison_page(comparison: Comparison) -> Page:
    summary = comparison.summary
    names = [Path(side.path).name for side in (summary.a, summary.b)]
    page = Page("{} against {}".format(*names), f"A is {summary.a.path}, and B is {summary.b.path}")
    verdict, *others = comparison_figures(summary)
    page.headline(*verdict, tone="good" if summary.same else "bad")
    for figure in others:
        page.headline(*figure)
    for warning in summary.warnings:
        page.warn(sentence(warning))
    caption = "In each column's own unit. For flags, the share of the rows that differ."
    page.table("Every column", *difference_table(summary), caption)
    drawn = [each for each in summary.columns if each.column in _ALWAYS_DRAWN or not each.same]
    drawn.sort(key=lambda each: each.column not in _ALWAYS_DRAWN)
    panels = [panel for each in drawn[:_MOST_DRAWN] for panel in _panels(comparison, each)]
    caption = "Drag to zoom, and double-click to go back."
    if comparison.runs > 1:
        caption = f"Run {comparison.run + 1} of {comparison.runs}, in which the SOC differs most. {caption}"
    page.figure("Side by side", time_plot([*panels, _flag_panel(comparison)]), caption)
    return page


def _panels(comparison: Comparison, difference: Difference) -> list[Panel]:
    name, time_s = difference.column, comparison.a["time_s"]
    if name == "flags":
        return []
    scale, label, apart = (
        (100.0, f"{name} (%)", "B less A (points)") if name in FRACTIONS else (1.0, name, "B less A")
    )
    a, b = scale * comparison.a[name], scale * comparison.b[name]
    lines = [Line("A", time_s, a, BLUE), Line("B", time_s, b, RED, dashed=True)]
    if name == "soc" and "reference_soc" in comparison.a:
        lines.append(Line("Reference of A", time_s, scale * comparison.a["reference_soc"], INK, dashed=True))
    reach = np.full(2, scale * difference.tolerance)
    gap: list[Line | Band] = [Band("Tolerance", time_s[[0, -1]], -reach, reach, GREY)]
    return [Panel(label, lines), Panel(apart, [*gap, Line("B less A", time_s, b - a, PURPLE)], 0.6)]


def _flag_panel(comparison: Comparison) -> Panel:
    """Each flag, where only one of the two has it."""
    a, b = (np.nan_to_num(each.get("flags", np.nan), posinf=0.0) for each in (comparison.a, comparison.b))
    if not np.ndim(a) or not np.ndim(b):
        return Panel("", [])
    unlike = a.astype(np.int64) ^ b.astype(np.int64)
    flags = [flag for flag in Flag if (unlike & flag.value).any()]
    names = [str(flag.name).lower().replace("_", " ") for flag in flags]
    lines = [
        Line(name, comparison.a["time_s"], np.where(unlike & flag.value, level, np.nan), ORANGE, dots=True)
        for level, (flag, name) in enumerate(zip(flags, names, strict=True))
    ]
    return Panel("In one only", lines, 0.5 + 0.13 * len(lines), y_names=names)
