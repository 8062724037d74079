"""`cellgauge inspect`: what a log holds, and how it is read."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from estimator.errors import InputError
from hil.cli import console, options
from hil.cli.reading import reads_logs
from hil.logs import Log, ReadOptions, open_log


@reads_logs
def command(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A cycler, vehicle or CAN log, or a spectrum.")],
    dbc: Annotated[
        Path | None, typer.Option("--dbc", help="For a CAN log: propose a signal map from this DBC.")
    ] = None,
    as_json: options.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Show what was recognised, assumed and dropped in a log."""
    from hil.logs import can, spectra
    from hil.logs.streams import read_head

    if can.recognise(read_head(path), path):
        description = can.describe(path, reading, dbc)
        if as_json:
            console.print_json(description)
        else:
            console.say("\n".join(can.render(description)))
    elif dbc:
        raise InputError(f"{path}: --dbc is for CAN logs, and this is not one. Leave it out.")
    elif spectra.is_spectrum(path):
        _show_spectrum(spectra.describe(spectra.read_spectrum(path)), as_json)
    else:
        _show_log(open_log(path, reading), as_json)


def _show_spectrum(description: dict[str, object], as_json: bool) -> None:
    if as_json:
        console.print_json(description)
    else:
        console.table((name, value) for name, value in description.items() if value is not None)


def _show_log(log: Log, as_json: bool) -> None:
    from hil.logs.summary import Summary, describe

    summary = Summary()
    for chunk in log.chunks():
        summary.add(chunk)
    if as_json:
        console.print_json(describe(log, summary))
        return
    console.say(f"{log.path}: {log.format}, {summary.rows:,} rows over {summary.duration_s:,.1f} s")
    if log.start_unix_s is not None:
        console.say(f"starts: {datetime.fromtimestamp(log.start_unix_s, UTC):%Y-%m-%d %H:%M:%S}")
    console.say(f"longest gap: {summary.longest_gap_s:,.6g} s")
    console.say(f"net discharge: {summary.net_ah:.5g} Ah, by trapezoids over every interval, gaps included")
    _show_findings(log)
    console.say("")
    ranges = {
        name: [f"{end:.10g}" if name == "time_s" else f"{end:.6g}" for end in ends]
        for name, ends in summary.ranges.items()
    }
    console.table(
        ([name, f"{count:,}", *ranges.get(name, ["", ""])] for name, count in summary.readings.items()),
        header=("column", "readings", "min", "max"),
    )


def _show_findings(log: Log) -> None:
    findings = log.findings
    notes = {
        "recognised": findings.recognised,
        "assumed": findings.assumed,
        "dropped": [f"{what}: {count:,}" for what, count in (+findings.dropped).items()],
        "repaired": [f"{what}: {count:,}" for what, count in (+findings.repaired).items()],
        "warning": findings.warnings,
    }
    for kind, texts in notes.items():
        for text in texts:
            console.say(f"{kind}: {text}")
