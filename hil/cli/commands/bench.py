"""`cellgauge bench`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import console, options

if TYPE_CHECKING:
    from hil.bench.result import Result


class Clock(StrEnum):
    LOCKSTEP = "lockstep"
    REAL = "real"


def _option(panel: str, flag: str, help: str, **settings: Any) -> Any:
    return typer.Option(flag, help=help, rich_help_panel=panel, **settings)


def _number(panel: str, flag: str, limits: tuple[float, float | None], help: str) -> Any:
    return options.number(flag, limits, help, rich_help_panel=panel)


_SCENARIO, _DEVICE, _CYCLER, _RESULTS = "The scenario", "A device under test", "A cycler", "Results"


def command(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A scenario file, or cold-drive, sensor-faults, aged-pack, capacity, ocv or pulses."
        ),
    ],
    cell: Annotated[
        str | None, _option(_SCENARIO, "--cell", "The estimator's cell; the plant keeps the scenario's.")
    ] = None,
    plant_cell: Annotated[
        str | None, _option(_SCENARIO, "--plant-cell", "Replace the scenario's cell, in the plant too.")
    ] = None,
    pack: Annotated[str | None, _option(_SCENARIO, "--pack", "Replace the scenario's pack.")] = None,
    soc0: Annotated[
        float | None, _number(_SCENARIO, "--soc0", options.FRACTION, "The battery's true starting SOC.")
    ] = None,
    ambient: Annotated[
        float | None, _number(_SCENARIO, "--ambient", options.AMBIENT_C, "Replace its ambient, in °C.")
    ] = None,
    dt: Annotated[
        float | None, _number(_SCENARIO, "--dt", options.DT_S, "Replace its time step, in s.")
    ] = None,
    seed: Annotated[int | None, _option(_SCENARIO, "--seed", "Replace its seed.", min=0)] = None,
    clock: Annotated[
        Clock | None, _option(_SCENARIO, "--clock", "By default lockstep, and real on a cycler.")
    ] = None,
    serial: Annotated[str | None, _option(_DEVICE, "--serial", "Its port or URL.", metavar="PORT")] = None,
    can: Annotated[str | None, _option(_DEVICE, "--can", "Its bus.", metavar="INTERFACE:CHANNEL")] = None,
    signals: Annotated[str | None, _option(_DEVICE, "--signals", "Its signal map.")] = None,
    baud: Annotated[
        int | None, _option(_DEVICE, "--baud", "The port's speed; 115200 if not given.", min=1)
    ] = None,
    bitrate: Annotated[int | None, _option(_DEVICE, "--bitrate", "The bus's bits a second.", min=1)] = None,
    timeout: Annotated[
        float, _number(_DEVICE, "--timeout", (0.01, None), "Seconds that it may stay silent.")
    ] = 10.0,
    reset_command: Annotated[
        str | None, _option(_DEVICE, "--reset-command", "A program that resets it, for reset faults.")
    ] = None,
    rig: Annotated[
        Path | None, _option(_CYCLER, "--rig", "The rig file: battery, limits and instruments.")
    ] = None,
    energise: Annotated[bool, _option(_CYCLER, "--energise", "Allow current through the battery.")] = False,
    junit: Annotated[Path | None, _option(_RESULTS, "--junit", "Write JUnit XML here.")] = None,
    report: Annotated[
        Path | None, _option(_RESULTS, "--report", "Write an offline HTML report here.")
    ] = None,
    record: Annotated[
        Path | None, _option(_RESULTS, "--record", "Write a log for replay and fit here.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Run a closed-loop test to a verdict, on the virtual rig unless told otherwise."""
    from hil.bench.connect import Connection
    from hil.bench.result import EXIT_CODES
    from hil.bench.session import Changes, Session
    from hil.process import prompt_interpreter, stop_signals

    session = Session(
        scenario,
        Changes(plant_cell, pack, soc0, ambient, dt, seed),
        cell,
        Connection(serial, can, signals, baud, bitrate, timeout, reset_command),
        rig,
        energise,
        None if clock is None else clock is Clock.LOCKSTEP,
        record,
    )
    with stop_signals() as interrupted:
        with prompt_interpreter():
            result = session.run([junit, report], interrupted, console.note)
        try:
            _print(result, json)
        finally:  # A terminal that has been closed must not cost the files
            _write(result, junit, report)
    raise typer.Exit(EXIT_CODES[result.verdict])


def _print(result: "Result", json: bool) -> None:
    if json:
        console.print_json(result.summary())
    else:
        console.table(result.facts())
        if result.scores:
            console.say("")
            console.table(result.check_rows(), result.CHECK_HEADER)
        console.say(f"\n{result.title}: {result.name}, {result.tally}")
    for note in result.notes:
        console.note(f"note: {note}")
    if result.reason:
        console.note(f"{result.verdict}: {result.reason}")


def _write(result: "Result", junit: Path | None, report: Path | None) -> None:
    if junit:
        from hil.bench.junit import write_junit

        write_junit(result, junit)
    if report:
        from hil.report.bench import write_bench_report

        write_bench_report(result, report)
