"""`cellgauge convert`: any log as a canonical log."""

from pathlib import Path
from typing import Annotated

import typer

from estimator.files import check_outputs
from hil.cli import console, options
from hil.cli.reading import print_findings, reads_logs
from hil.logs import ReadOptions, open_log


@reads_logs
def command(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A cycler, vehicle or CAN log.")],
    out: Annotated[
        Path, typer.Option("--out", help="A .csv or .parquet file; .bdf.csv for the Battery Data Format.")
    ],
    as_json: options.Json = False,
    *,
    reading: ReadOptions,
) -> None:
    """Write any log as a canonical log, at its own time stamps."""
    from hil.logs import writers
    from hil.logs.summary import Summary, describe

    check_outputs([out], [path, reading.signals])
    writers.check_suffix(out)
    log, summary = open_log(path, reading), Summary()
    chunks = summary.watching(log.chunks())
    wants_bdf = ".bdf" in out.suffixes[-2:]
    writers.write_table(out, map(writers.as_bdf, chunks) if wants_bdf else chunks)
    print_findings(log)
    if as_json:
        console.print_json(describe(log, summary) | {"out": out})
    else:
        console.say(f"{out}: {summary.rows:,} rows over {summary.duration_s:,.1f} s, from {log.format}")
