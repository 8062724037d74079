"""`cellgauge replay`: estimates from one log, or from many."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from estimator.errors import OutputError
from estimator.files import check_outputs
from hil.api.options import keywords
from hil.cli import console, options, replaying
from hil.cli.reading import reads_logs
from hil.logs import ReadOptions

if TYPE_CHECKING:
    from hil.replay.batch import Entry, Task


class OutFormat(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


def _batch_option(flag: str, help: str, **settings: Any) -> Any:
    return typer.Option(flag, help=help, rich_help_panel="Many logs", **settings)


@reads_logs
def command(
    paths: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logs, or folders of them.")],
    cell: options.Cell,
    pack: options.Pack = "1s1p",
    soc0: options.Soc0 = None,
    soh0: options.Soh0 = None,
    dt_s: options.Dt = 0.1,
    every_s: replaying.Every = None,
    ambient_c: options.Ambient = None,
    max_gap_s: replaying.MaxGap = None,
    sleep_current_a: options.SleepCurrent = 0.0,
    reference_soc0: Annotated[
        float | None,
        options.number(
            "--reference-soc0",
            options.FRACTION,
            "The true starting SOC, to score against a cycler's Ah count. The estimator never sees it.",
        ),
    ] = None,
    out_text: Annotated[
        str | None,
        typer.Option(
            "--out", metavar="PATH", help="A .csv or .parquet file of estimates; for many logs, a folder."
        ),
    ] = None,
    report: options.Report = None,
    as_json: options.Json = False,
    out_format: Annotated[
        OutFormat, _batch_option("--out-format", "The format of the results.")
    ] = OutFormat.CSV,
    jobs: Annotated[int, _batch_option("--jobs", "Logs to replay at once.", min=1)] = 1,
    scheduler: Annotated[
        str | None, _batch_option("--scheduler", "Run on this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Estimate charge, energy and power from logs. --soc0 is only a guess, which the data may overrule."""
    from hil.api.replay import replay, replay_settings

    given: dict[str, Any] = {
        "pack": pack,
        "soc0": soc0,
        "soh0": soh0,
        "dt": dt_s,
        "every": every_s,
        "ambient": ambient_c,
        "max_gap": max_gap_s,
        "sleep_current": sleep_current_a,
        "reference_soc0": reference_soc0,
    }
    out = None if out_text is None else Path(out_text)
    # A Path forgets the closing slash that names a folder not yet made.
    to_folder = out_text is not None and (out_text.endswith(("/", os.sep)) or Path(out_text).is_dir())
    if len(paths) == 1 and not (paths[0].is_dir() or scheduler or to_folder):
        result = replay(paths[0], cell, out=out, report=report, keep=False, **given, **keywords(reading))
        if as_json:
            console.print_json(result.summary)
        else:
            replaying.print_summary(result._summary)
            replaying.print_written(out, report)
        return
    from hil.replay import batch, folders

    settings, inputs = replay_settings(cell, **given, reading=keywords(reading))
    tasks = batch.plan(paths, settings, out, out_format.value)
    check_outputs([out and out / folders.SUMMARY_TABLE, report], [*(task.log for task in tasks), *inputs])
    _conclude(_replay_many(tasks, jobs, scheduler), out, report, as_json)


def _replay_many(tasks: list["Task"], jobs: int, scheduler: str | None) -> list["Entry"]:
    from rich.progress import BarColumn, MofNCompleteColumn, TimeRemainingColumn

    from hil.replay import batch

    if scheduler:
        console.note(f"Sending the logs to {scheduler}. They wait there until a worker is free.")
    with replaying.progress_bar("Replaying", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()) as bar:
        line = bar.add_task("", total=len(tasks))

        def tell(entry: "Entry") -> None:
            bar.advance(line)
            outcome = entry.outcome
            if bar.disable:
                console.note(f"[{bar.tasks[0].completed:.0f}/{len(tasks)}] {outcome.status}: {entry.log}")
            if outcome.summary:
                replaying.print_remarks(entry.log, outcome.summary.notes, outcome.summary.warnings)
            else:
                console.note(f"error: {outcome.error}")

        return batch.run(tasks, jobs, scheduler, tell)


def _conclude(entries: list["Entry"], out: Path | None, report: Path | None, as_json: bool) -> None:
    from hil.replay import batch, folders
    from hil.report import replay_text as text

    table = out and out / folders.SUMMARY_TABLE
    if table:
        batch.write_summary_table(table, entries)
    if report:
        from hil.report.replay import batch_page

        batch_page(entries).write(report)
    counts = text.batch_counts(entries)
    if as_json:
        logs = [entry.described() for entry in entries]
        console.print_json(counts | {"logs": logs, "out": out, "report": report})
    else:
        header, rows = text.batch_table(entries)
        console.table(rows, header)
        console.say(", ".join(f"{count:,} {status}" for status, count in counts.items()))
        replaying.print_written(table, report)
    if counts["failed"]:
        raise typer.Exit(OutputError.exit_code if any(entry.outcome.unwritable for entry in entries) else 1)
