"""The reports of `replay`, `simulate` and `demo`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimator.pack import Pack
from hil.pipeline.overview import Overview
from hil.pipeline.reference import SETTLING_S
from hil.replay import simulation
from hil.replay.batch import Entry
from hil.replay.demo import Demo
from hil.replay.summary import Summary
from hil.report import replay_text as text
from hil.report.page import Page
from hil.report.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Band, Line, Panel, time_plot

_HOW_TO_READ = "Drag to zoom, and double-click to go back. Long logs are thinned, with every peak kept."
_ON_LIMITS = "Charge is drawn below zero. Where a flag says 'closed', the supervisor holds a limit at zero."
_ON_LEARNING = (
    "The resistance is against the cell file's. The innovation ratio is the voltage's recent error over the "
    "expected one: about 1 or less while the file fits."
)
_EPISODES_SHOWN = 1000


def demo_page(demo: Demo) -> Page:
    counted = Line("Counting charge alone", demo.time_s, 100.0 * demo.counted_soc, RED)
    return replay_page(demo.summary, demo.overview, "A simulated cold drive, from a wrong start", [counted])


def replay_page(
    summary: Summary, overview: Overview | None, title: str = "", rivals: Sequence[Line] = ()
) -> Page:
    """`rivals` are other estimates of the SOC, in percent, to draw beside ours."""
    page = Page(title or f"Replay of {Path(summary.log).name}", text.replay_title(summary))
    _open(page, text.replay_figures(summary), summary.notes, summary.warnings)
    draw, start_s = _Drawing(overview or Overview()), summary.start_unix_s
    caption = _HOW_TO_READ
    if score := summary.reference:
        caption = f"The reference is {score.source}; the estimator never sees it. {caption}"
    if overview:
        page.figure("Estimates", time_plot(_replay_panels(draw, summary, rivals), start_s), caption)
        page.figure("The gauge and its limits", time_plot(_gauge_panels(draw, summary), start_s), _ON_LIMITS)
    if summary.episodes:
        caption = "By the measured current. On a trip, what goes in is regeneration."
        if len(summary.episodes) > _EPISODES_SHOWN:
            caption += (
                f" These are the first {_EPISODES_SHOWN:,}; --json lists all {len(summary.episodes):,}."
            )
        page.table(
            "Trips and charges", *text.episode_table(summary.episodes[:_EPISODES_SHOWN], start_s), caption
        )
    if overview:
        page.figure("What the filter learned", time_plot(_learned_panels(draw), start_s), _ON_LEARNING)
    if summary.flags:
        page.table("Flags", *text.flag_table(summary))
    else:
        page.text("Flags", "No flag was raised.")
    return page


def simulation_page(summary: simulation.Summary, overview: Overview) -> Page:
    subtitle = f"{summary.cell} {summary.pack}, {text.duration(summary.duration_s)}, from the current alone"
    page = Page(f"Simulation of {Path(summary.log).name}", subtitle)
    _open(page, text.simulation_figures(summary), summary.notes, summary.warnings)
    draw = _Drawing(overview)
    panels = [
        *_electrical_panels(draw, "measured_voltage_v", summary.pack),
        _temperature_panel(draw, "measured_temperature_c"),
        Panel("Heat (W)", draw.line("heat_w", "Heat", RED), 0.7),
        Panel("SOC (%)", draw.line("soc", "SOC", BLUE, 100.0), 0.7),
    ]
    page.figure("The model alone", time_plot(panels, summary.start_unix_s), _HOW_TO_READ)
    return page


def batch_page(entries: Sequence[Entry]) -> Page:
    page = Page(f"Replay of {len(entries):,} logs")
    for status, count in text.batch_counts(entries).items():
        page.headline(
            status.capitalize(), f"{count:,}", tone="bad" if count and status == "failed" else "plain"
        )
    caption = f"SOC RMSE is in points, after {SETTLING_S:g} s, for logs that have a reference."
    page.table("Logs", *text.batch_table(entries), caption)
    problems = [
        [entry.log, problem]
        for entry in entries
        for problem in (entry.outcome.summary.warnings if entry.outcome.summary else [entry.outcome.error])
    ]
    if problems:
        page.table("Errors and warnings", ["Log", "Message"], problems)
    return page


def _open(page: Page, figures: Iterable[text.Figure], notes: list[str], warnings: list[str]) -> None:
    for figure in figures:
        page.headline(*figure)
    for note in notes:
        page.note(text.sentence(note))
    for warning in warnings:
        page.warn(text.sentence(warning))


class _Drawing:
    """Curves from an overview, as lists that are empty where the log has no such reading."""

    def __init__(self, overview: Overview) -> None:
        self._overview = overview

    def line(
        self, column: str, name: str, colour: str, scale: float = 1.0, dashed: bool = False
    ) -> list[Line]:
        if column not in self._overview:
            return []
        time_s, values = self._overview.curve(column)
        return [Line(name, time_s, values * scale, colour, dashed)]

    def dots(self, column: str, name: str, colour: str, scale: float) -> list[Line]:
        """For a column that is often empty, where a line would join what does not belong together."""
        return [replace(line, dots=True) for line in self.line(column, name, colour, scale)]

    def read(self, column: str, name: str, colour: str, stale: str, scale: float = 1.0) -> list[Line]:
        """A line of readings, broken wherever the flag `stale` says that they had stopped."""
        if column not in self._overview or stale not in self._overview:
            return self.line(column, name, colour, scale)
        (time_s, values), (silent_s, _) = self._overview.curve(column), self._overview.curve(stale)
        after = np.unique(np.searchsorted(time_s, silent_s))
        return [
            Line(name, np.insert(time_s, after, np.nan), np.insert(values * scale, after, np.nan), colour)
        ]

    def band(self, name: str, low: str, high: str, low_scale: float, high_scale: float) -> Band:
        sides = self._overview.curve(low), self._overview.curve(high)
        time_s = np.union1d(sides[0][0], sides[1][0])
        lower, upper = (np.interp(time_s, *side) for side in sides)
        return Band(name, time_s, lower * low_scale, upper * high_scale)

    def flag(self, name: str, level: int) -> Line:
        time_s, raised = self._overview.curve(name)
        return Line(name, time_s, raised * level, ORANGE, dots=True)

    def typical(self, column: str, percentile: float = 100.0) -> float:
        """How large a curve gets, leaving out its rarest peaks."""
        return float(np.nanpercentile(abs(self._overview.curve(column)[1]), percentile))

    def prefix(self, column: str) -> tuple[str, float]:
        return ("k", 1e-3) if self.typical(column) >= 2e3 else ("", 1.0)


def _replay_panels(draw: _Drawing, summary: Summary, rivals: Sequence[Line]) -> list[Panel]:
    return [
        *_soc_panels(draw, rivals),
        *_electrical_panels(draw, "voltage_v", summary.pack),
        _temperature_panel(draw, "temperature_c"),
    ]


def _gauge_panels(draw: _Drawing, summary: Summary) -> list[Panel]:
    energy, per_wh = draw.prefix("usable_wh")
    power, per_w = draw.prefix("discharge_power_w")
    powers = draw.line("discharge_power_w", "Discharge", BLUE, per_w)
    powers += draw.line("charge_power_w", "Charge", GREEN, per_w)
    currents = [
        line
        for way, sign in (("discharge", 1.0), ("charge", -1.0))
        for span, label, colour in (
            ("peak", "2 s", SKY),
            ("limit", "10 s", BLUE),
            ("continuous", "60 s", INK),
        )
        for line in draw.line(f"{way}_{span}_a", f"{label} {way}", colour, sign, dashed=sign < 0.0)
    ]
    names = [name.replace("_", " ") for name in summary.flags]
    flags = [draw.flag(name, level) for level, name in enumerate(summary.flags)]
    return [
        Panel(f"Usable ({energy}Wh)", draw.line("usable_wh", "Usable energy", GREEN, per_wh), 0.8),
        Panel("Range (km)", draw.line("range_km", "Range", PURPLE), 0.8),
        Panel("To empty (h)", draw.dots("time_to_empty_s", "Time to empty", RED, 1.0 / 3600.0), 0.7),
        Panel("To full (h)", draw.dots("time_to_full_s", "Time to full", GREEN, 1.0 / 3600.0), 0.7),
        Panel(f"10 s limit ({power}W)", powers, 0.8),
        Panel("Current limits (A)", [*draw.line("current_a", "Measured current", GREY), *currents], 1.2),
        Panel("", flags, 0.15 + 0.13 * len(flags), y_names=names),
    ]


def _soc_panels(draw: _Drawing, rivals: Sequence[Line]) -> list[Panel]:
    curves: list[Line | Band] = [
        draw.band("3 sigma", "soc_low", "soc_high", 100.0, 100.0),
        *draw.line("soe", "SOE", ORANGE, 100.0),
        *draw.line("soc_display", "Displayed", GREEN, 100.0),
        *draw.line("soc", "SOC", BLUE, 100.0),
        *draw.line("reference_soc", "Reference", INK, 100.0, dashed=True),
        *rivals,
    ]
    panels = [Panel("SOC (%)", curves, 1.8)]
    if error := draw.line("soc_error", "SOC less reference", BLUE, 100.0):
        error += draw.dots("soc_error_outside", "Outside 3 sigma", RED, 100.0)
        band = draw.band("3 sigma", "soc_3_sigma", "soc_3_sigma", -100.0, 100.0)
        # The wide band of a start may leave the panel. The error never does.
        reach = 110.0 * max(draw.typical("soc_error"), draw.typical("soc_3_sigma", 90.0))
        panels.append(Panel("Error (points)", [band, *error], 1.0, (-reach, reach)))
    return panels


def _electrical_panels(draw: _Drawing, measured: str, pack: str) -> list[Panel]:
    unit, scale = ("mV", 1e3) if Pack.parse(pack).series == 1 else ("V", 1.0)
    voltages = draw.read(measured, "Measured", GREY, "stale_voltage")
    voltages += draw.line("voltage_model_v", "Model", BLUE)
    error = draw.read("voltage_error_v", "Model less measured", PURPLE, "stale_voltage", scale)
    return [
        Panel("Voltage (V)", voltages, 1.2),
        Panel(f"Error ({unit})", error, 0.6),
        Panel("Current (A)", draw.line("current_a", "Discharge current", RED), 0.9),
    ]


def _temperature_panel(draw: _Drawing, measured: str) -> Panel:
    curves = draw.read(measured, "Measured", GREY, "stale_temperature")
    curves += draw.line("surface_temperature_c", "Model surface", BLUE)
    return Panel("Temperature (°C)", curves + draw.line("core_temperature_c", "Model core", RED))


def _learned_panels(draw: _Drawing) -> list[Panel]:
    band = draw.band("3 sigma", "capacity_low_ah", "capacity_high_ah", 1.0, 1.0)
    return [
        Panel("Capacity (Ah)", [band, *draw.line("capacity_ah", "Capacity", BLUE)]),
        Panel("Current offset (A)", draw.line("current_offset_a", "Current offset", RED), 0.8),
        Panel("Resistance (%)", draw.line("resistance_scale", "Resistance", BLUE, 100.0), 0.8),
        Panel("Innovation ratio", draw.line("innovation_ratio", "Innovation ratio", PURPLE), 0.8),
    ]
