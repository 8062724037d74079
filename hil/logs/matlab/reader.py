"""A MATLAB file as a log: each record is read as a table, and those of one test are joined on one clock."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from estimator.errors import InputError
from hil.logs.counters import with_discharged_ah
from hil.logs.hold import held
from hil.logs.log import Findings, Log, NeedsMap, ReadOptions
from hil.logs.matlab.records import Record, find_records, has_objects
from hil.logs.matlab.variables import Struct, load
from hil.logs.ordering import in_order, rechunked
from hil.logs.tables import naming, selection
from hil.logs.tables.columns import Columns
from hil.logs.tables.direction import Direction, said_direction, sign_by_soc, sign_by_voltage
from hil.logs.tables.frame import frame_table
from hil.logs.tables.layouts import MATLAB
from hil.logs.tables.locate import choose_columns
from hil.logs.tables.stamps import unix_times_s
from hil.logs.tables.table import headers_of
from hil.samples import OPTIONAL, REQUIRED, Samples, concatenate
from hil.signals import polarity
from hil.signals.table_map import TableMap, is_table_map, load_table_map
from hil.text import shell_word

_RECORD = "record"
_PART_OF_A_TEST = re.compile(r"(?i)script_?\d+$|(?:cycle|step|script|segment)s?\(\d+\)")
_PLAIN = {"time", "current", "voltage"}
_LISTED = 20


def open_matlab(path: Path, options: ReadOptions) -> Log:
    variables, findings = load(path), Findings()
    records, table_map = _records(path, variables, options)
    if options.signals and not table_map:
        findings.warnings.append("--signals is not used, as this MATLAB file's fields go by their own names")
    select = dict(table_map.select if table_map else ()) | dict(options.select)
    records, others = _selected(path, records, select)
    dated = _check_one_test(path, records)
    options = replace(options, select=tuple(others.items()))
    table_map = table_map and table_map.model_copy(update={"select": {}})
    read = [_read(path, record, options, table_map, findings) for record in records]
    first, parts = read[0][0], [part for _, part in read]
    direction = _direction(first, parts, options, findings)
    parts = [concatenate(with_discharged_ah([direction.applied(part)], findings)) for part in parts]
    starts_s = _join_clocks(parts, records if dated else [], findings)
    found = dict.fromkeys(name for part in parts for name in part)
    names = dict.fromkeys([*REQUIRED, *(name for name in OPTIONAL if name in found), *found])
    samples = concatenate(
        {name: part.get(name, np.full(len(part["time_s"]), np.nan)) for name in names} for part in parts
    )
    if first.hold:
        samples = concatenate(held([samples], findings))
    listed = [record.name for record in records]
    return Log(
        path,
        f"MATLAB ({', '.join(listed) if len(listed) <= 6 else f'{len(listed)} records from {listed[0]} on'})",
        lambda: rechunked([samples], options.chunk_rows),
        findings,
        first.clock.start_unix_s or _start_unix_s(first, records[0]),
        part_starts_s=starts_s if len(parts) > 1 and not dated else [],
        held=first.hold,
    )


def _records(path: Path, variables: Struct, options: ReadOptions) -> tuple[list[Record], TableMap | None]:
    """The records, and the map if it fits them: one that is given with several logs may be for the others."""
    plain = find_records(variables, lambda names: _plain_names(names) == _PLAIN)
    if options.signals and is_table_map(options.signals):
        table_map = load_table_map(options.signals)
        named = [
            one for source in table_map.sensors.values() for one in source.columns if isinstance(one, str)
        ]
        mapped = find_records(variables, partial(_fits, table_map))
        if mapped and (not plain or len(_plain_names(named)) < len(named)):
            return mapped, table_map
    return plain or _named_records(path, variables), None


def _plain_names(names: list[str]) -> set[str]:
    return {re.sub("_[sav]$", "", name.lower()) for name in names} & _PLAIN


def _fits(table_map: TableMap, names: list[str]) -> bool:
    wanted = [
        column for source in table_map.sensors.values() if not source.optional for column in source.columns
    ]
    headers = headers_of(names)
    return all(selection.find_header(headers, column) or "{n}" in str(column) for column in wanted)


def _named_records(path: Path, variables: Struct) -> list[Record]:
    if records := find_records(
        variables, lambda names: len(naming.essentials_worded(headers_of(names))) == 3
    ):
        return records
    if has_objects(variables):
        raise InputError(
            f"{path}: holds a table or another object that only MATLAB can unpack. "
            "Save table2struct(T, 'ToScalar', true) instead, or export it with writetable."
        )
    nearest = find_records(variables, lambda names: len(names) > 1)
    shown = "; ".join(
        f"{record.name} has {', '.join(list(record.fields)[:_LISTED])}" for record in nearest[:3]
    )
    raise (NeedsMap if nearest else InputError)(
        f"{path}: no struct in this MATLAB file has vectors named as time, current and voltage. "
        + (f"{shown}. Name them in a signal map, given with --signals." if nearest else "Check the path.")
    )


def _selected(
    path: Path, records: list[Record], select: dict[str, str]
) -> tuple[list[Record], dict[str, str]]:
    """The records that --select leaves, and its pairs that are about their rows or columns."""
    others = {}
    for key, value in select.items():
        if key.lower() == _RECORD:
            within = re.compile(rf"(?i)(^|\.){re.escape(value)}($|[.(])")
            kept = [record for record in records if within.search(record.name)]
            kept = kept or [record for number, record in enumerate(records, 1) if str(number) == value]
            values = [record.name for record in records]
        elif values := [record.labels[key.lower()] for record in records if key.lower() in record.labels]:
            kept = [
                record for record in records if record.labels.get(key.lower(), "").lower() == value.lower()
            ]
        else:
            others[key] = value
            continue
        if not kept:
            raise InputError(f"{path}: no record has {key}={value}. Select one of: {_listing(values)}.")
        records = kept
    return records, others


def _listing(values: list[str]) -> str:
    distinct = list(dict.fromkeys(values))
    return ", ".join(distinct[:_LISTED]) + f" and {len(distinct) - _LISTED} more" * (len(distinct) > _LISTED)


def _check_one_test(path: Path, records: list[Record]) -> bool:
    """Stop unless they are one test's scripts, steps or cycles. Returns whether each has its own date."""
    tests = [_PART_OF_A_TEST.sub("", record.name) for record in records]
    if len(set(tests)) > 1:
        names = [_PART_OF_A_TEST.split(record.name)[0].rstrip(".") or record.name for record in records]
        raise InputError(
            f"{path}: holds separate tests: {_listing(names)}. "
            f"Choose one, as in --select {shell_word(f'{_RECORD}={names[0]}')}."
        )
    starts_s = [record.start_unix_s or np.nan for record in records]
    return len(records) > 1 and bool((np.diff(starts_s) > 0).all())


def _read(
    path: Path, record: Record, options: ReadOptions, table_map: TableMap | None, findings: Findings
) -> tuple[Columns, Samples]:
    frame, noted = record.frame(), Findings()
    for name in record.fields.keys() - frame.columns:
        if naming.essentials_worded(headers_of([name])) - naming.essentials_worded(headers_of(frame.columns)):
            raise InputError(
                f"{path}: {record.name}: '{name}' is not one number for each time stamp. Correct that field."
            )
    table = frame_table(path, record.name, frame)
    columns = Columns(choose_columns([table], options, table_map, MATLAB), options, noted)
    samples = concatenate(in_order(columns.readings([table], noted), findings, columns.clock.wraps_s))
    if not len(samples["time_s"]):
        raise InputError(f"{path}: {record.name} holds no samples. Export it again.")
    findings.dropped.update(noted.dropped)
    for kind in ("recognised", "assumed", "warnings"):
        lines = getattr(findings, kind)
        lines += [line for line in getattr(noted, kind) if line not in lines]
    return columns, samples


def _start_unix_s(columns: Columns, record: Record) -> float | None:
    """Dates from all over the record, as only a midnight tells the day from the month."""
    date = columns.choices.get("date")
    stamps = record.fields.get(date.headers[0].text) if date else None
    if not isinstance(stamps, list):
        return record.start_unix_s
    return unix_times_s(pl.Series([str(one) for one in stamps[:: 1 + len(stamps) // 20] + stamps[-1:]]))[1]


def _direction(columns: Columns, parts: list[Samples], options: ReadOptions, findings: Findings) -> Direction:
    if columns.layout.sign is not None or columns.recipe.fixes_sign or options.current_sign:
        return said_direction(columns, options, findings)
    if columns.current.headers[0].text == "current_a":
        return Direction(1.0)
    longest_first = sorted(parts, key=lambda part: -len(part["time_s"]))
    evidence = (
        (float(np.sign(sum(map(_agreement_with_counters, parts)))), "its charge and discharge counters"),
        (
            np.sign(sum(sign_by_voltage(part) or 0.0 for part in longest_first[:9])),
            "how the voltage responds",
        ),
        (sign_by_soc(longest_first[0]), "how its own SOC moves"),
        (-1.0 if "net_ah" in longest_first[0] else None, "the layout"),
    )
    for sign, source in evidence:
        if sign:
            findings.recognised.append(f"current is {polarity.SIGN_NAMES[sign]}, from {source}")
            return Direction(float(sign))
    raise InputError(
        f"{columns.table.path}: the data does not show the sign of the current. {polarity.ASK_FOR_SIGN}"
    )


def _agreement_with_counters(part: Samples) -> float:
    if "charge_ah" not in part or "discharge_ah" not in part:
        return 0.0
    charged, discharged = (np.maximum(np.diff(part[kind]), 0.0) for kind in ("charge_ah", "discharge_ah"))
    return float(np.nansum(part["current_a"][1:] * (discharged - charged)))


def _join_clocks(parts: list[Samples], dated: list[Record], findings: Findings) -> list[float]:
    """Make each part's time and count go on from the one before; return when each begins."""
    starts_s = [record.start_unix_s or 0.0 for record in dated]
    for number, (before, part) in enumerate(pairwise(parts), 1):
        time_s, end_s = part["time_s"], before["time_s"][-1]
        if dated and time_s[0] <= end_s and time_s[0] + (offset_s := starts_s[number] - starts_s[0]) > end_s:
            part["time_s"] = time_s + offset_s
            _switch_off(before, -1)
            _switch_off(part, 0)
            findings.repaired["pauses between records, taken as rests"] += 1
        elif time_s[0] <= end_s:
            step_s = time_s[1] - time_s[0] if len(time_s) > 1 else 1.0
            part["time_s"] = time_s - time_s[0] + end_s + step_s
            findings.repaired["clock restarts between scripts"] += 1
        if "discharged_ah" in part and "discharged_ah" in before:
            counted_ah = before["discharged_ah"][np.isfinite(before["discharged_ah"])]
            part["discharged_ah"] += counted_ah[-1] if len(counted_ah) else 0.0
    return [float(part["time_s"][0]) for part in parts]


def _switch_off(part: Samples, end: int) -> None:
    """Add a row of no current at one end, so that none is drawn across the pause."""
    if part["current_a"][end]:
        row = {"time_s": part["time_s"][end], "current_a": 0.0}
        for name, column in part.items():
            part[name] = np.insert(column, len(column) if end else 0, row.get(name, np.nan))
