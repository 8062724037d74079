"""The signals of a CAN database that could be each quantity, scored by name, unit and what they read."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from cantools.database import Signal

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.signals import units
from hil.signals.batch import Batch, BatchDecoder
from hil.signals.binder import Binder, MessageChecks, SignalSource
from hil.signals.dbc import Entry
from hil.signals.rules import FrameRule, Quantity


@dataclass(frozen=True)
class Seen:
    """A message's frames of one ID from the start of a log, and their places in it."""

    entry: Entry
    key: int
    batch: Batch
    places: Floats


@dataclass(frozen=True)
class Candidate:
    seen: Seen
    signal: Signal
    source: SignalSource
    places: Floats
    values: Floats
    score: float
    doubts: tuple[str, ...]
    can_be_negative: bool

    @property
    def words(self) -> str:
        return words_of(self.signal.name)


@dataclass(frozen=True)
class _Clues:
    words: str
    plausible: tuple[float, float]
    also: str = ""
    """Words that the name must have too. They then do not count against it."""


_VOLTAGE, _TEMPERATURE = r"\b(?:volt\w*|spannung|u|v)\b|电压", r"\btemp|温度"
_LOWEST, _HIGHEST = r"\b(?:min\w*|low\w*)\b|最低", r"\b(?:max\w*|high\w*)\b|最高"
CLUES = {
    "current_a": _Clues(r"\b(?:curr\w*|cur|amp\w*|strom|i)\b|current|电流", (-2500.0, 2500.0)),
    "power_w": _Clues(r"\b(?:power|pwr|leistung)\b|功率", (-2e6, 2e6)),
    "voltage_v": _Clues(_VOLTAGE, (1.0, 1500.0)),
    "temperature_c": _Clues(_TEMPERATURE, (-39.0, 70.0)),
    "reference_soc": _Clues(r"soc\b|\bsoc(?!k)|\bso c\b|state of charge|chgcond", (0.001, 1.1)),
    "cell_min_v": _Clues(_VOLTAGE, (1.0, 5.0), _LOWEST),
    "cell_max_v": _Clues(_VOLTAGE, (1.0, 5.0), _HIGHEST),
    "temperature_min_c": _Clues(_TEMPERATURE, (-39.0, 70.0), _LOWEST),
    "temperature_max_c": _Clues(_TEMPERATURE, (-39.0, 70.0), _HIGHEST),
}
_BATTERY = r"\b(?:bat\w*|pack|hv\w*|bms|lb|total|akku|traction)\b|总|电池"
_TYPICAL = r"\b(?:avg|average|mean|act\w*|actual)\b|平均"
_ELSEWHERE = (
    r"\b(?:max\w*|min\w*|high\w*|low\w*|lim\w*|req\w*|target|cmd|command\w*|set\w*|avail\w*|allow\w*|status|flag"
    r"|charger|obc|dcdc|12|lv|aux|motor|mot|inv\w*|phase|ac|link|cool\w*|ambient|interior|dash|disp\w*|wake\w*|segment)\b"
    r"|最高|最低|最大|允许|电机"
)
_SHARE = r"\b(?:pct|percent\w*)\b"


def words_of(name: str) -> str:
    return " ".join(re.findall(r"SOC(?!K)|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\x00-\x7f]+", name)).lower()


def rule_of(binder: Binder, name: str, source: SignalSource) -> FrameRule | None:
    try:
        return binder.rule(None, {name: source}, MessageChecks())
    except InputError:
        return None


def candidates(name: str, binder: Binder, seen: Seen) -> Iterator[Candidate]:
    """The message's signals that could be this quantity."""
    clues = CLUES[name]
    for signal in binder.message.signals:
        words, written = words_of(signal.name), units.squashed(signal.unit or "")
        unit = units.find_unit(name, written) or (units.find_unit(name, "c") if written == "gradc" else None)
        named = bool(re.search(clues.words, words))
        is_other = (unit is None and units.is_unit(written)) or (
            name != "reference_soc" and re.search(_SHARE, words)
        )
        is_hinted = named or (unit is not None and name != "reference_soc")
        if signal.length >= 6 and is_hinted and not is_other and re.search(clues.also, words):
            source = SignalSource(signal=(f"{seen.entry.name}.{signal.name}",))
            source = source.model_copy(update={"scale": unit.gain, "offset": unit.offset} if unit else {})
            if found := _read(name, binder, seen, signal, source):
                yield _scored(name, found, named=named, has_unit=unit is not None)


def _read(name: str, binder: Binder, seen: Seen, signal: Signal, source: SignalSource) -> Candidate | None:
    if (rule := rule_of(binder, name, source.model_copy(update={"signed": signal.is_signed}))) is None:
        return None
    quantity = rule.quantities[0]
    values, raws = (
        BatchDecoder(rule, Counter()).decode(seen.batch)[name],
        quantity.field.read(seen.batch.payload),
    )
    marked = [raw for raw in quantity.markers if raw in raws or raw in (signal.choices or ())]
    is_unsigned = not (quantity.field.signed or quantity.offset)
    if (
        is_unsigned
        and name not in ("voltage_v", "reference_soc")
        and _wraps(quantity, raws[np.isfinite(values)])
    ):
        source = source.model_copy(update={"signed": True})
        rule = binder.rule(None, {name: source}, MessageChecks())
        quantity, marked = rule.quantities[0], []
        values, raws = (
            BatchDecoder(rule, Counter()).decode(seen.batch)[name],
            quantity.field.read(seen.batch.payload),
        )
    jumped_to = _ends_jumped_to(quantity, raws[np.isfinite(values)])
    good = np.isfinite(values) & ~np.isin(raws, jumped_to)
    if not good.any():
        return None
    rescale = _to_fraction(values[good]) if name == "reference_soc" else 1.0
    source = source.model_copy(
        update={"scale": source.scale * rescale, "invalid": tuple(sorted({*marked, *jumped_to}))}
    )
    doubts = ["the database calls it unsigned, but it reads like two's complement"] * bool(source.signed)
    doubts += ["its scale is a guess from its size"] * (rescale != 1.0)
    can_be_negative = not is_unsigned or bool(source.signed)
    return Candidate(
        seen, signal, source, seen.places[good], values[good] * rescale, 0.0, tuple(doubts), can_be_negative
    )


def _scored(name: str, found: Candidate, *, named: bool, has_unit: bool) -> Candidate:
    clues, entry = CLUES[name], found.seen.entry
    words = re.sub(clues.also, "", found.words) if clues.also else found.words
    elsewhere = re.search(_ELSEWHERE, words)
    plausible = clues.plausible[0] <= np.median(found.values) <= clues.plausible[1]
    score = 2.0 * named + 2.0 * has_unit + 3.0 * bool(re.search(_BATTERY, words))
    score += bool(re.search(_BATTERY, words_of(f"{entry.name} {entry.sender}")))
    score += bool(re.search(_TYPICAL, words)) - 4.0 * bool(elsewhere)
    score += 5.0 * plausible + (np.ptp(found.values) > 0) + found.signal.length / 100
    doubts = {
        "only its unit suggests it": not named,
        "the database gives no unit that is known": not has_unit,
        f"its name has '{elsewhere and elsewhere[0]}'": elsewhere,
        "no battery reads like that": not plausible,
    }
    return replace(
        found, score=score, doubts=(*found.doubts, *(doubt for doubt, holds in doubts.items() if holds))
    )


def _wraps(quantity: Quantity, raws: Floats) -> bool:
    """Whether readings lie just under the top of the range, and none in its middle."""
    shares = raws / quantity.field.limits[1]
    return bool(((shares > 0.9) & (shares < 1)).any() and not (abs(shares - 0.5) < 0.1).any())


def _ends_jumped_to(quantity: Quantity, raws: Floats) -> list[float]:
    lowest, highest = quantity.field.limits
    found = []
    for end in (highest, lowest) if quantity.field.signed else (highest,):
        others = raws[raws != end]
        if len(others) < len(raws) and abs(others - end).min(initial=np.inf) > 0.1 * (highest - lowest):
            found.append(float(end))
    return found


def _to_fraction(values: Floats) -> float:
    return next((scale for scale in (1.0, 0.1, 0.01, 0.001) if np.median(values) * scale <= 1.1), 0.0001)
