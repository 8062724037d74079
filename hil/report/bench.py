"""The HTML reports of a bench run, and of a suite."""

import math
from dataclasses import replace

import numpy as np

from estimator.arrays import Floats
from estimator.flags import Flag
from hil.bench.checks import Error, Value
from hil.bench.result import TITLES, Result
from hil.bench.scoring import delivered_later
from hil.bench.suite import Series, Suite
from hil.report import bench_text
from hil.report.page import Page, Tone
from hil.report.plots import BLUE, GREY, INK, ORANGE, RED, Band, Line, Panel, stacked, time_plot

_MOST_SPREADS = 6
_FRACTIONS = ("soc", "soc_sigma", "soc_min", "soc_max", "soc_display", "soe")


def run_page(result: Result) -> Page:
    page = Page(f"Bench: {result.name}", result.scenario.description)
    _headlines(page, result)
    for line in [*result.reason.splitlines(), *result.warnings]:
        page.warn(line)
    for note in result.notes:
        page.note(note)
    if result.scores:
        rows = sorted(_in_points(result).check_rows(), key=lambda row: row[0] != "FAIL")
        page.table("Checks", result.CHECK_HEADER, rows)
    if result.trace.rows:
        truth = "measured by the instruments, and counted" if result.instruments else "as recorded"
        caption = f"The truth is {'that of the simulated plant' if result.simulated else truth}."
        page.figure("The device", time_plot(_device_panels(result), result.start_unix_s), caption)
        page.figure("The battery", time_plot(_battery_panels(result), result.start_unix_s))
    _facts(page, "The run", result.facts())
    if result.instruments:
        header = [key.capitalize() for key in result.instruments[0]]
        page.table("Instruments", header, [list(each.values()) for each in result.instruments])
    return page


def suite_page(suite: Suite) -> Page:
    page = Page("Bench: " + ", ".join(series.name for series in suite.series))
    page.headline("Verdict", suite.title, suite.tally, _tone(suite.verdict))
    for series in (replace(each, runs=list(map(_in_points, each.runs))) for each in suite.series):
        several, run = len(series.runs) > 1, series.worst
        if len(suite.series) > 1:
            page.headline(series.name, TITLES[series.verdict], series.tally, _tone(series.verdict))
        elif several:
            page.headline("Worst seed", str(run.scenario.seed), series.tally)
        caption = f"{run.scenario.description} Rig: {run.rig}. Device: {run.device}."
        if several:
            page.table(series.name, series.HEADER, series.rows(), f"{caption} Its worst seed: {series.rerun}")
            page.figure(f"{series.name}, seed by seed", stacked(_spread_panels(series), "Seed"))
        else:
            page.table(series.name, run.CHECK_HEADER, run.check_rows(), caption)
    for remark in bench_text.remarks(suite):
        (page.note if ": note: " in remark else page.warn)(remark.replace(": note: ", ": ", 1))
    _facts(page, "The suite", suite.origin.facts())
    return page


def _in_points(result: Result) -> Result:
    """With the checks on a SOC in the unit of the page's headlines and plots."""
    scores = list(result.scores)
    for at, check in enumerate(result.scenario.checks):
        error = isinstance(check, Error) and check.estimate in _FRACTIONS and not check.relative
        if error or (isinstance(check, Value) and check.quantity in _FRACTIONS):
            low, high = (None if limit is None else 100.0 * limit for limit in (check.min, check.max))
            name = f"{check.name} ({'points' if error else '%'})"
            scores[at] = replace(scores[at], name=name, value=100.0 * scores[at].value, min=low, max=high)
    return replace(result, scores=scores)


def _tone(verdict: str) -> Tone:
    return "good" if verdict == "pass" else "bad"


def _facts(page: Page, title: str, facts: list[tuple[str, str]]) -> None:
    page.table(title, (), [(label[0].upper() + label[1:], text) for label, text in facts])


def _spread_panels(series: Series) -> list[Panel]:
    """The checks that differ between seeds, with those that fail first."""
    seeds = [run.scenario.seed for run in series.runs]
    varied = [(at, each) for at, each in enumerate(series.spreads()) if each.lowest < each.highest]
    panels = []
    for at, spread in sorted(varied, key=lambda pair: not pair[1].failed)[:_MOST_SPREADS]:
        values = np.array([run.scores[at].value for run in series.runs])
        failed = np.array([run.scores[at].outcome == "fail" for run in series.runs])
        lines = [
            Line(f"{spread.name}: {outcome}", seeds, np.where(shown, values, math.nan), colour, dots=True)
            for outcome, shown, colour in (("passed", ~failed, BLUE), ("failed", failed, RED))
        ]
        for limit in (spread.min, spread.max):
            if limit is not None:
                lines.append(Line("Limit", [seeds[0], seeds[-1]], [limit, limit], INK, dashed=True))
        panels.append(Panel("Measured", lines, 0.8))
    return panels


def _headlines(page: Page, result: Result) -> None:
    page.headline("Verdict", result.title, result.tally, _tone(result.verdict))
    accuracy = result.accuracy
    if np.isfinite((errors := accuracy.soc_error)["rms"]):
        page.headline(
            "SOC error, RMS", f"{100 * errors['rms']:.2f} points", f"{100 * errors['max']:.2f} at most"
        )
    if np.isfinite(accuracy.outside_3_sigma):
        page.headline("Outside 3 sigma", f"{100 * accuracy.outside_3_sigma:.1f} %", "of the time")
    if accuracy.soc_missing > 0.0:
        page.headline("No SOC", f"{100 * accuracy.soc_missing:.1f} %", "of the time")
    if latency := accuracy.latency_s:
        page.headline(
            "Latency, median", f"{1e3 * latency['median']:.2f} ms", f"{1e3 * latency['max']:.2f} at most"
        )
    if result.outputs_off is not None:
        off = result.outputs_off
        page.headline("Outputs", "Off" if off else "MAY BE ON", tone="good" if off else "bad")


def _device_panels(result: Result) -> list[Panel]:
    trace, time_s = result.trace, result.trace.time_s
    true, soc, sigma, reference = (
        100.0 * trace.column(*place)
        for place in (("truth", "soc"), ("estimate", "soc"), ("estimate", "soc_sigma"), ("reference", "soc"))
    )
    socs = [Line("Device", time_s, soc, BLUE), Line("Truth", time_s, true, INK, dashed=True)]
    errors = [Line("Device", time_s, soc - true, BLUE)]
    latency = []
    if result.accuracy.latency_s:
        socs.append(Line("Python reference", time_s, reference, ORANGE, dashed=True))
        errors.append(Line("Python reference", time_s, reference - true, ORANGE, dashed=True))
        latency = [Line("Latency", time_s, 1e3 * trace.column("bench", "latency_s"))]
    # Every error is in sight. Only the band may leave the panel, as its start would flatten the rest.
    sizes = np.abs(np.concatenate([soc - true, reference - true if latency else []]))
    usual_band = 3.0 * np.median(np.append(sigma[np.isfinite(sigma)], 0.0))
    reach = 1.2 * float(sizes[np.isfinite(sizes)].max(initial=max(usual_band, 0.1)))
    band = [Band("3 sigma", time_s, -3.0 * sigma, 3.0 * sigma)] if np.isfinite(soc - true).any() else []
    usable = [
        Line("Device", time_s, trace.column("estimate", "usable_wh"), BLUE),
        Line("Delivered before the next cut-off", time_s, delivered_later(trace, "delivered_wh"), INK, True),
    ]
    limits = [
        Line("Discharge", time_s, trace.column("estimate", "discharge_power_w"), BLUE),
        Line("Charge", time_s, trace.column("estimate", "charge_power_w"), RED),
    ]
    learned_ah, sigma_ah = (trace.column("estimate", name) for name in ("capacity_ah", "capacity_sigma_ah"))
    capacity: list[Line | Band] = [
        Band("3 sigma", time_s, learned_ah - 3.0 * sigma_ah, learned_ah + 3.0 * sigma_ah),
        Line("Device", time_s, learned_ah, BLUE),
        Line("Truth", time_s, trace.column("truth", "capacity_ah"), INK, dashed=True),
    ]
    return [
        Panel("SOC (%)", socs, 1.3),
        Panel("SOC error (points)", [*band, *errors], y_range=(-reach, reach)),
        Panel("Usable (Wh)", usable),
        Panel("Capacity (Ah)", capacity if np.isfinite(learned_ah).any() else [], 0.8),
        Panel("Latency (ms)", latency, 0.6),
        Panel("Power limits (W)", limits),
        *_events(result),
    ]


def _events(result: Result) -> list[Panel]:
    """A row for each fault that was injected, and for each flag that the device raised."""
    trace = result.trace
    faults: dict[str, list[Floats]] = {}
    for fault in result.scenario.faults:
        rows = fault.rows(result.scenario.dt_s)
        label = fault.name or " ".join(filter(None, (fault.kind, fault.signal)))
        faults.setdefault(label, []).append(trace.time_s[rows.start : rows.stop])
    events = [(f"fault: {label}", np.concatenate(times_s), RED) for label, times_s in faults.items()]
    for name, flag in Flag.__members__.items():
        events.append((name.lower(), trace.time_s[trace.flagged(flag)], BLUE))
    shown = [event for event in reversed(events) if len(event[1])]
    lines = [
        Line(label, time_s, np.full(len(time_s), row), colour, dots=True)
        for row, (label, time_s, colour) in enumerate(shown)
    ]
    return [Panel("", lines, 0.2 + 0.13 * len(lines), y_names=[line.name for line in lines])] if lines else []


def _around(true: Floats, sent: Floats) -> tuple[float, float] | None:
    """A range for the truth and ordinary readings, which spikes may leave."""
    if not len(true := true[np.isfinite(true)]):
        return None
    usual = np.nanpercentile(np.append(sent, true[0]), [1, 99])
    low, high = min(true.min(), usual[0]), max(true.max(), usual[1])
    margin = 0.1 * (high - low) or 1.0
    return low - margin, high + margin


def _battery_panels(result: Result) -> list[Panel]:
    trace, time_s = result.trace, result.trace.time_s
    labels = {"current_a": "Current (A)", "voltage_v": "Voltage (V)", "temperature_c": "Temperature (°C)"}
    panels = [
        Panel(
            label,
            [
                Line("Sent to the device", time_s, trace.column("sample", name), GREY),
                Line("Truth", time_s, trace.column("truth", name), BLUE),
            ],
            y_range=_around(trace.column("truth", name), trace.column("sample", name)),
        )
        for name, label in labels.items()
    ]
    lowest, highest = (trace.column("truth", name) for name in ("cell_min_v", "cell_max_v"))
    if (lowest < highest).any():
        cells = [Line("Highest", time_s, highest, BLUE), Line("Lowest", time_s, lowest, RED)]
        panels.append(Panel("Cell voltage (V)", cells))
    return panels
