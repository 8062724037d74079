"""`cellgauge run`"""

import sys
from contextlib import AbstractContextManager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from estimator.errors import InputError
from hil.cli import console, options

if TYPE_CHECKING:
    from hil.live.run import LiveRun


class Clock(StrEnum):
    HOST = "host"
    DEVICE = "device"


def _link(flag: str, help: str, **settings: Any) -> Any:
    return typer.Option(flag, help=help, rich_help_panel="The link", **settings)


def _file(flag: str, help: str) -> Any:
    return typer.Option(flag, help=help, rich_help_panel="Files", dir_okay=False, readable=False)


def _demo_defaults(context: typer.Context, asked: bool) -> bool:
    if asked:
        from hil.replay.demo import CELL, PACK

        context.default_map = {"cell": CELL, "pack": PACK}
    return asked


def command(
    cell: options.Cell,
    demo: Annotated[
        bool,
        _link(
            "--demo",
            "Listen to a simulated drive, on a CAN bus in this process. It needs no hardware and no --cell.",
            callback=_demo_defaults,
            is_eager=True,
        ),
    ] = False,
    serial: Annotated[str | None, _link("--serial", "A serial port or pyserial URL.", metavar="PORT")] = None,
    can: Annotated[
        str | None, _link("--can", "A CAN bus, as in socketcan:can0.", metavar="INTERFACE:CHANNEL")
    ] = None,
    signals: Annotated[str | None, _link("--signals", "A bundled signal map, or the path of one.")] = None,
    baud: Annotated[int | None, _link("--baud", "A serial port's speed; 115200 if not given.", min=1)] = None,
    bitrate: Annotated[int | None, _link("--bitrate", "A CAN bus's bits a second.", min=1)] = None,
    publish: Annotated[bool, _link("--publish", "Send the estimates on the link.")] = False,
    ack: Annotated[bool, _link("--ack", "Acknowledge CAN frames, as a bus of two nodes needs.")] = False,
    pack: options.Pack = "1s1p",
    dt: options.Dt = 0.1,
    clock: Annotated[
        Clock, typer.Option("--clock", help="Step on this computer's deadlines, or by the sender's stamps.")
    ] = Clock.HOST,
    soc0: options.Soc0 = None,
    soh0: options.Soh0 = None,
    ambient: options.Ambient = None,
    sleep_current: options.SleepCurrent = 0.0,
    duration: Annotated[
        float | None, options.number("--duration", (0.0, None), "Seconds to run for.")
    ] = None,
    out: Annotated[Path | None, _file("--out", "Write the estimates here, as CSV or Parquet.")] = None,
    record: Annotated[Path | None, _file("--record", "Write each step's inputs here, as CSV.")] = None,
    state: Annotated[Path | None, _file("--state", "Resume from this file, and keep it up to date.")] = None,
    json: options.Json = False,
) -> None:
    """Estimate in real time from a serial port or a CAN bus. Ctrl-C ends it."""
    try:
        from estimator.cell import load_cell
        from estimator.pack import Pack
        from hil.links.choice import choose_link
        from hil.live.run import LiveRun, Settings
        from hil.live.storage import Paths
        from hil.pipeline.reading import signal_files

        sender: AbstractContextManager[None] = nullcontext()
        if demo:
            from hil.live.sender import BUS, playing
            from hil.replay import demo as drive

            if serial or can or signals:
                raise InputError("--demo brings its own link. Leave out --serial, --can and --signals.")
            can, sender = BUS, playing(drive.under_way())
            console.note(f"The sender is simulated: {drive.PACK} of {drive.CELL} on a drive at -10 °C.")
        link = choose_link(serial, can, signals, baud=baud, bitrate=bitrate, publish=publish, ack=ack)
        paths = Paths(out, record, state)
        paths.check(inputs=[cell, serial, *signal_files(signals)])
        by_device = clock is Clock.DEVICE
        settings = Settings(
            load_cell(cell),
            Pack.parse(pack),
            dt,
            soc0,
            ambient,
            by_device,
            publish,
            duration,
            paths,
            soh0,
            sleep_current,
        )
        live = LiveRun(link, settings)
    except KeyboardInterrupt:
        console.note("stopped before the first step")
        return
    with sender:
        _run(live, json)


def _run(live: "LiveRun", json: bool) -> None:
    from hil.process import prompt_interpreter, stop_signals
    from hil.report.terminal import live_view, summary_rows

    with stop_signals() as interrupted:
        view = live_view(live.status, live.notices.unread, sys.stderr if json else sys.stdout, sys.stderr)
        with view, prompt_interpreter():
            live.run(interrupted)
        if json:
            console.print_json(live.status())
        else:
            console.table(summary_rows(live.status()))
    if failure := live.failure(interrupted=interrupted()):
        raise failure
