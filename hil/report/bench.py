"""The HTML report of a bench run."""

from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.flags import Flag
from hil.bench.result import Result
from hil.bench.scoring import delivered_later
from hil.report.page import Page
from hil.report.plots import BLUE, GREY, INK, ORANGE, RED, Band, Line, Panel, time_plot


def write_bench_report(result: Result, path: Path) -> None:
    page = Page(f"Bench: {result.name}", result.scenario.description)
    _headlines(page, result)
    for line in result.reason.splitlines():
        page.warn(line)
    for note in result.notes:
        page.note(note)
    if result.scores:
        page.table("Checks", result.CHECK_HEADER, result.check_rows())
    if result.trace.rows:
        truth = "the simulated plant's" if result.simulated else "measured by the instruments, and counted"
        page.figure("The device", time_plot(_device_panels(result)), f"The truth is {truth}.")
        page.figure("The battery", time_plot(_battery_panels(result)))
    page.table("The run", (), [(label[0].upper() + label[1:], text) for label, text in result.facts()])
    page.write(path)


def _headlines(page: Page, result: Result) -> None:
    page.headline("Verdict", result.title, result.tally, "good" if result.verdict == "pass" else "bad")
    errors = result.soc_errors("truth")
    if np.isfinite(errors["rms"]):
        page.headline(
            "SOC error, RMS", f"{100 * errors['rms']:.2f} points", f"{100 * errors['max']:.2f} at most"
        )
    if latency := result.latency_s():
        page.headline(
            "Latency, median", f"{1e3 * latency['median']:.1f} ms", f"{1e3 * latency['max']:.1f} at most"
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
    errors: list[Line | Band] = [
        Band("3 sigma", time_s, -3.0 * sigma, 3.0 * sigma),
        Line("Device", time_s, soc - true, BLUE),
    ]
    usable = [
        Line("Device", time_s, trace.column("estimate", "usable_wh"), BLUE),
        Line(
            "Delivered before the next cut-off",
            time_s,
            delivered_later(trace, "delivered_wh"),
            INK,
            dashed=True,
        ),
    ]
    # The first sigma after a start would flatten the rest.
    reach = 1.3 * float(np.nanmax([*np.abs(soc - true), 3.0 * np.nanmedian(np.append(sigma, 0.0)), 0.1]))
    outside = []
    if result.latency_s():
        errors.append(Line("Python reference", time_s, reference - true, ORANGE, dashed=True))
        outside = [
            Panel("Latency (ms)", [Line("Latency", time_s, 1e3 * trace.column("bench", "latency_s"))], 0.6)
        ]
    return [
        Panel(
            "SOC (%)", [Line("Device", time_s, soc, BLUE), Line("Truth", time_s, true, INK, dashed=True)], 1.3
        ),
        Panel("SOC error (points)", errors, y_range=(-reach, reach)),
        Panel("Usable (Wh)", [line for line in usable if np.isfinite(line.y).any()]),
        *outside,
        *_events(result),
    ]


def _events(result: Result) -> list[Panel]:
    """A row for each fault that was injected, and for each flag that the device raised."""
    trace = result.trace
    events = []
    for fault in result.scenario.faults:
        rows = fault.rows(result.scenario.dt_s)
        label = fault.name or " ".join(filter(None, (fault.kind, fault.signal)))
        events.append((f"fault: {label}", trace.time_s[rows.start : rows.stop], RED))
    for name, flag in Flag.__members__.items():
        events.append((name.lower(), trace.time_s[trace.flagged(flag)], BLUE))
    shown = [event for event in reversed(events) if len(event[1])]
    lines = [
        Line(label, time_s, np.full(len(time_s), row), colour, dots=True)
        for row, (label, time_s, colour) in enumerate(shown)
    ]
    return [Panel("", lines, 0.2 + 0.13 * len(lines), y_names=[line.name for line in lines])] if lines else []


def _around(true: Floats, sent: Floats) -> tuple[float, float]:
    """A range for the truth and ordinary readings, which spikes may leave."""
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
