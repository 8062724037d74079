"""A first signal map for a CAN database and a log. Whatever the frames leave in doubt is marked CHECK."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.signals import j1939, markers
from hil.signals.binder import Binder, SignalSource
from hil.signals.candidates import CLUES, Candidate, Seen, candidates, rule_of, words_of
from hil.signals.current import DIRECTION
from hil.signals.dbc import Dbc
from hil.signals.guards import guards_of
from hil.signals.polarity import sign_from_voltage

_DISCHARGING = r"discharg|\bd[is]*chg?\b|\bdsg\b|entlad|放电"
_CHARGING = r"(?<!dis)charg|\bchr?g\b|\blade|regen|充电"
_DIRECTION = r"\b(?:dir|direction|sign|polarity|richtung)\b|方向"
_MAIN = ("voltage_v", "temperature_c", "reference_soc")
_EXTREMES = ("cell_min_v", "cell_max_v", "temperature_min_c", "temperature_max_c")
_AUXILIARY_V, _AUXILIARY_PENALTY = (8.0, 30.0), 6.0
_RUNNERS_UP, _CLOSE_SCORE = 3, 1.5
_SURE_CORRELATION = 0.8

Ranked = dict[str, list[Candidate]]


@dataclass
class _Line:
    """One key of `[sensors]`, with what is known and what is doubted about it."""

    name: str
    seen: Seen
    keys: dict[str, object]
    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def text(self) -> Iterator[str]:
        yield "# " + " ".join(self.facts)
        yield from (f"# CHECK: {doubt}." for doubt in self.doubts)
        yield f"{self.name} = {_toml(self.keys)}"


def propose_map(dbc: Dbc, dbc_name: str, seen: Sequence[Seen], warnings: list[str]) -> str | None:
    """The text of a map, or None if no signal looks like a current. Faults of the DBC go to `warnings`."""
    binders = dict(_binders(dbc, seen, warnings))
    seen = [each for each in seen if each.entry.name in binders]
    found = {
        name: [one for each in seen for one in candidates(name, binders[each.entry.name], each)]
        for name in CLUES
    }
    flow = "current_a" if found["current_a"] else "power_w"
    if not found[flow] or (flow == "power_w" and not found["voltage_v"]):
        return None
    ranked, lead_doubts = _ranked(found, flow)
    lead = ranked[flow][0].seen
    sensors = _flow_lines(flow, ranked, [(each, binders[each.entry.name]) for each in seen])
    sensors[0].doubts += lead_doubts
    sensors += [_line(name, ranked[name], lead) for name in _MAIN if ranked[name]]
    lines = ["# A proposal: check each line, then save it and give its path to --signals.", "format = 1"]
    lines += [f"dbc = {_toml(dbc_name)}", *_source_lines(lead, seen), "", "[sensors]"]
    lines += [text for line in sensors for text in line.text()]
    lines += [f"# No signal looks like {name}." for name in _MAIN if not ranked[name]]
    for name in (name for name in _EXTREMES if ranked[name] and not ranked[name][0].doubts):
        *_, assignment = (line := _line(name, ranked[name][:1], lead)).text()
        lines += [f"# {line.facts[0]} Use it if it is a measurement, not a limit:", f"# {assignment}"]
    for name, each in {line.seen.entry.name: line.seen for line in sensors}.items():
        if guards := [f"{key} = {_toml(value)}" for key, value in guards_of(binders[name], each.batch)]:
            lines += ["", f"[messages.{_toml(name)}]", *guards]
    return "\n".join(lines) + "\n"


def _binders(dbc: Dbc, seen: Sequence[Seen], warnings: list[str]) -> Iterator[tuple[str, Binder]]:
    entries = list({each.entry.name: each.entry for each in seen}.values())
    for entry, message in zip(entries, dbc.parse(entries), strict=True):
        if isinstance(message, InputError):
            warnings.append(str(message))
        else:
            yield entry.name, Binder(dbc, entry, message)


def _ranked(found: Ranked, flow: str) -> tuple[Ranked, list[str]]:
    """Each quantity's candidates, best first, without those of an auxiliary battery or of another node."""
    volts: dict[int, float] = {}
    for each in found["voltage_v"]:
        if "no battery reads like that" not in each.doubts:
            volts[each.seen.key] = max(volts.get(each.seen.key, 0.0), float(np.median(each.values)))
    highest_v = max(volts.values(), default=0.0)
    small = {
        key
        for key, each_v in volts.items()
        if _AUXILIARY_V[0] < each_v < min(_AUXILIARY_V[1], highest_v / 1.5)
    }
    flows = sorted(found[flow], key=lambda each: _AUXILIARY_PENALTY * (each.seen.key in small) - each.score)
    lead = flows[0].seen
    doubts = [
        f"{_name(each)} is left out as an auxiliary battery's, at {volts[each.seen.key]:.3g} V"
        for each in flows
        if each.seen.key in small and lead.key not in small and each.score >= flows[0].score
    ][:1]
    if lead.key in small:
        doubts = [
            f"its message has {volts[lead.key]:.3g} V and another {highest_v:.3g} V, so this may be "
            "an auxiliary battery"
        ]

    def belongs(each: Candidate) -> bool:
        same_node = j1939.source_of(each.seen.key) == j1939.source_of(lead.key)
        is_twin = j1939.is_followed(each.seen.entry) and each.seen.entry is lead.entry and not same_node
        return not is_twin and (each.seen.key not in small or lead.key in small)

    ranked = {
        name: sorted(filter(belongs, each), key=lambda one: -one.score - _kinship(one.seen, lead))
        for name, each in found.items()
    }
    return ranked | {flow: list(filter(belongs, flows))}, doubts


def _kinship(seen: Seen, lead: Seen) -> float:
    """Whatever sends the current is likely to be the battery."""
    return 2.0 * (seen is lead) + 2.0 * (seen.entry.sender == lead.entry.sender)


def _name(candidate: Candidate) -> str:
    return _toml(candidate.source.signal[0])


def _source_lines(lead: Seen, seen: Sequence[Seen]) -> list[str]:
    sources = [j1939.source_text(j1939.source_of(each.key)) for each in seen if each.entry is lead.entry]
    if len(sources) < 2:
        return []
    chosen = j1939.source_text(j1939.source_of(lead.key))
    return [
        f"# CHECK: the J1939 nodes {', '.join(sources)} all send the current.",
        f"select = {{ source = {chosen} }}",
    ]


def _line(name: str, ranked: Sequence[Candidate], lead: Seen | None, sign: int = 1) -> _Line:
    best, *others = ranked
    source, values = best.source, sign * best.values + 0.0
    keys: dict[str, object] = {"signal": source.signal[0], "signed": source.signed, "sign": float(sign)}
    keys |= {"scale": source.scale, "offset": source.offset, "invalid": list(source.invalid)}
    keys = {
        key: value for key, value in keys.items() if value and (value != 1 or key in ("signed", "offset"))
    }
    line = _Line(
        name, best.seen, keys, [f"Reads {values.min():.6g} to {values.max():.6g}."], list(best.doubts)
    )
    if others:
        line.facts.append(f"Also possible: {', '.join(map(_name, others[:_RUNNERS_UP]))}")
        first, second = (each.score + (_kinship(each.seen, lead) if lead else 0.0) for each in ranked[:2])
        if first - second < _CLOSE_SCORE:
            line.doubts.append(f"{_name(others[0])} fits about as well")
    return line


def _flow_lines(flow: str, ranked: Ranked, messages: Sequence[tuple[Seen, Binder]]) -> list[_Line]:
    """The lines that give the current: one signal, one for each way, or a size and a direction."""
    best = ranked[flow][0]
    ways = [
        [each for each in ranked[flow] if _way(each.words) == way and each.score > best.score - 2]
        for way in (1, -1)
    ]
    if _way(best.words) and all(ways):
        lines = [
            _line(f"{way}_{flow[-1]}", each, None)
            for way, each in zip(("discharging", "charging"), ways, strict=True)
        ]
        out, back = ways[0][0], ways[1][0]
        both = (out.values != 0) & (np.interp(out.places, back.places, back.values) != 0)
        lines[0].doubts += ["both ways flow at once, as limits would"] * bool(both.mean() > 0.5)
        return lines
    if not best.can_be_negative:
        directions = [line for seen, binder in messages for line in _directions(best, seen, binder, ranked)]
        line = _line(flow, ranked[flow], None)
        if directions:
            return [line, min(directions, key=lambda each: (len(each.doubts), each.seen is not best.seen))]
    sign, evidence = _sign(best.places, best.values, ranked)
    line = _line(flow, ranked[flow], None, sign or 1)
    if sign:
        line.facts.insert(1, evidence)
    else:
        line.doubts.append("this log does not show the sign. Add sign = -1 if charging is positive")
    if not best.can_be_negative:
        line.doubts.append(
            "it cannot be negative, so it gives one way only. Add a direction, or the other way's signal"
        )
    return [line]


def _way(words: str) -> int:
    """1 if the words name a discharge, -1 if a charge, and 0 if neither or both."""
    return bool(re.search(_DISCHARGING, words)) - bool(re.search(_CHARGING, words))


def _directions(size: Candidate, seen: Seen, binder: Binder, ranked: Ranked) -> Iterator[_Line]:
    for signal in binder.message.signals if seen.entry.sender == size.seen.entry.sender else ():
        path, words = f"{seen.entry.name}.{signal.name}", words_of(signal.name)
        rule = rule_of(binder, "", SignalSource(signal=(path,))) if signal.length <= 8 else None
        if (
            rule is None
            or signal.multiplexer_ids
            or (seen.entry is size.seen.entry and seen is not size.seen)
        ):
            continue
        labels = markers.labels(signal, rule.quantities[0].field)
        named = [[raw for raw, label in labels.items() if _way(words_of(label)) == way] for way in (-1, 1)]
        is_named = re.search(_DIRECTION, words)
        if not (
            all(named) or is_named or (signal.length <= 2 and re.search(f"{_CHARGING}|{_DISCHARGING}", words))
        ):
            continue
        states = rule.quantities[0].field.read(seen.batch.payload)
        states = states[(np.searchsorted(seen.places, size.places, side="right") - 1).clip(0)]
        heard = np.unique(states[size.values != 0]).tolist()
        # Failing a value table, a sign bit is set for the negative way, and a flag for the way that it names.
        charging = named[0] or [float(_way(words) != 1) if set(heard) <= {0, 1} else heard[0]]
        sign, evidence = _sign(
            size.places, np.where(np.isin(states, charging), -size.values, size.values), ranked
        )
        line = _Line(
            DIRECTION,
            seen,
            {"signal": path},
            [f"Takes the values {', '.join(f'{raw:g}' for raw in heard) or 'of a rest only'}."],
        )
        if named[0] and sign >= 0:
            line.facts.append("The value table says which is a charge.")
        elif sign and len(heard) <= 2 and not named[0] and (is_named or len(heard) == 2):
            line.facts.append(evidence)
        else:
            line.doubts.append("this log does not show which values mean a charge")
        line.keys["discharging" if sign < 0 and not named[0] else "charging"] = charging
        yield line


def _sign(places: Floats, flow: Floats, ranked: Ranked) -> tuple[int, str]:
    """1 if a positive flow is a discharge, -1 if a charge and 0 if the log cannot tell; and the evidence."""
    for voltage in ranked["voltage_v"][:1]:
        voltage_v = np.interp(places, voltage.places, voltage.values, left=np.nan)
        if sign := sign_from_voltage(places, flow, voltage_v):
            return int(sign), "The sign follows from how the voltage responds."
    charge = np.cumsum(flow * np.diff(places, prepend=places[0]))
    for soc in ranked["reference_soc"][:1]:
        counted = np.interp(soc.places, places, charge)
        agreement = np.corrcoef(counted, soc.values)[0, 1] if np.ptp(counted) * np.ptp(soc.values) else 0.0
        if abs(agreement) > _SURE_CORRELATION:
            return -int(np.sign(agreement)), "The sign follows from how the SOC moves."
    return 0, ""


def _toml(value: object) -> str:
    match value:
        case bool():
            return str(value).lower()
        case int():
            return f"0x{value:02X}"
        case float():
            return f"{value:.17g}" if value.is_integer() else f"{value:.12g}"
        case list():
            return f"[{', '.join(map(_toml, value))}]"
        case dict():
            return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")
