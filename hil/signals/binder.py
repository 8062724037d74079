"""From what a map says about one message, and the message in its DBC, to a checked rule."""

import math
from fractions import Fraction
from typing import Annotated

import numpy as np
import pydantic
from cantools.database import Message, Signal

from estimator import stored
from estimator.errors import InputError
from hil.signals.bits import Field
from hil.signals.checksum import Checksum
from hil.signals.dbc import Dbc, Entry
from hil.signals.rules import FrameRule, Quantity
from hil.signals.source import Source

Bus = Annotated[str | None, pydantic.BeforeValidator(lambda bus: str(bus) if type(bus) is int else bus)]


class SignalSource(Source):
    """Where a quantity is: 'Message.Signal', or a signal name that is unique in the DBC."""

    signal: str
    bus: Bus = None


class MessageChecks(stored.Section):
    """What guards a message, and how often it is sent if the DBC does not say."""

    counter: str | None = None
    checksum: Checksum | None = None
    period_s: float | None = pydantic.Field(default=None, gt=0)


class Binder:
    """Looks up, and checks, the signals of one message that a map uses."""

    def __init__(self, dbc: Dbc, entry: Entry, message: Message) -> None:
        self._dbc, self._entry, self.message = dbc, entry, message
        self._needed_bytes = 0

    def rule(self, bus: str | None, sources: dict[str, SignalSource], checks: MessageChecks) -> FrameRule:
        entry, self._needed_bytes = self._entry, 0
        quantities = tuple(self._quantity(name, source) for name, source in sources.items())
        counter = self._field(self._signal(checks.counter)) if checks.counter else None
        checksum_byte = self._whole_byte(checks.checksum.signal) if checks.checksum else 0
        return FrameRule(
            name=entry.name,
            key=entry.key,
            length=entry.length,
            bus=bus,
            period_s=checks.period_s or entry.period_s,
            quantities=quantities,
            counter=counter,
            checksum=checks.checksum,
            checksum_byte=checksum_byte,
            needed_bytes=entry.length if checks.checksum else self._needed_bytes,
        )

    def _signal(self, name: str) -> Signal:
        _, name = self._dbc.locate(f"{self._entry.name}.{name.rpartition('.')[2]}")
        found = [signal for signal in self.message.signals if signal.name == name]
        if len(found) > 1:
            raise self._fault(found[0], "is declared twice. Rename one")
        return found[0]

    def _fault(self, signal: Signal, cause: str) -> InputError:
        line = next(line.number for line in self._entry.signals if line.signal == signal.name)
        return InputError(f"{self._dbc.path}, line {line}: signal '{signal.name}' {cause}.")

    def _field(self, signal: Signal) -> Field:
        if signal.length not in ((32, 64) if signal.is_float else range(1, 65)):
            raise self._fault(signal, f"cannot have {signal.length} bits. Correct its length")
        field = Field.of(signal)
        if signal.start < 0 or field.end > self._entry.length:
            raise self._fault(signal, f"does not fit in {self._entry.length} bytes. Correct its start bit")
        self._needed_bytes = max(self._needed_bytes, field.end)
        return field

    def _whole_byte(self, name: str) -> int:
        signal = self._signal(name)
        field = self._field(signal)
        if field.bits != 8 or len(field.pieces) != 1:
            raise self._fault(signal, "is not one whole byte. Leave this checksum out of the map")
        return field.end - 1

    def _quantity(self, name: str, source: SignalSource) -> Quantity:
        signal = self._signal(source.signal)
        field = self._field(signal)
        gain = source.sign * source.scale * float(signal.scale)
        offset = source.sign * (source.scale * float(signal.offset) + source.offset)
        if gain == 0 or not math.isfinite(gain + offset):
            raise self._fault(signal, f"ends up with scale {gain:g} and offset {offset:g}. Correct them")
        invalid = tuple(self._marker(signal, field, value) for value in source.invalid)
        return Quantity(name, field, *_as_ratio(gain, offset), invalid, self._selectors(signal))

    def _marker(self, signal: Signal, field: Field, value: float) -> float:
        lowest, highest = field.limits
        if field.floating and lowest <= value <= highest:
            return float(np.dtype(f"f{field.bits // 8}").type(value))
        # Data sheets give a signed signal's marker as a bit pattern, such as 0x8000.
        if field.signed and highest < value < 1 << field.bits:
            value -= 1 << field.bits
        if not (value.is_integer() and float(lowest) <= value <= float(highest)):
            raise self._fault(
                signal, f"never has the raw value {value:g}. List raw values, before any scale, as invalid"
            )
        return value

    def _selectors(self, signal: Signal) -> tuple[tuple[Field, tuple[int, ...]], ...]:
        selectors: list[tuple[Field, tuple[int, ...]]] = []
        while signal.multiplexer_ids or signal.multiplexer_signal:
            endless = len(selectors) == len(self.message.signals)
            if endless or not (signal.multiplexer_ids and signal.multiplexer_signal):
                raise self._fault(signal, "is multiplexed, but by no single signal. Mark one with M")
            values = tuple(signal.multiplexer_ids)
            signal = self._signal(signal.multiplexer_signal)
            selectors.append((self._field(signal), values))
        return tuple(selectors)


def _as_ratio(gain: float, offset: float) -> tuple[float, float, float]:
    """Gain and offset over a common divisor, as whole numbers if they are short decimals."""
    exact = [Fraction(f"{number:.15g}") for number in (gain, offset)]
    divisor = math.lcm(*(number.denominator for number in exact))
    if divisor > 10**12 or max(map(abs, exact)) > 10**12:
        return gain, offset, 1.0
    return float(exact[0] * divisor), float(exact[1] * divisor), float(divisor)
