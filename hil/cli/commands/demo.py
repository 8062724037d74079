"""`cellgauge demo`: a simulated cold drive, and a report to look at."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from estimator.files import check_outputs
from hil.cli import console, options, replaying
from hil.cli.provenance import as_typed


def command(
    report: Annotated[Path, typer.Option("--report", help="Where to write the report.")] = Path(
        "cellgauge-demo.html"
    ),
    show: Annotated[bool, typer.Option("--open", help="Open the report in a browser.")] = False,
    as_json: options.Json = False,
) -> None:
    """Estimate a simulated cold drive from a wrong start, and write a report. Needs no hardware."""
    console.note("Replaying a simulated cold drive.")
    from hil.replay import demo
    from hil.report.replay import demo_page
    from hil.report.replay_text import sentence

    check_outputs([report], [demo.log_path()])
    result = demo.run_demo()
    demo_page(result).write(report)
    if as_json:
        console.print_json(result.summary.model_dump() | {"report": report})
    else:
        console.say(textwrap.fill(" ".join(map(sentence, demo.STORY)), 100) + "\n")
        replaying.print_summary(result.summary)
        console.say(f"\nOpen the report: {report.resolve().as_uri()}")
        pack = ("--cell", demo.CELL, "--pack", demo.PACK)
        console.say("Replay its log, or put one of your own in its place:")
        console.say("  " + as_typed("replay", demo.log_path(), *pack, "--report", "drive.html"))
        console.say("Watch the live loop for ten seconds:")
        console.say("  " + as_typed("run", "--demo", "--duration", "10"))
    if show:
        typer.launch(str(report))
