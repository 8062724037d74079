"""`cellgauge bench`."""

import queue
import sys
from collections.abc import Iterator
from contextlib import ExitStack, nullcontext, redirect_stdout, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.api.listener import listening
from hil.cli import console, options


class Clock(StrEnum):
    LOCKSTEP = "lockstep"
    REAL = "real"


def _option(panel: str, flag: str, help: str, **settings: Any) -> Any:
    return typer.Option(flag, help=help, rich_help_panel=panel, **settings)


def _number(panel: str, flag: str, limits: tuple[float, float | None], help: str) -> Any:
    return options.number(flag, limits, help, rich_help_panel=panel)


_SCENARIO, _DEVICE, _CYCLER, _RESULTS = "The scenario", "A device under test", "A cycler", "Results"
_SUITE = "A suite"


def command(
    scenarios: Annotated[
        list[str],
        typer.Argument(
            metavar="SCENARIO...",
            help="Scenario files, or cold-drive, sensor-faults, protection, aged-pack, aged-pybamm, "
            "recorded, capacity, ocv or pulses.",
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
    seed: Annotated[int | None, _option(_SCENARIO, "--seed", "Replace its seed.")] = None,
    overrides: Annotated[
        list[str] | None,
        _option(_SCENARIO, "--set", "Replace any value, as in plant.capacity=0.9.", metavar="KEY=VALUE"),
    ] = None,
    log: Annotated[Path | None, _option(_SCENARIO, "--log", "A recorded log, in place of the rig.")] = None,
    clock: Annotated[
        Clock | None, _option(_SCENARIO, "--clock", "By default lockstep, and real on a cycler.")
    ] = None,
    seeds: Annotated[
        int | None, _option(_SUITE, "--seeds", "Run each scenario with this many seeds.")
    ] = None,
    jobs: Annotated[int, _option(_SUITE, "--jobs", "Runs to make at once.")] = 1,
    scheduler: Annotated[
        str | None, _option(_SUITE, "--scheduler", "Run on this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    device: Annotated[
        str | None, _option(_DEVICE, "--device", "A Python class with a method step.", metavar="FILE.py:NAME")
    ] = None,
    serial: Annotated[str | None, _option(_DEVICE, "--serial", "Its port or URL.", metavar="PORT")] = None,
    can: Annotated[str | None, _option(_DEVICE, "--can", "Its bus.", metavar="INTERFACE:CHANNEL")] = None,
    signals: Annotated[str | None, _option(_DEVICE, "--signals", "Its signal map.")] = None,
    baud: Annotated[int | None, _option(_DEVICE, "--baud", "The port's speed; 115200 if not given.")] = None,
    bitrate: Annotated[int | None, _option(_DEVICE, "--bitrate", "The bus's bits a second.")] = None,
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
    estimates: Annotated[
        Path | None, _option(_RESULTS, "--estimates", "Write the device's answers beside the truth here.")
    ] = None,
    labels: Annotated[
        list[str] | None,
        _option(_RESULTS, "--label", "Keep this with them, as in serial=A-1042.", metavar="KEY=VALUE"),
    ] = None,
    json: options.Json = False,
) -> None:
    """Run closed-loop tests to a verdict, on the virtual rig unless told otherwise."""
    from hil.api.bench import Interrupted, bench
    from hil.bench.result import EXIT_CODES
    from hil.process import stop_signals
    from hil.report import bench_text
    from hil.report.terminal import live_view

    given: dict[str, Any] = {"cell": cell, "plant_cell": plant_cell, "pack": pack, "soc0": soc0, "dt": dt}
    given |= {"ambient": ambient, "seed": seed, "set": overrides, "log": log, "clock": clock}
    given |= {"seeds": seeds, "jobs": jobs, "scheduler": scheduler, "rig": rig, "energise": energise}
    given |= {"serial": serial, "can": can, "signals": signals, "baud": baud, "bitrate": bitrate}
    given |= {"timeout": timeout, "reset_command": reset_command, "label": labels}
    given |= {"junit": junit, "report": report, "record": record, "estimates": estimates}
    screen = _Screen()
    view = live_view(
        lambda: screen.status,
        screen.notices,
        sys.stderr,
        sys.stderr,
        bench_text.live_panel,
        bench_text.live_line,
    )
    # A wait for a cluster's workers would not look up from it to see a request to stop.
    with nullcontext(lambda: False) if scheduler else stop_signals() as interrupted:
        with ExitStack() as stack:
            stack.enter_context(redirect_stdout(sys.stderr))  # A Python device may print
            if jobs == 1 and not scheduler:
                stack.enter_context(view)
                stack.enter_context(listening(screen))
            try:
                one = scenarios[0] if len(scenarios) == 1 else scenarios
                result = bench(one, device, watch=screen.show, stop=interrupted, **given)
            except Interrupted as stopped:
                result = stopped.result
        if json:
            console.print_json(result.summary)
        else:
            for line in bench_text.lines(result._found):
                console.say(line)
        with suppress(OSError):  # A closed terminal must not change the exit code
            for line in bench_text.remarks(result._found):
                console.note(line)
    raise typer.Exit(EXIT_CODES[result.verdict])


class _Screen(console.Terminal):
    """Holds what the live view is to show, so that a slow terminal never holds up the bench."""

    def __init__(self) -> None:
        self.status: dict[str, Any] = {}
        self._notices: queue.SimpleQueue[str] = queue.SimpleQueue()

    def show(self, status: dict[str, Any]) -> None:
        self.status = status

    def note(self, text: str) -> None:
        self._notices.put(text)

    def notices(self) -> Iterator[str]:
        while not self._notices.empty():
            yield self._notices.get()
