"""`cellgauge emulate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import console, options


class Trouble(StrEnum):
    SILENT = "silent"
    GARBLED = "garbled"
    FROZEN = "frozen"
    STUCK_ON = "stuck-on"
    OVERHEAT = "overheat"


class ProbeTrouble(StrEnum):
    OPEN = "open"
    ZERO = "zero"
    FROZEN = "frozen"


def command(
    out: Annotated[Path, typer.Option("--out", help="Write the rig file for 'bench --rig' here.")],
    scenario: Annotated[str, typer.Argument(help="The scenario whose plant is the battery.")] = "cold-drive",
    instrument: Annotated[
        list[str] | None,
        typer.Option(
            "--instrument", help="A profile; repeat it for a load and a supply. Default: keysight-n7900."
        ),
    ] = None,
    plant_cell: Annotated[
        str | None, typer.Option("--plant-cell", help="Replace the scenario's cell.")
    ] = None,
    soc0: options.Soc0 = None,
    ambient: options.Ambient = None,
    pty: Annotated[bool, typer.Option("--pty", help="Use pseudo-terminals, not loopback sockets.")] = False,
    delay: Annotated[float, options.number("--delay", (0.0, 60.0), "Seconds before each reply.")] = 0.01,
    odd_replies: Annotated[
        float, options.number("--odd-replies", options.FRACTION, "Share of spoilt readings.")
    ] = 0.0005,
    trouble: Annotated[
        Trouble | None, typer.Option("--trouble", help="What goes wrong once current has flowed for a while.")
    ] = None,
    probe_trouble: Annotated[
        ProbeTrouble | None, typer.Option("--probe-trouble", help="The same for the thermometer.")
    ] = None,
    trouble_after: Annotated[
        float, options.number("--trouble-after", (0.0, None), "That while, in seconds.")
    ] = 10.0,
) -> None:
    """Emulate a cycler and its battery, to rehearse 'bench --rig'. Ctrl-C ends it."""
    from hil.bench.emulator.rehearsal import Rehearsal
    from hil.bench.session import Changes
    from hil.process import stop_signals

    rehearsal = Rehearsal(
        scenario, Changes(plant_cell, soc0=soc0, ambient_c=ambient), instrument, delay, odd_replies
    )
    with stop_signals() as interrupted, rehearsal.serving(out, pty) as rig:
        for address in rig.instruments:
            console.note(f"emulating {address.profile} at {address.resource}")
        console.note(f"ready. In another terminal: cellgauge bench {scenario} --rig {out} --energise")
        troubles = [trouble and trouble.value, probe_trouble and f"probe-{probe_trouble.value}"]
        rehearsal.narrate(interrupted, console.note, list(filter(None, troubles)), trouble_after)
