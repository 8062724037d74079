"""A first signal map for a DBC and a log: signals ranked by name and unit, and checked against the frames."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from cantools.database import Signal

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.signals.batch import Batch, BatchDecoder
from hil.signals.binder import Binder, MessageChecks, SignalSource
from hil.signals.checksum import Checksum
from hil.signals.dbc import Dbc, Entry
from hil.signals.polarity import sign_from_voltage
from hil.signals.rules import FrameRule, Quantity


@dataclass(frozen=True)
class Seen:
    """A message's frames from the start of a log, and their places in it."""

    batch: Batch
    places: Floats


@dataclass(frozen=True)
class _Clues:
    words: str
    units: dict[str, tuple[float, float]]
    """The scale and offset that make each unit canonical."""
    plausible: tuple[float, float]


_CELSIUS = dict.fromkeys(("c", "degc", "degreec", "degreesc", "celsius", "gradc"), (1.0, 0.0))
_CLUES = {
    "current_a": _Clues(
        r"\b(?:curr\w*|cur|amp\w*|strom|i)\b",
        dict.fromkeys(("a", "amp", "amps", "ampere"), (1.0, 0.0)) | {"ma": (0.001, 0.0)},
        (-2500.0, 2500.0),
    ),
    "voltage_v": _Clues(
        r"\b(?:volt\w*|spannung|u|v)\b",
        dict.fromkeys(("v", "volt", "volts"), (1.0, 0.0)) | {"mv": (0.001, 0.0)},
        (1.0, 1500.0),
    ),
    "temperature_c": _Clues(
        r"\btemp",
        _CELSIUS | {"k": (1.0, -273.15)} | dict.fromkeys(("f", "degf"), (5 / 9, -160 / 9)),
        (-39.0, 70.0),
    ),
    "reference_soc": _Clues(r"soc\b|\bso c\b|state of charge|chgcond", {"%": (0.01, 0.0)}, (0.001, 1.1)),
}
_BATTERY = r"\b(?:bat\w*|pack|hv\w*|bms|lb|total|akku)\b"
_TYPICAL = r"\b(?:avg|average|mean|act\w*|actual)\b"
_ELSEWHERE = (
    r"\b(?:max\w*|min\w*|high\w*|low\w*|lim\w*|req\w*|target|cmd|command\w*|set\w*|avail\w*|allow\w*|status|flag"
    r"|charger|obc|dcdc|12|lv|aux|motor|mot|inv\w*|phase|ac|link|cool\w*|ambient|interior|dash|disp\w*|wake\w*|segment)\b"
)
_MARKER = r"invalid|not.?avail|unavail|\bsna\b|^n/?a$|ung.{1,2}ltig|error|fault|\binit"
_RUNNERS_UP = 3
_SURE_CORRELATION = 0.8
_FRAMES_FOR_A_CHECKSUM = 8


@dataclass(frozen=True)
class _Candidate:
    entry: Entry
    source: SignalSource
    places: Floats
    values: Floats
    score: float
    remark: str


def propose_map(dbc: Dbc, dbc_name: str, seen: dict[int, Seen], warnings: list[str]) -> str | None:
    """The text of a map, or None if no signal looks like a current. Faults of the DBC go to `warnings`."""
    binders = list(_binders(dbc, seen, warnings))
    ranked: dict[str, list[_Candidate]] = {}
    for name in _CLUES:
        found = [
            each for entry, binder in binders for each in _candidates(name, entry, binder, seen[entry.key])
        ]
        if found:
            lead = ranked["current_a"][0].entry if ranked else None
            ranked[name] = sorted(found, key=lambda each: -each.score - _kinship(each.entry, lead))
        elif not ranked:
            return None
    lines = ["# A proposal: check each line, then save it and give its path to --signals.", "format = 1"]
    lines += [f"dbc = {_quoted(dbc_name)}", "", "[sensors]"]
    for name in _CLUES:
        lines += _source_lines(name, ranked) if name in ranked else [f"# No signal looks like {name}."]
    used = {found[0].entry.name for found in ranked.values()}
    for entry, binder in binders:
        if entry.name in used and (checks := list(_check_lines(binder, seen[entry.key].batch))):
            lines += ["", f"[messages.{_quoted(entry.name)}]", *checks]
    return "\n".join(lines) + "\n"


def _binders(dbc: Dbc, seen: dict[int, Seen], warnings: list[str]) -> Iterator[tuple[Entry, Binder]]:
    entries = [entry for entry in dbc.entries if entry.key in seen]
    for entry, message in zip(entries, dbc.parse(entries), strict=True):
        if isinstance(message, InputError):
            warnings.append(str(message))
        else:
            yield entry, Binder(dbc, entry, message)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)).lower()


def _kinship(entry: Entry, lead: Entry | None) -> float:
    """Whatever sends the current is likely to be the battery."""
    return 0.0 if lead is None else 2.0 * (entry is lead) + 2.0 * (entry.sender == lead.sender)


def _rule(binder: Binder, name: str, source: SignalSource) -> FrameRule | None:
    try:
        return binder.rule(None, {name: source}, MessageChecks())
    except InputError:
        return None


def _candidates(name: str, entry: Entry, binder: Binder, seen: Seen) -> Iterator[_Candidate]:
    clues = _CLUES[name]
    for signal in binder.message.signals:
        words, unit = _words(signal.name), re.sub("[^a-z%]", "", (signal.unit or "").lower())
        named, has_unit = bool(re.search(clues.words, words)), unit in clues.units
        if signal.length < 6 or not (named or (has_unit and unit != "%")):
            continue
        scale, offset = clues.units.get(unit, (1.0, 0.0))
        source = SignalSource(signal=f"{entry.name}.{signal.name}", scale=scale, offset=offset)
        if (rule := _rule(binder, name, source)) is None:
            continue
        quantity = rule.quantities[0]
        raws = quantity.field.read(seen.batch.payload)
        values = BatchDecoder(rule, Counter()).decode(seen.batch)[name]
        markers = _markers(signal, quantity, raws[np.isfinite(values)])
        good = np.isfinite(values) & ~np.isin(raws, markers)
        if not good.any():
            continue
        rescale = _to_fraction(values[good]) if name == "reference_soc" else 1.0
        values = values[good] * rescale
        score = 2.0 * named + 2.0 * has_unit + 3.0 * bool(re.search(_BATTERY, words))
        score += bool(re.search(_BATTERY, _words(f"{entry.name} {entry.sender}")))
        score += bool(re.search(_TYPICAL, words)) - 4.0 * bool(re.search(_ELSEWHERE, words))
        score += 5.0 * (clues.plausible[0] <= np.median(values) <= clues.plausible[1]) + (np.ptp(values) > 0)
        source = source.model_copy(update={"scale": scale * rescale, "invalid": markers})
        remark = _sign_fault(quantity, raws[good]) if name == "current_a" else ""
        yield _Candidate(entry, source, seen.places[good], values, score + signal.length / 100, remark)


def _markers(signal: Signal, quantity: Quantity, raws: Floats) -> tuple[float, ...]:
    """The raw values that the DBC names as invalid, and an end of the range if the log jumps to it."""
    lowest, highest = quantity.field.limits
    named = list(signal.choices.items()) if signal.choices else []
    markers = {
        raw for raw, label in named if lowest <= raw <= highest and re.search(_MARKER, str(label).lower())
    }
    for end in (highest, lowest) if quantity.field.signed else (highest,):
        others = raws[raws != end]
        if len(others) < len(raws) and abs(others - end).min(initial=np.inf) > 0.1 * (highest - lowest):
            markers.add(end)
    return tuple(map(float, sorted(markers)))


def _to_fraction(values: Floats) -> float:
    return next((scale for scale in (1.0, 0.1, 0.01, 0.001) if np.median(values) * scale <= 1.1), 0.0001)


def _sign_fault(quantity: Quantity, raws: Floats) -> str:
    highest = quantity.field.limits[1]
    if quantity.field.signed or quantity.offset or raws.max() < 0.9 * highest:
        return ""
    return " CHECK: the DBC calls it unsigned, but it reads like two's complement."


def _source_lines(name: str, ranked: dict[str, list[_Candidate]]) -> list[str]:
    best, *others = ranked[name]
    sign, remark = _sign(ranked) if name == "current_a" else (1, "")
    source, values = best.source, sign * best.values + 0.0
    keys = [f"signal = {_quoted(source.signal)}"]
    for key, value, default in (("sign", sign, 1), ("scale", source.scale, 1), ("offset", source.offset, 0)):
        keys += [f"{key} = {value:.12g}"] * (value != default)
    keys += [f"invalid = [{', '.join(f'{raw:.17g}' for raw in source.invalid)}]"] * bool(source.invalid)
    lines = [f"# Reads {values.min():.6g} to {values.max():.6g}.{best.remark}{remark}"]
    if others:
        lines.append(
            f"# Also possible: {', '.join(_quoted(each.source.signal) for each in others[:_RUNNERS_UP])}"
        )
    return [*lines, f"{name} = {{ {', '.join(keys)} }}"]


def _sign(ranked: dict[str, list[_Candidate]]) -> tuple[int, str]:
    current = ranked["current_a"][0]
    for voltage in ranked.get("voltage_v", [])[:1]:
        voltage_v = np.interp(current.places, voltage.places, voltage.values, left=np.nan)
        if sign := sign_from_voltage(current.places, current.values, voltage_v):
            return int(sign), " The sign follows from how the voltage responds."
    charge = np.cumsum(current.values * np.diff(current.places, prepend=current.places[0]))
    for soc in ranked.get("reference_soc", [])[:1]:
        counted = np.interp(soc.places, current.places, charge)
        agreement = np.corrcoef(counted, soc.values)[0, 1] if np.ptp(counted) * np.ptp(soc.values) else 0.0
        if abs(agreement) > _SURE_CORRELATION:
            return -int(np.sign(agreement)), " The sign follows from how the SOC moves."
    return 1, " CHECK: this log does not show the sign. Add sign = -1 if charging is positive."


def _check_lines(binder: Binder, batch: Batch) -> Iterator[str]:
    """A counter and a checksum, but only those that the frames bear out."""
    payload = batch.payload[: binder.message.length, batch.lengths >= binder.message.length]
    counter = checksum = None
    for signal in binder.message.signals if payload.shape[1] > _FRAMES_FOR_A_CHECKSUM else ():
        rule = _rule(binder, "", SignalSource(signal=signal.name))
        if rule is None or signal.multiplexer_ids:
            continue
        field, words = rule.quantities[0].field, signal.name.lower()
        if re.search("count|cnt|alive|prun|roll", words) and np.mean(np.diff(field.read(payload)) == 1) > 0.5:
            counter = counter or f"counter = {_quoted(signal.name)}"
        elif re.search("crc|sum|chk", words) and field.bits == 8 and len(field.pieces) == 1:
            checksum = checksum or _checksum_line(signal.name, field.end - 1, Batch(payload, batch.lengths))
    yield from filter(None, (counter, checksum))


def _checksum_line(signal: str, byte: int, batch: Batch) -> str | None:
    payload = np.unique(batch.payload, axis=1)[:, :200]
    covered = [each for each in range(len(payload)) if each != byte]
    kinds: list[dict[str, object]] = [{"kind": "sum8"}, {"kind": "xor8"}]
    kinds += [{"polynomial": each} for each in range(3, 256, 2)]
    for kind in kinds if payload.shape[1] >= _FRAMES_FOR_A_CHECKSUM else ():
        # Any initial value or data ID leaves one constant between the plain checksum and the byte sent.
        plain = Checksum.model_validate({"signal": signal, **kind}).of(payload, covered)
        is_sum = kind == {"kind": "sum8"}
        rests = np.bincount(payload[byte] - plain & 0xFF if is_sum else payload[byte] ^ plain)
        if rests.max() >= 0.95 * payload.shape[1] and len(np.unique(payload[byte])) > 2:
            keys = {"signal": signal, **kind, "initial" if is_sum else "final_xor": int(rests.argmax())}
            written = [f"{key} = {_toml(value)}" for key, value in keys.items() if value]
            return f"checksum = {{ {', '.join(written)} }}"
    return None


def _toml(value: object) -> str:
    return f"0x{value:02X}" if isinstance(value, int) else _quoted(str(value))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
