"""A bench run or a suite in the terminal: while it runs, and at its end."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from estimator.flags import Flag
from hil.bench.result import TITLES, Result
from hil.bench.suite import Suite
from hil.text import printable

Status = Mapping[str, Any]


def lines(found: Result | Suite) -> list[str]:
    """The facts, the checks and the verdict."""
    if isinstance(found, Result):
        checks = ["", *_aligned([found.CHECK_HEADER, *found.check_rows()])] if found.scores else []
        return [*_aligned(found.facts()), *checks, "", f"{found.title}: {found.name}, {found.tally}"]
    text = _aligned(found.origin.facts())
    for series in found.series:
        run = series.runs[0]
        several = len(series.runs) > 1
        table = [series.HEADER, *series.rows()] if several else [run.CHECK_HEADER, *run.check_rows()]
        text += ["", f"{TITLES[series.verdict]}: {series.name}, {series.tally}", *_aligned(table)]
        if several:
            text.append(f"The worst seed is {series.worst.scenario.seed}. To rerun it: {series.rerun}")
    return [*map(printable, text), "", f"{found.title}: {found.tally}"]


def remarks(found: Result | Suite) -> list[str]:
    """The notes, and why it ended early. For a scenario of a suite, those of its worst run."""
    if isinstance(found, Result):
        text = [f"note: {note}" for note in found.notes]
    else:
        worst = [series.worst for series in found.series]
        text = [f"{run.name}, seed {run.scenario.seed}: {each}" for run in worst for each in remarks(run)]
    return text + [f"{found.verdict}: {found.reason}"] * bool(found.reason)


def _aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def live_line(status: Status) -> str:
    """The readings as name=value pairs; nothing before the first."""
    if not status:
        return ""
    decimals = {"time_s": 1, "progress": 3, "current_a": 3, "voltage_v": 3, "temperature_c": 1}
    decimals |= {"soc": 4, "reference_soc": 4, "discharged_ah": 4}
    pairs = [f"{name}={_number(status[name], f'.{places}f')}" for name, places in decimals.items()]
    return " ".join([*pairs, f"flags={_flags(status, '|')}"])


def live_panel(status: Status) -> Panel:
    """The battery, the device's answer and the progress."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column()
    if not status:
        return Panel("waiting for the first reading", subtitle="Ctrl-C to stop")
    progress = f"{status['stage']}; {timedelta(seconds=round(status['time_s']))}"
    if math.isfinite(status["progress"]):
        table.add_row("", ProgressBar(1.0, status["progress"], width=40, complete_style="green"))
        progress += f", {status['progress']:.0%}"
    readings = ("voltage_v", ".3f", "V"), ("current_a", ".2f", "A"), ("temperature_c", ".1f", "°C")
    said = f"{_number(status['soc'], '.1%')} ± {_number(status['soc_sigma'], '.1%')}".removesuffix(" ± -")
    for label, text in (
        ("Progress", progress),
        ("Battery", ", ".join(f"{_number(status[name], form)} {unit}" for name, form, unit in readings)),
        ("SOC", f"{_number(status['reference_soc'], '.1%')} by the rig; the device says {said}"),
        ("Net charge", f"{status['discharged_ah']:.4f} Ah discharged"),
        ("Flags", _flags(status, ", ")),
    ):
        table.add_row(label, Text(printable(text)))
    title = Text(printable(f"{status['scenario']}, seed {status['seed']}"))
    return Panel(table, title=title, subtitle="Ctrl-C to stop")


def _number(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _flags(status: Status, separator: str) -> str:
    if not math.isfinite(flags := status["flags"]):
        return "-"
    return (
        separator.join(name.lower() for name, bit in Flag.__members__.items() if int(flags) & bit.value)
        or "none"
    )
