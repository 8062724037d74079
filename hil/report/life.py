"""The report of `cellgauge life`, and the table that it shares with the terminal."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hil.report.page import Page
from hil.report.plots import Line, Panel, stacked, time_plot
from hil.studies.life.calibration import Calibration
from hil.studies.life.duty import ACTIVITIES, SECONDS_PER_DAY
from hil.studies.life.projection import Projection
from hil.studies.life.study import DISCLAIMER, Life
from hil.studies.stretches import STEP_S

HEADER = (
    "Duty",
    "Start SOC",
    "A day",
    "Capacity lost",
    "Resistance",
    "Years to 80 %",
    "µAh per Ah",
    *map(str.title, ACTIVITIES),
)


def duty_rows(life: Life) -> list[list[str]]:
    """A row under `HEADER` for each duty."""
    return [_row(projection, life.resistance_growth(projection)[-1]) for projection in life.projections]


def describe_period(life: Life) -> str:
    """How the logs were repeated."""
    use = life.use
    then = "it starts again at once" if use.per_day is None else "the cell rests"
    return f"Each period is the log, then its net charge put back at {use.charge_c_rate:g}C; then {then}."


def describe_calendar(life: Life) -> str:
    """The calendar ageing that the projection assumes."""
    rates = life.rates
    if rates.calendar == 0.0:
        return "Calendar ageing: none. The cell ages only in use."
    if rates.calendar == rates.cycling:
        return "Calendar ageing: the film grows at rest by the same law and rate as in use."
    return f"Calendar ageing: the film grows at rest at {rates.calendar:.3g} times the set's rate."


def calibrations(life: Life) -> Iterator[tuple[str, Calibration, str]]:
    """Each fit, with its title, and a text that gives the rate and how to keep it."""
    at_rest = f"calendar_rate_scale = {life.rates.calendar:.3g}"
    in_use = f"sei_rate_scale = {life.rates.cycling:.3g} and {at_rest}"
    for title, rate, fit, keys in (
        ("Calendar calibration", "rate at rest", life.calendar_calibration, at_rest),
        ("Calibration", "rate", life.calibration, in_use),
    ):
        if fit:
            text = (
                f"Calibrated to {len(fit.age)} capacities with an RMSE of {fit.rmse_ah:.2g} Ah: "
                f"the {rate} is {fit.rate_scale:.3g} ± {fit.rate_scale_sigma:.2g} times the set's. "
                f"To keep it, put {keys} under [life] in the cell file."
            )
            yield title, fit, text


def write_life_report(life: Life, path: Path) -> None:
    """One offline page."""
    years = life.projections[0].years[-1]
    page = Page("Life projection", f"{life.cell.name}, with the {life.parameter_set} parameter set")
    for each in life.projections:
        page.headline(
            each.duty.name, f"{100 * each.capacity_losses[-1]:.1f} %", f"lost in {years:g} years, projected"
        )
    page.note(f"{DISCLAIMER} {describe_calendar(life)}")
    for warning in life.warnings:
        page.warn(warning)
    caption = f"{describe_period(life)} The last three columns share out the lithium lost."
    page.table("Duties", HEADER, duty_rows(life), caption)
    fade = [Line(each.duty.name, each.years, 100 * (1 - each.capacity_losses)) for each in life.projections]
    film = [Line(each.duty.name, each.years, 100 * life.resistance_growth(each)) for each in life.projections]
    projected = [Panel("Capacity (% of new)", fade, height=2), Panel("Resistance added (%)", film)]
    page.figure("Projected capacity and resistance", stacked(projected, "Years"))
    for title, fit, description in calibrations(life):
        curves = [
            Line("Model", fit.age, fit.fitted_ah, dots=True),
            Line("Measured", fit.age, fit.measured_ah, dots=True),
        ]
        figure = stacked([Panel("Capacity (Ah)", curves, 1.5)], fit.clock.replace("_", " ").capitalize())
        page.figure(title, figure, description)
    labels = {"c_rate": "Discharge (C)", "soc": "SOC", "temperature_c": "Cell (°C)"}
    duties = [each.duty for each in life.projections]
    panels = [
        Panel(
            label,
            [Line(duty.name, np.arange(len(duty.c_rate)) * STEP_S, getattr(duty, name)) for duty in duties],
        )
        for name, label in labels.items()
    ]
    page.figure("One period, on a new cell", time_plot(panels))
    page.write(path)


def _row(projection: Projection, resistance_growth: float) -> list[str]:
    end_of_life, per_ah = projection.years_to_end_of_life, projection.lithium_loss_uah_per_ah
    return [
        projection.duty.name,
        f"{projection.duty.soc0:.2f}",
        f"{SECONDS_PER_DAY / projection.duty.period_s:.3g}",
        f"{100 * projection.capacity_losses[-1]:.1f} %",
        f"+{100 * resistance_growth:.0f} %",
        f">{projection.years[-1]:g}" if math.isnan(end_of_life) else f"{end_of_life:.1f}",
        "-" if math.isnan(per_ah) else f"{per_ah:.3g}",
        *(f"{100 * projection.shares[name]:.0f} %" for name in ACTIVITIES),
    ]
