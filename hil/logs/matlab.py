"""MATLAB files: a struct of columns, or a struct of such structs, one for each test script."""

import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from estimator.errors import InputError
from hil.logs.counters import COUNTERS, with_discharged_ah
from hil.logs.log import Findings, Log, ReadOptions
from hil.logs.ordering import in_order, rechunked
from hil.logs.streams import check_unpacked_size, open_bytes, seekable_source
from hil.logs.tables.stamps import unix_times_s
from hil.samples import REQUIRED, Samples, concatenate
from hil.signals import polarity
from hil.signals.units import find_unit

# Lower-case field names, best first.
_FIELDS = {
    "time_s": ("time", "time_s"),
    "current_a": ("current", "current_a"),
    "voltage_v": ("voltage", "voltage_v"),
    "temperature_c": ("battery_temp_degc", "ts", "ts1", "surfacetemperature", "temperature", "temperature_c"),
    "ambient_c": ("chamber_temp_degc", "tf", "airtemperature", "ambient_c"),
    "net_ah": ("ah",),
    "charge_ah": ("chgah",),
    "discharge_ah": ("disah",),
}
_HEADER_BYTES = 128
_COMPRESSED = 15

Fields = dict[str, Any]


def recognise(head: bytes, path: Path) -> bool:
    return head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")


def open_matlab(path: Path, options: ReadOptions) -> Log:
    """Read the whole file, as the format cannot be streamed."""
    structs = dict(_test_structs(_load(path), ""))
    if not structs:
        raise InputError(
            f"{path}: no struct in this MATLAB file has the fields time, current and voltage. "
            "Name them so, or export the columns as CSV."
        )
    if len({re.sub(r"(?i)script_?\d+$", "", name) for name in structs}) > 1:
        raise InputError(f"{path}: holds separate tests ({', '.join(structs)}). Save each in its own file.")
    findings, first = Findings(), next(iter(structs.values()))
    if options.signals:
        findings.warnings.append("--signals does not apply to a MATLAB file, whose fields go by their names")
    parts = [_columns(fields, f"{path}: {name}", options, findings) for name, fields in structs.items()]
    sign = _sign(parts, first, path, options, findings)
    parts = [_canonical(part, sign, findings) for part in parts]
    starts_s = _join_clocks(parts, findings)
    names = dict.fromkeys([*REQUIRED, *(name for part in parts for name in part)])
    samples = concatenate(
        {name: part.get(name, np.full(len(part["time_s"]), np.nan)) for name in names} for part in parts
    )
    return Log(
        path,
        f"MATLAB ({', '.join(structs)})",
        lambda: rechunked([samples], options.chunk_rows),
        findings,
        _start_unix_s(first),
        part_starts_s=starts_s if len(parts) > 1 else [],
    )


def _load(path: Path) -> Fields:
    import scipy.io  # Slow to import, and no other format needs it.

    try:
        _check_size(path)
        with warnings.catch_warnings(action="ignore"):
            variables: Fields = scipy.io.loadmat(seekable_source(path), appendmat=False, squeeze_me=True)
    except InputError:
        raise
    except Exception as error:  # scipy reports damage with a dozen different types.
        raise InputError(
            f"{path}: this MATLAB file is cut short or damaged ({error}). Copy or save it again."
        ) from error
    return variables


def _check_size(path: Path) -> None:
    """Add up the sizes that the variables declare, before any is unpacked."""
    with open_bytes(path) as stream:
        header = stream.read(_HEADER_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            raise InputError(f"{path}: MATLAB 7.3 files cannot be read. Save it with save(..., '-v7').")
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        total_bytes = 0
        while len(raw := stream.read(tag.size)) == tag.size:
            kind, size_bytes = tag.unpack(raw)
            check_unpacked_size(path, size_bytes)
            body = stream.read(size_bytes)
            if kind == _COMPRESSED:
                size_bytes = tag.unpack(zlib.decompressobj().decompress(body, tag.size))[1]
            total_bytes += size_bytes
            check_unpacked_size(path, total_bytes)


def _test_structs(fields: Mapping[str, Any], name: str) -> Iterator[tuple[str, Fields]]:
    """Every struct that has time, current and voltage, with scripts in the order of their numbers."""
    lowered = {key.lower() for key in fields}
    if all(lowered.intersection(_FIELDS[column]) for column in REQUIRED[:3]):
        yield name or "variables", dict(fields)
        return
    for key in sorted(fields, key=lambda key: (len(key), key)):
        value = fields[key]
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            inner = dict(zip(value.dtype.names, value.item(), strict=True))
            yield from _test_structs(inner, f"{name}.{key}" if name else key)


def _columns(fields: Fields, place: str, options: ReadOptions, findings: Findings) -> Samples:
    by_lower_case = {key.lower(): key for key in fields}
    columns: Samples = {}
    for column, names in _FIELDS.items():
        key = next((by_lower_case[name] for name in names if name in by_lower_case), None)
        if key is None:
            continue
        values = np.atleast_1d(fields[key])
        numeric = values.dtype.kind in "fiu" and values.ndim == 1
        if numeric and len(values) == len(columns.get("time_s", values)):
            columns[column] = np.where(np.isfinite(values), values, np.nan).astype(np.float64)
            found = f"{'discharged_ah' if column in COUNTERS else column}: field '{key}'"
            if found not in findings.recognised:
                findings.recognised.append(found)
        elif column in REQUIRED[:3]:
            raise InputError(f"{place}: '{key}' is not one number for each time stamp. Correct that field.")
    for column, written in (("time_s", options.time_unit), ("current_a", options.current_unit)):
        if unit := find_unit(column, written or ""):
            columns[column] = unit.to_canonical(columns[column])
    samples = concatenate(in_order([columns], findings))
    if not len(samples["time_s"]):
        raise InputError(f"{place}: holds no samples. Export it again.")
    return samples


def _start_unix_s(fields: Fields) -> float | None:
    stamps = np.ravel(fields.get("TimeStamp", []))
    some = [stamp for stamp in (*stamps[:: 1 + len(stamps) // 20], *stamps[-1:]) if isinstance(stamp, str)]
    return unix_times_s(pl.Series([str(stamp) for stamp in some], dtype=pl.String))[1]


def _sign(
    parts: list[Samples], fields: Fields, path: Path, options: ReadOptions, findings: Findings
) -> float:
    """What turns the file's current into discharge-positive."""
    if options.current_sign:
        return polarity.SIGNS[options.current_sign]
    if "current_a" in fields:
        return 1.0
    longest = max(parts, key=lambda part: len(part["time_s"]))
    by_voltage = polarity.sign_from_voltage(longest["time_s"], longest["current_a"], longest["voltage_v"])
    by_counters = float(np.sign(sum(_agreement_with_counters(part) for part in parts)))
    evidence = (
        (by_counters, "its charge and discharge counters"),
        (by_voltage, "how the voltage responds"),
        (-1.0 if "net_ah" in longest else None, "the layout"),
    )
    for sign, source in evidence:
        if sign:
            findings.recognised.append(f"current is {polarity.SIGN_NAMES[sign]}, from {source}")
            return sign
    raise InputError(f"{path}: the data does not show the sign of the current. {polarity.ASK_FOR_SIGN}")


def _agreement_with_counters(part: Samples) -> float:
    if "charge_ah" not in part or "discharge_ah" not in part:
        return 0.0
    charged, discharged = (np.maximum(np.diff(part[kind]), 0.0) for kind in ("charge_ah", "discharge_ah"))
    return float(np.nansum(part["current_a"][1:] * (discharged - charged)))


def _canonical(part: Samples, sign: float, findings: Findings) -> Samples:
    signed = {name: sign * part[name] + 0.0 for name in ("current_a", "net_ah") if name in part}
    return concatenate(with_discharged_ah([part | signed], findings))


def _join_clocks(parts: list[Samples], findings: Findings) -> list[float]:
    """Make each script's time and count go on from the one before; return when each begins."""
    for before, part in pairwise(parts):
        time_s, end_s = part["time_s"], before["time_s"][-1]
        if time_s[0] <= end_s:
            step_s = time_s[1] - time_s[0] if len(time_s) > 1 else 1.0
            part["time_s"] = time_s - time_s[0] + end_s + step_s
            findings.repaired["clock restarts between scripts"] += 1
        if "discharged_ah" in part and "discharged_ah" in before:
            part["discharged_ah"] += before["discharged_ah"][-1]
    return [float(part["time_s"][0]) for part in parts]
