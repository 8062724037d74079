"""What a header means, judged by its words: which quantity it holds, and whose it is."""

import re
from dataclasses import dataclass
from functools import lru_cache

from hil.logs.tables.headers import Header
from hil.signals import units


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Each spelling of a word that matters, by the word that stands for it.
_SPELLINGS = {
    "current": "current curr cur amps amperage ampere amperes strom courant corriente ibat ibatt",
    "voltage": "voltage volt volts vol spannung voltaje vbat vbatt",
    "power": "power pow pwr watts leistung",
    "temperature": "temperature temperatures temp tmp temperatur temperatura",
    "soc": "soc ladezustand",
    "time": "time timestamp datetime zeit zeitstempel",
    "charge": "charge charging chg chrg lade",
    "discharge": "discharge discharging dchg dischg dsg dis entlade",
    "min": "min minimum lowest low coldest",
    "max": "max maximum highest high hottest warmest",
    "cell": "cell cells bcell zell zelle zellen",
    "ambient": "ambient amb chamber outside outdoor",
    "battery": "battery batteries batt bat akku batterie bms shunt smartshunt bmv ess",
    "hv": "hv hvb hvess ress traction",
}
_MEANS = {spelling: word for word, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_SYMBOLS = {"i": "current", "v": "voltage", "u": "voltage", "p": "power", "t": "time", "T": "temperature"}
_KINDS = {
    "current": "current_a",
    "voltage": "voltage_v",
    "power": "power_w",
    "temperature": "temperature_c",
    "soc": "reference_soc",
    "time": "time_s",
}
_QUANTITIES = {(kind, ""): quantity for kind, quantity in _KINDS.items()} | {
    ("current", "charge"): "charging_a",
    ("current", "discharge"): "discharging_a",
    ("power", "charge"): "charging_w",
    ("power", "discharge"): "discharging_w",
    ("voltage", "cell min"): "cell_min_v",
    ("voltage", "cell max"): "cell_max_v",
    ("temperature", "min"): "temperature_min_c",
    ("temperature", "max"): "temperature_max_c",
    ("temperature", "ambient"): "ambient_c",
}
_MODIFIERS = _set("charge discharge min max ambient")
_NO_NAMES = _MODIFIERS | {"module"}
_BATTERY = _set("battery pack hv")
_FILLER = _set(
    "vec vector data array value values meas measured measurement actual act latest now dc sensor monitor "
    "total net main terminal instant instantaneous of the status info log surface state level"
)
# Words that make a column something else than a reading of the battery that the log is about.
_NOT_A_READING = _set(
    "set setpoint setting settings target limit limits lim ccl dcl cvl request requested req demand cmd "
    "command commanded allowed available rated nominal threshold alarm warning fault error protection "
    "cutoff open ocv delta diff difference deviation imbalance ripple offset peak id index number no "
    "count predicted estimated simulated model remaining float absorption cumulative energy today daily "
    "balance balancing balancer leakage isolation insulation midpoint"
)
_NOT_THE_BATTERY = _set(
    "aux auxiliary auxillary starter lv accessory obd adapter module charger mppt pv panel ac phase axis "
    "mos mosfet fet pcb board cpu mcu heatsink coolant inlet outlet heater fan pump phone android gps rtc tx"
)
# 'Inverter current' is not the battery's, but 'Inverter battery current' is.
_OTHER_DEVICES = _set(
    "motor inverter solar grid load controller esc engine generator alternator cabin dcdc input output supply"
)
_PHRASES = (
    (re.compile(r"(?i)state[\W_]*of[\W_]*charge"), " soc "),
    (re.compile(r"(?i)high[\W_]*voltage(?=[\W_]*batt)"), " hv "),
    (re.compile(r"(?i)(?<![a-z\d])12[ _]?v(?![a-z])"), " twelve "),
    (re.compile(r"SoC"), " soc "),
    (re.compile(r"(?i)(?<=[a-z]{3})(?=(?:spannung|strom|leistung|temperatur)(?![a-z]))"), " "),
    (re.compile(r"(?i)(?<![a-z])([piuv])(?=(?:dis)?charge|d?chg|batt?(?![a-z])|pack)"), r"\1 "),
    (re.compile(r"^0\d*_"), ""),  # Phone apps number their own sensors, to sort them first.
)
_WORD = re.compile(r"(?:deg[CF]|[mku][AVW]h?)(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_a-zA-Z]+")
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


@dataclass(frozen=True)
class Meaning:
    """A header's words, sorted by what they say."""

    quantity: str | None
    unit: str
    battery: frozenset[str]
    """The words that call it the battery's."""
    owner: frozenset[str]
    """The words and numbers that are left: the name of a device, or which battery of several."""
    foreign: bool
    """Whether a word makes it a limit, a set value or another device's reading."""


def words_of(text: str) -> list[str]:
    """In lower case, but for a lone T, which is a temperature where t is a time."""
    for phrase, word in _PHRASES:
        text = phrase.sub(word, text)
    return [word if word == "T" else word.lower() for word in _WORD.findall(text)]


@lru_cache(maxsize=20_000)
def meaning_of(header: Header) -> Meaning:
    text = _BRACKETED.sub(lambda part: " " if units.is_unit(part[1]) else part[0], header.text)
    written, unit = words_of(text), header.stated_unit if units.is_unit(header.stated_unit) else ""
    named = [word for word in written if _MEANS.get(word) in _KINDS]
    if len(written) > 1 and _is_unit_of(written[-1], [word for word in written[:-1] if word in named]):
        unit = unit or written[-1]
        written = written[:-1]
    # A group is only ever a name: a shelf called 'low' makes no minimum.
    group = [f"{word}s" if _MEANS.get(word, word) in _NO_NAMES else word for word in words_of(header.group)]
    words = [_MEANS.get(word, word) for word in group + written]
    battery = _BATTERY.intersection(words)
    kind, rest = _kind(words, unit, bool(battery))
    last_device = max((at for at, word in enumerate(words) if word in _OTHER_DEVICES), default=None)
    foreign = bool((_NOT_A_READING | _NOT_THE_BATTERY) & rest) or (
        last_device is not None and not _BATTERY.intersection(words[last_device:])
    )
    owner = rest - _MODIFIERS - _BATTERY - _FILLER - {"cell"}
    modifiers = rest & _MODIFIERS
    if "cell" in rest and kind == "voltage" and (modifiers or owner or battery):
        modifiers |= {"cell"}
    elif "cell" in rest:
        battery |= {"cell"}
    quantity = _QUANTITIES.get((kind, " ".join(sorted(modifiers))))
    if quantity and unit and not units.find_unit(quantity, unit):
        quantity = None
    return Meaning(quantity, unit, battery, owner, foreign)


def _is_unit_of(word: str, named: list[str]) -> bool:
    """Whether a header's last word is the unit of what it names, or of any flow if it names nothing."""
    quantities = [_KINDS[_MEANS[name]] for name in named] or ["current_a", "voltage_v", "power_w"]
    return not word.isdigit() and any(units.find_unit(quantity, word) for quantity in quantities)


def _kind(words: list[str], unit: str, of_battery: bool) -> tuple[str, frozenset[str]]:
    """What is measured, and the other words."""
    rest = frozenset(words).difference(_KINDS)
    kinds = {word for word in words if word in _KINDS}
    if len(kinds) > 1:
        kinds.discard("current")  # As in 'Current temperature'.
    if kinds:
        return kinds.pop() if len(kinds) == 1 else "", rest
    telling = rest - _FILLER - _BATTERY - _MODIFIERS - {"cell"}
    if len(telling) == 1 and (kind := _SYMBOLS.get(min(telling))):
        return kind, rest - telling
    by_unit = [kind for kind in ("current", "voltage", "power") if units.find_unit(_KINDS[kind], unit)]
    return by_unit[0] if by_unit and of_battery else "", rest
