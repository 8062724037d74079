"""`cellgauge inspect`: what a log holds, and how it is read."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from estimator.errors import InputError
from hil.cli import console, options
from hil.cli.reading import reads_logs
from hil.logs import Log, ReadOptions, open_log
from hil.logs.log import DRAFT_HINT, NeedsMap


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
        try:
            _show_log(open_log(path, reading), as_json)
        except NeedsMap as error:
            if reading.signals:
                raise
            _show_draft(path, error, as_json)


def _show_draft(path: Path, error: NeedsMap, as_json: bool) -> None:
    """The draft alone goes to standard output, so that it can be saved."""
    from hil.logs.draft import draft_map

    cause, draft = str(error).removesuffix(DRAFT_HINT), draft_map(path)
    if draft is None:
        raise InputError(cause) from error
    if as_json:
        console.print_json({"log": str(path), "error": cause, "proposed_map": draft})
    else:
        console.say(draft.rstrip())
    saving = "is under proposed_map" if as_json else "is on standard output: save it with > draft.toml"
    raise InputError(f"{cause} A draft of the map {saving}.") from error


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
