"""`cellgauge range`: how far a pack takes a vehicle."""

from dataclasses import asdict
from enum import StrEnum
from typing import Annotated, Any

import typer

from estimator.errors import InputError
from estimator.files import check_outputs
from hil.cli import console, options

_COLDEST_C, _HOTTEST_C = options.AMBIENT_C
_A_DAY_MIN = (0.0, 1440.0)
_SIMPLIFY = "Simplifications"


class Control(StrEnum):
    POWER = "power"
    CURRENT = "current"


def _simplification(flag: str, help: str, **settings: Any) -> Any:
    return typer.Option(flag, help=help, rich_help_panel=_SIMPLIFY, **settings)


def command(
    cell: options.Cell,
    pack: options.Pack,
    cycle: Annotated[str, typer.Option(help="A table of time and speed, or the bundled cycle.")] = "mixed",
    ambient: Annotated[
        list[str] | None,
        typer.Option(metavar="T", help="In °C; default 25. For a sweep, repeat it or list them: -20,0,25."),
    ] = None,
    vehicle: Annotated[str, typer.Option(help="A bundled vehicle or a vehicle file.")] = "compact-ev",
    soc0: Annotated[
        float | None, options.number("--soc0", options.FRACTION, "Starting SOC, in place of the vehicle's.")
    ] = None,
    end_soc: Annotated[
        float | None, options.number("--end-soc", options.FRACTION, "Last SOC, in place of the vehicle's.")
    ] = None,
    sun: Annotated[float, options.number("--sun", (0.0, 1500.0), "Sunshine on the glass, in W/m².")] = 0.0,
    cabin_minutes: Annotated[
        float,
        options.number("--precondition-cabin", _A_DAY_MIN, "Minutes of heating or cooling from the grid."),
    ] = 0.0,
    battery_minutes: Annotated[
        float,
        options.number("--precondition-battery", _A_DAY_MIN, "Minutes of warming the cells from the grid."),
    ] = 0.0,
    no_self_heating: Annotated[
        bool, _simplification("--no-self-heating", "Hold the cells at ambient.")
    ] = False,
    no_cabin: Annotated[bool, _simplification("--no-cabin", "No heating or cooling.")] = False,
    rc: Annotated[int, _simplification("--rc", "RC branches: 0, 1 or 2.", min=0, max=2)] = 2,
    control: Annotated[
        Control, _simplification("--control", "'current' draws the power over the nominal voltage.")
    ] = Control.POWER,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a vehicle's range, and where the energy goes, at one or several ambients."""
    from estimator.cell import load_cell
    from estimator.pack import Pack
    from hil.plant.vehicle.cycle_file import load_cycle
    from hil.plant.vehicle.file import load_vehicle
    from hil.studies.range.case import ORDERS, Case
    from hil.studies.range.result import summarise, trip_warnings
    from hil.studies.range.tables import describe, result_tables
    from hil.studies.range.trip import drive

    check_outputs([report], [cell, cycle, vehicle])
    ambients_c = _ambients(ambient or ["25"])
    car = load_vehicle(vehicle)
    if no_cabin:
        car = car.model_copy(update={"cabin": None})
    parts = load_cell(cell), Pack.parse(pack), car, load_cycle(cycle)
    cases = [
        Case(
            *parts,
            ambient_c=ambient_c,
            start_soc=car.battery.start_soc if soc0 is None else soc0,
            end_soc=car.battery.end_soc if end_soc is None else end_soc,
            sun_w_m2=sun,
            precondition_cabin_s=60.0 * cabin_minutes,
            precondition_battery_s=60.0 * battery_minutes,
            self_heating=not no_self_heating,
            order=ORDERS[rc],
            control=control.value,
        )
        for ambient_c in ambients_c
    ]
    trips = [drive(case) for case in cases]
    results = [summarise(trip) for trip in trips]
    warnings = list(
        dict.fromkeys(text for pair in zip(trips, results, strict=True) for text in trip_warnings(*pair))
    )
    for warning in warnings:
        console.warn(warning)
    if report is not None:
        from hil.report.range import range_page

        range_page(trips, results, warnings).write(report)
        console.note(f"wrote {report}")
    if as_json:
        sweep = [asdict(result) for result in results]
        console.print_json({"case": describe(cases[0]), **sweep[0], "sweep": sweep, "warnings": warnings})
        return
    console.say(describe(cases[0]))
    rows: list[list[str]] = []
    for table in result_tables(results):
        rows += [[""] * (1 + len(results)), [table.title, *table.header], *table.rows]
    console.table(rows)


def _ambients(texts: list[str]) -> list[float]:
    ambients_c = []
    for word in ",".join(texts).split(","):
        try:
            ambient_c = float(word)
        except ValueError:
            raise InputError(f"--ambient: '{word}' is not a number. Give °C, as in -20,0,25.") from None
        if not _COLDEST_C <= ambient_c <= _HOTTEST_C:
            raise InputError(f"--ambient: {word} is not from {_COLDEST_C:g} to {_HOTTEST_C:g}. Give °C.")
        ambients_c.append(ambient_c)
    return list(dict.fromkeys(ambients_c))
