"""The figures of a replay or a simulation in words, the same in the terminal and in a report."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from estimator.pack import Pack
from hil.pipeline.reference import SETTLING_S
from hil.replay import simulation
from hil.replay.batch import Entry
from hil.replay.summary import Episode, Summary

Table = tuple[list[str], list[list[str]]]
"""A header and its rows."""

_NONE = "-"


class Figure(NamedTuple):
    label: str
    value: str
    detail: str = ""


def sentence(remark: str) -> str:
    """A note or warning, which is worded to follow a file's name, standing alone."""
    return f"{remark[:1].upper()}{remark[1:].removesuffix('.')}."


def duration(seconds: float) -> str:
    """As h:mm:ss, with any days in front."""
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    return f"{f'{days} d ' if days else ''}{hour}:{minute:02}:{second:02}"


def moment(time_s: float, start_unix_s: float | None) -> str:
    """A time in a log: its date where the log has one, else the time from the start."""
    if start_unix_s is None:
        return duration(time_s)
    return str(datetime(1970, 1, 1) + timedelta(seconds=round(start_unix_s + time_s)))


def _number(value: float | None, spec: str, scale: float = 1.0) -> str:
    return _NONE if value is None else format(value * scale, spec)


def _digits(value: float) -> str:
    """Three significant digits, with no exponent."""
    decimals = sum(abs(value) < limit for limit in (100.0, 10.0, 1.0, 0.1))
    return f"{value:,.{decimals}f}" if abs(value) >= 5e-5 else "0"


def _with_prefix(value: float, unit: str) -> str:
    return f"{_digits(value / 1e3)} k{unit}" if abs(value) >= 1e3 else f"{_digits(value)} {unit}"


def _voltage_error(rmse_v: float, pack: str) -> Figure:
    series = Pack.parse(pack).series
    detail = "RMSE" if series == 1 else f"RMSE a cell; {rmse_v:.2f} V for the pack"
    return Figure("Voltage error", f"{1e3 * rmse_v / series:.1f} mV", detail)


def replay_title(summary: Summary) -> str:
    since = "" if summary.start_unix_s is None else f" from {moment(0.0, summary.start_unix_s)}"
    return (
        f"{summary.cell} {summary.pack}, {duration(summary.duration_s)} of {summary.log_format}{since}, "
        f"{summary.steps:,} steps of {summary.dt_s:g} s"
    )


def replay_figures(summary: Summary) -> list[Figure]:
    final = {name: value for name, value in summary.final.items() if value is not None}
    figures = [
        Figure(
            "Final SOC",
            f"{100 * final['soc']:.1f} %",
            f"from {100 * summary.start_soc:.1f} %; sigma {100 * final['soc_sigma']:.1f} points",
        )
    ]
    if (score := summary.reference) and score.soc_rmse is not None:
        detail = f"RMSE after {SETTLING_S:g} s; worst {_number(score.soc_max_error, '.2f', 100)}"
        figures.append(Figure("SOC error", f"{100 * score.soc_rmse:.2f} points", detail))
        outside = f"{_number(score.outside_3_sigma, '.1f', 100)} %"
        figures.append(Figure("Outside 3 sigma", outside, f"of the time after {SETTLING_S:g} s"))
    elif score:
        figures.append(Figure("Reference SOC", f"{100 * score.final_soc:.1f} %", "at its last reading"))
    if summary.voltage_rmse_v is not None:
        figures.append(_voltage_error(summary.voltage_rmse_v, summary.pack))
    left = f"{_digits(final['usable_ah'])} Ah; SOE {100 * final['soe']:.0f} %"
    figures.append(Figure("Usable at the end", _with_prefix(final["usable_wh"], "Wh"), left))
    ends = [end for end in ("empty", "full") if f"time_to_{end}_s" in final]
    until = "".join(f"; {end} in {duration(final[f'time_to_{end}_s'])}" for end in ends)
    figures.append(Figure("Displayed SOC", f"{100 * final['soc_display']:.0f} %", f"at the end{until}"))
    taken = f"for 10 s, at the end; {_digits(final['charge_limit_a'])} A in"
    figures.append(Figure("Current limit", f"{_digits(final['discharge_limit_a'])} A out", taken))
    if "range_km" in final:
        figures.append(
            Figure("Range at the end", f"{final['range_km']:,.0f} km", "at the recent consumption")
        )
    return [
        *figures,
        Figure(
            "Capacity",
            f"{_digits(final['capacity_ah'])} Ah",
            f"sigma {_digits(final['capacity_sigma_ah'])} Ah; SOH {100 * final['soh']:.0f} %",
        ),
        Figure(
            "Energy out",
            _with_prefix(summary.discharged_wh, "Wh"),
            f"{_digits(summary.discharged_ah)} Ah; {_with_prefix(summary.charged_wh, 'Wh')} in; "
            f"{final['equivalent_cycles']:,.2f} cycles",
        ),
    ]


def simulation_figures(summary: simulation.Summary) -> list[Figure]:
    figures = [
        Figure("Final SOC", f"{100 * summary.final_soc:.1f} %", f"from {100 * summary.start_soc:.1f} %"),
        Figure("Hottest core", f"{summary.max_core_temperature_c:.1f} °C"),
    ]
    if summary.voltage_rmse_v is not None:
        figures.append(_voltage_error(summary.voltage_rmse_v, summary.pack))
    if summary.temperature_rmse_k is not None:
        figures.append(
            Figure("Temperature error", f"{summary.temperature_rmse_k:.2f} K", "RMSE at the surface")
        )
    return figures


def episode_table(episodes: Sequence[Episode], start_unix_s: float | None) -> Table:
    large = any(max(each.discharged_wh, each.charged_wh) >= 1e3 for each in episodes)
    unit, scale = ("kWh", 1e-3) if large else ("Wh", 1.0)
    driven = any(each.distance_km is not None for each in episodes)
    header = ["Kind", "Start", "Length", "SOC from", "SOC to", "Ah out", "Ah in", f"{unit} out", f"{unit} in"]
    header += ["Regenerated", *(["km", "Wh/km"] if driven else [])]
    return header, [_episode_row(each, scale, start_unix_s)[: len(header)] for each in episodes]


def _episode_row(episode: Episode, scale: float, start_unix_s: float | None) -> list[str]:
    regenerates = episode.kind == "trip" and episode.discharged_wh > 0.0
    return [
        episode.kind,
        moment(episode.start_s, start_unix_s),
        duration(episode.duration_s),
        f"{100 * episode.start_soc:.1f} %",
        f"{100 * episode.end_soc:.1f} %",
        *map(_digits, (episode.discharged_ah, episode.charged_ah)),
        *map(_digits, (episode.discharged_wh * scale, episode.charged_wh * scale)),
        f"{100 * episode.charged_wh / episode.discharged_wh:.0f} %" if regenerates else _NONE,
        _number(episode.distance_km, ",.1f"),
        _number(episode.wh_per_km, ",.0f"),
    ]


def flag_table(summary: Summary) -> Table:
    rows = [
        [name, duration(steps * summary.dt_s), f"{100 * steps / summary.steps:.1f} %", f"{steps:,}"]
        for name, steps in summary.flags.items()
    ]
    return ["Flag", "Time", "Share", "Steps"], rows


def batch_table(entries: Sequence[Entry]) -> Table:
    header = ["Log", "Status", "Length", "SOC from", "SOC to", "Net Ah", "SOC RMSE", "Warnings"]
    rows = [[str(entry.log), entry.outcome.status, *_batch_cells(entry.outcome.summary)] for entry in entries]
    return header, [row + [_NONE] * (len(header) - len(row)) for row in rows]


def _batch_cells(summary: Summary | None) -> list[str]:
    if summary is None:
        return []
    return [
        duration(summary.duration_s),
        f"{100 * summary.start_soc:.1f} %",
        f"{_number(summary.final['soc'], '.1f', 100)} %",
        _digits(summary.discharged_ah - summary.charged_ah),
        _number(summary.reference.soc_rmse if summary.reference else None, ".2f", 100),
        str(len(summary.warnings)),
    ]


def batch_counts(entries: Sequence[Entry]) -> dict[str, int]:
    statuses: list[str] = [entry.outcome.status for entry in entries]
    return {status: statuses.count(status) for status in ("done", "skipped", "failed")}
