"""A live run in the terminal: a panel that updates in place, or plain lines when piped."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any, TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from estimator.flags import Flag
from hil.text import printable
from hil.threads import in_background

Status = Mapping[str, Any]
"""What `LiveRun.status` gives."""

_REFRESH_S = 0.25
_REFRESHES_A_LINE = 4
_ALARMS = Flag.VOLTAGE_LIMIT | Flag.CURRENT_LIMIT | Flag.TEMPERATURE_LIMIT | Flag.DISCHARGE_CLOSED


def plain_line(status: Status) -> str:
    """The estimate as name=value pairs; nothing before the first step."""
    if not status["steps"]:
        return ""
    latest = status["final"] | {"net_ah": status["net_ah"]}
    decimals = {"time_s": 1, "soc": 4, "soc_sigma": 4, "soe": 4, "current_a": 3, "voltage_v": 3}
    decimals |= {
        "temperature_c": 1,
        "net_ah": 4,
        "soc_display": 4,
        "discharge_limit_a": 2,
        "charge_limit_a": 2,
    }
    pairs = [f"{name}={_number(latest[name], places)}" for name, places in decimals.items()]
    return " ".join([*pairs, f"flags={_flag_names(latest['flags'], '|')}"])


def panel(status: Status) -> Panel:
    """The estimate, the link and the timing."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column()
    if latest := status["final"]:
        table.add_row("", ProgressBar(total=1.0, completed=latest["soc"], width=40, complete_style="green"))
        for label, text in _estimate_rows(status):
            table.add_row(label, Text(text))
        colour = "bold red" if latest["flags"] & _ALARMS else "yellow" if latest["flags"] else ""
        table.add_row("Flags", Text(_flag_names(latest["flags"], ", "), style=colour))
    else:
        table.add_row("Estimate", "waiting for the first sample")
    for label, text in _loop_rows(status):
        table.add_row(label, Text(printable(text)))
    title = Text(printable(f"{status['cell']} {status['pack']} on {status['link']}"))
    return Panel(
        table,
        title=title,
        subtitle="Ctrl-C to stop" if status["connected"] else "LINK LOST: trying again",
        border_style="" if status["connected"] else "red",
    )


@contextmanager
def live_view(
    status: Callable[[], Status],
    notices: Callable[[], Iterable[str]],
    stream: TextIO,
    errors: TextIO,
    panel: Callable[[Status], Panel] = panel,
    line: Callable[[Status], str] = plain_line,
) -> Iterator[None]:
    """Show the status on `stream` and the notices on `errors`, from a thread, so that neither can block."""
    console = Console(file=stream)

    def print_notices() -> None:
        for notice in notices():
            print(printable(notice), file=errors, flush=True)

    def show_panel(done: threading.Event) -> None:
        with Live(console=console, auto_refresh=False, transient=True, redirect_stderr=False) as live:
            while not done.wait(_REFRESH_S):
                if errors.isatty():
                    for notice in notices():
                        console.print(Text(printable(notice)))
                print_notices()
                # The empty line takes the echo of Ctrl-C, which would wrap and leave a border behind.
                live.update(Group(panel(status()), Text()), refresh=True)

    def show_lines(done: threading.Event) -> None:
        refreshes = 0
        while not done.wait(_REFRESH_S):
            print_notices()
            refreshes += 1
            if refreshes % _REFRESHES_A_LINE == 0 and (text := line(status())):
                print(text, file=stream, flush=True)

    def show(done: threading.Event) -> None:
        with suppress(OSError):  # A closed pipe or terminal ends the view, not the run
            (show_panel if console.is_terminal and not console.is_dumb_terminal else show_lines)(done)

    print_notices()
    try:
        with in_background(show):
            yield
    finally:
        with suppress(OSError):
            print_notices()


def summary_rows(status: Status) -> list[tuple[str, str]]:
    """What is printed at the end of a run."""
    if not status["steps"]:
        return _loop_rows(status)
    flags = ", ".join(f"{name} {count:,}" for name, count in status["flags"].items())
    return [*_estimate_rows(status), ("Flagged steps", flags or "none"), *_loop_rows(status)]


def _estimate_rows(status: Status) -> list[tuple[str, str]]:
    now = status["final"]
    soc = f"{now['soc']:.1%} ± {now['soc_sigma']:.1%}, from {status['start_soc']:.1%}"
    if now.get("reference_soc") is not None:
        soc += f"; the sender says {now['reference_soc']:.1%}"
    energy = f"SOE {now['soe']:.1%}; usable {now['usable_ah']:,.2f} Ah, {now['usable_wh']:,.1f} Wh"
    if now.get("range_km") is not None:
        energy += f", {now['range_km']:,.0f} km"
    gauge = f"{now['soc_display']:.0%}"
    for end in ("empty", "full"):
        if (left_s := now[f"time_to_{end}_s"]) is not None:
            gauge += f"; {end} in {timedelta(seconds=round(left_s))}"
    out_a, in_a = (
        " / ".join(f"{now[f'{way}_{span}_a']:,.1f}" for span in ("peak", "limit", "continuous"))
        for way in ("discharge", "charge")
    )
    capacity = f"{now['capacity_ah']:,.2f} ± {now['capacity_sigma_ah']:,.2f} Ah, SOH {now['soh']:.1%}"
    model = f"{now['voltage_model_v']:.3f} V, core {now['core_temperature_c']:.1f} °C"
    inputs = (("current_a", 2, "A"), ("voltage_v", 3, "V"), ("temperature_c", 1, "°C"))
    return [
        ("SOC", soc),
        ("Display", gauge),
        ("Energy", energy),
        ("Power, 10 s", f"{now['discharge_power_w']:,.0f} W out, {now['charge_power_w']:,.0f} W in"),
        ("2 / 10 / 60 s", f"{out_a} A out, {in_a} A in"),
        ("Capacity", f"{capacity}; {now['equivalent_cycles']:,.2f} cycles"),
        ("Last inputs", ", ".join(f"{_number(now[name], places)} {unit}" for name, places, unit in inputs)),
        ("Model", f"{model}; innovation ratio {now['innovation_ratio']:.1f}"),
        ("Net charge", f"{status['net_ah']:.4f} Ah discharged in {timedelta(seconds=round(now['time_s']))}"),
    ]


def _loop_rows(status: Status) -> list[tuple[str, str]]:
    link = f"{status['samples']:,} samples"
    for key, label in (("published", "published"), ("unpublished", "not sent"), ("link_losses", "lost")):
        if status[key]:
            link += f"; {label}: {status[key]:,}"
    steps = f"{status['steps']:,} of {status['dt_s']:g} s on the {status['clock']} clock"
    if status["clock"] == "host":
        steps += f"; deadlines missed: {status['missed_deadlines']:,}"
    rows = [("Link", link)]
    for label, key in (("Skipped", "dropped"), ("Repaired", "repaired")):
        rows += [(label, f"{cause}: {count:,}") for cause, count in status[key].items()]
    rows.append(("Steps", steps))
    for label, key in (("Lateness", "lateness_ms"), ("Work", "work_ms")):
        if times := status[key]:
            rows.append((label, "median {median:.2f} ms, 99% {p99:.2f} ms, max {max:.2f} ms".format(**times)))
    return rows


def _number(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"


def _flag_names(flags: int, separator: str) -> str:
    return separator.join(str(flag.name).lower() for flag in Flag(flags)) or "none"
