"""From what a map says about one message, and the message in its database, to a checked rule."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Annotated

import numpy as np
import pydantic
from cantools.database import Message, Signal

from estimator import stored
from estimator.errors import InputError
from hil.signals import j1939, markers
from hil.signals.bits import Field
from hil.signals.checksum import Checksum
from hil.signals.current import DIRECTION, PartSource, State
from hil.signals.dbc import Dbc, Entry
from hil.signals.rules import FLAGS_HIGH, FrameRule, Quantity

Word = Annotated[str, pydantic.BeforeValidator(lambda word: str(word) if type(word) is int else word)]
_Signals = Annotated[
    tuple[str, ...],
    pydantic.BeforeValidator(lambda signal: (signal,) if isinstance(signal, str) else signal),
    pydantic.Field(min_length=1),
]
_EITHER_SIGN = (
    "current_a",
    "power_w",
    "temperature_c",
    "temperature_min_c",
    "temperature_max_c",
    "ambient_c",
)


class SignalSource(PartSource):
    """Where a quantity is: 'Message.Signal', a signal name that is unique in the DBC, or a list of these."""

    signal: _Signals
    bus: Word | None = None


class MessageChecks(stored.Section):
    """What guards a message, and how often it is sent if the DBC does not say."""

    counter: str | None = None
    checksum: Checksum | None = None
    period_s: float | None = pydantic.Field(default=None, gt=0)


class Binder:
    """Looks up, and checks, the signals of one message that a map uses.

    `protocol` overrides what the database says of J1939. Only frames whose signals have the values in
    `select` count.
    """

    def __init__(
        self,
        dbc: Dbc,
        entry: Entry,
        message: Message,
        protocol: str | None = None,
        select: Mapping[str, str] | None = None,
    ) -> None:
        self._dbc, self._entry, self.message, self._select = dbc, entry, message, select or {}
        self._needed_bytes = 0
        self._is_j1939 = j1939.is_followed(entry, protocol)

    def rule(self, bus: str | None, sources: dict[str, SignalSource], checks: MessageChecks) -> FrameRule:
        """`sources` has one signal for each slot."""
        entry, self._needed_bytes = self._entry, 0
        quantities = tuple(self._quantity(slot, source) for slot, source in sources.items())
        counter = self._field(self._signal(checks.counter)) if checks.counter else None
        checksum_byte = self._whole_byte(checks.checksum.signal) if checks.checksum else 0
        rule = FrameRule(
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
        if not self._is_j1939:
            return rule
        rule = replace(rule, key_bits=j1939.pgn_bits(entry.key))
        siblings = {other.key for other in self._dbc.entries if rule.matches(other.key)}
        return replace(rule, others=frozenset(siblings - {entry.key}))

    def _signal(self, name: str) -> Signal:
        _, name = self._dbc.locate(f"{self._entry.name}.{name.rpartition('.')[2]}")
        found = [signal for signal in self.message.signals if signal.name == name]
        if len(found) > 1:
            raise self._fault(found[0], "is declared twice. Rename one")
        return found[0]

    def _fault(self, signal: Signal, cause: str) -> InputError:
        line = next(line.number for line in self._entry.signals if line.signal == signal.name)
        return InputError(f"{self._dbc.place(line)}: signal '{signal.name}' {cause}.")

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

    def _quantity(self, slot: str, source: SignalSource) -> Quantity:
        name, signal = slot.partition(" ")[0], self._signal(source.signal[0])
        declared = field = self._field(signal)
        if source.signed is not None and not field.floating:
            field = replace(field, signed=source.signed)
        gain = source.sign * source.scale * float(signal.scale)
        offset = source.sign * (source.scale * float(signal.offset) + source.offset)
        if gain == 0 or not math.isfinite(gain + offset):
            raise self._fault(signal, f"ends up with scale {gain:g} and offset {offset:g}. Correct them")
        invalid = tuple(self._marker(signal, field, value) for value in source.invalid)
        selectors = self._selectors(signal) + self._selection()
        quantity = Quantity(name, slot, signal.name, field, *_as_ratio(gain, offset), invalid, selectors)
        if name == DIRECTION:
            states = [self._raws(signal, field, each) for each in (source.charging, source.discharging)]
            quantity = replace(quantity, states=(states[0], states[1]))
        if name in ("flags", FLAGS_HIGH) or field != declared:
            # What the database says of raw values rests on the signedness that the map corrects.
            return quantity
        listed = [raw for raws in quantity.states or () for raw in raws]
        marked = markers.markers_of(signal, field, is_state=name == DIRECTION)
        return replace(
            quantity,
            markers=tuple(raw for raw in marked if raw not in listed),
            ceiling=max([markers.ceiling_of(signal, field, is_j1939=self._is_j1939), *listed]),
            stated=markers.stated_range(signal),
            may_wrap=name in _EITHER_SIGN and source.signed is None and not (field.signed or offset),
        )

    def _marker(self, signal: Signal, field: Field, value: float) -> float:
        lowest, highest = field.limits
        if field.floating and lowest <= value <= highest:
            return float(np.dtype(f"f{field.bits // 8}").type(value))
        value = markers.as_raw(field, value)
        if not (value.is_integer() and float(lowest) <= value <= float(highest)):
            raise self._fault(signal, f"never has the raw value {value:g}. List raw values, before any scale")
        return value

    def _raws(self, signal: Signal, field: Field, states: tuple[State, ...]) -> tuple[float, ...]:
        """Raw values, each given as a number or by its name in the value table."""
        labels, raws = markers.labels(signal, field), []
        for state in states:
            named = [
                raw for raw, label in labels.items() if label.casefold() == str(state).strip().casefold()
            ]
            try:
                raws += (
                    named
                    if named and isinstance(state, str)
                    else [self._marker(signal, field, _number(state))]
                )
            except ValueError as error:
                if isinstance(error, InputError):
                    raise
                known = "".join(f", or '{label}'" for label in list(labels.values())[:8])
                raise self._fault(signal, f"has no value '{state}'. Give a raw number{known}") from None
        return tuple(raws)

    def _selection(self) -> tuple[tuple[Field, tuple[int, ...]], ...]:
        selectors = []
        for signal in self.message.signals:
            if signal.name in self._select:
                field = self._field(signal)
                raws = self._raws(signal, field, (self._select[signal.name],))
                selectors.append((field, tuple(map(int, raws))))
        return tuple(selectors)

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


def _number(state: State) -> float:
    return float.fromhex(state) if isinstance(state, str) and state.lower().startswith("0x") else float(state)


def _as_ratio(gain: float, offset: float) -> tuple[float, float, float]:
    """Gain and offset over a common divisor, as whole numbers if they are short decimals."""
    exact = [Fraction(f"{number:.15g}") for number in (gain, offset)]
    divisor = math.lcm(*(number.denominator for number in exact))
    if divisor > 10**12 or max(map(abs, exact)) > 10**12:
        return gain, offset, 1.0
    return float(exact[0] * divisor), float(exact[1] * divisor), float(divisor)
