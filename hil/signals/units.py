"""The units that tables are written in, and how each becomes the canonical one."""

import re
import unicodedata
from typing import NamedTuple

from estimator.arrays import Floats


class Unit(NamedTuple):
    """canonical = gain * reading + offset"""

    symbol: str
    gain: float
    offset: float = 0.0

    def to_canonical(self, reading: Floats) -> Floats:
        if (self.gain, self.offset) == (1.0, 0.0):
            return reading
        # Dividing by 1000 turns 3712 mV into the very float that '3.712' is; multiplying by 0.001 may not.
        divisor = round(1 / self.gain, 3)
        whole = abs(self.gain) < 1 and divisor.is_integer() and 1 / divisor == self.gain
        return (reading / divisor if whole else reading * self.gain) + self.offset


def _spelt(*units: tuple[Unit, str]) -> dict[str, Unit]:
    return {spelling: unit for unit, spellings in units for spelling in spellings.split()}


# By the end of a canonical name; the canonical unit comes first. Spellings are as `squashed` leaves them.
_UNITS = {
    "_m_s": _spelt(
        (Unit("m/s", 1.0), "ms mps"),
        (Unit("km/h", 1 / 3.6), "kmh kph kmph kmhr"),
        (Unit("mph", 0.44704), "mph mih"),
    ),
    "_s": _spelt(
        (Unit("s", 1.0), "s sec secs second seconds sek ss ssxxx"),
        (Unit("ms", 1e-3), "ms msec millis millisecond milliseconds"),
        (Unit("us", 1e-6), "us usec micros microsecond microseconds"),
        (Unit("ns", 1e-9), "ns nanosecond nanoseconds"),
        (Unit("min", 60.0), "min mins minute minutes"),
        (Unit("h", 3600.0), "h hr hrs hour hours"),
        (Unit("d", 86400.0), "d day days"),
    ),
    "_a": _spelt(
        (Unit("A", 1.0), "a amp amps ampere amperes adc"),
        (Unit("mA", 1e-3), "ma mamp mamps milliamp milliamps milliampere milliamperes"),
        (Unit("uA", 1e-6), "ua microamp microamps microampere"),
        (Unit("kA", 1e3), "ka"),
    ),
    "_v": _spelt(
        (Unit("V", 1.0), "v volt volts vdc"),
        (Unit("mV", 1e-3), "mv mvolt mvolts millivolt millivolts"),
        (Unit("uV", 1e-6), "uv"),
        (Unit("kV", 1e3), "kv"),
    ),
    "_w": _spelt(
        (Unit("W", 1.0), "w watt watts"),
        (Unit("kW", 1e3), "kw kilowatt kilowatts"),
        (Unit("mW", 1e-3), "mw"),
    ),
    "_c": _spelt(
        (Unit("°C", 1.0), "c degc oc celsius degreec degreesc degcelsius degreecelsius degreescelsius c1"),
        (Unit("°F", 5 / 9, -160 / 9), "f degf of fahrenheit degreef degreesf degreesfahrenheit"),
        (Unit("K", 1.0, -273.15), "k degk kelvin"),
    ),
    "_ah": _spelt(
        (Unit("Ah", 1.0), "ah ahr amphr amperehour amphours"),
        (Unit("mAh", 1e-3), "mah mahr mamphr"),
        (Unit("uAh", 1e-6), "uah"),
    ),
    "_soc": _spelt((Unit("fraction", 1.0), "fraction 1 01 pu"), (Unit("%", 0.01), "pct percent perc")),
}


def squashed(text: str) -> str:
    """Lower-case letters and digits only, so that spelling, spacing and code page do not matter."""
    text = unicodedata.normalize("NFKC", text.replace("ï¿½", "\ufffd")).lower().replace("%", "pct")
    # A micro sign that was garbled by a wrong code page must not vanish as a degree sign does.
    text = re.sub(r"[μ?\u0080-\u4dff\ufffd]+(?=(a|a\.?h|v|s|sec)\b)", "u", text)
    return re.sub("[^a-z0-9\u4e00-\u9fff]", "", text)


def units_of(quantity: str) -> dict[str, Unit]:
    """The units that a canonical quantity may come in, by spelling."""
    return next((units for end, units in _UNITS.items() if quantity.endswith(end)), {})


def find_unit(quantity: str, written: str) -> Unit | None:
    unit = units_of(quantity).get(squashed(written))
    return Unit("MW", 1e6) if unit and written.strip() == "MW" else unit


def canonical_unit(quantity: str) -> Unit:
    return next(iter(units_of(quantity).values()), Unit("", 1.0))


def symbols_of(quantity: str) -> str:
    """The units of a quantity, listed for a message."""
    return ", ".join(dict.fromkeys(unit.symbol for unit in units_of(quantity).values()))


def is_unit(written: str) -> bool:
    spelling = squashed(written)
    return not spelling.isdigit() and any(spelling in units for units in _UNITS.values())
