"""Quantities to frames, by the same map that decodes them.

encoder = Encoder(load_can_map("cellgauge"))  # or Encoder(can_map, "estimates") to publish
for frame in encoder.encode({"time_s": 0.1, "current_a": 1.5, "voltage_v": 3.7, "temperature_c": 25}):
    bus.send(frame)
"""

import math
from collections import Counter
from collections.abc import Mapping

import can

from hil.signals.bits import Field
from hil.signals.can_map import CanMap, Group
from hil.signals.dbc import EXTENDED, MAX_EXTENDED_ID
from hil.signals.rules import FLAGS_HIGH, LOW_FLAG_BITS, FrameRule, Quantity

_Selection = tuple[tuple[Field, int], ...]


class Encoder:
    """Keeps each message's rolling counter, so use one encoder for one sender."""

    def __init__(self, can_map: CanMap, group: Group = "sensors") -> None:
        self._pages = [(rule, *page) for rule in can_map.rules(group) for page in _pages(rule).items()]
        self._recipe = can_map.joiner.recipe
        self._sent: Counter[int] = Counter()

    def encode(self, values: Mapping[str, float], timestamp_s: float = 0.0) -> list[can.Message]:
        """The frames that carry any of `values`, in sending order. Names outside the map are ignored.

        A value out of range saturates. One that is NaN or left out is sent as the signal's first invalid
        value; if the map gives it none, its frame is withheld rather than sent with a made-up number.
        """
        frames = []
        if self._recipe.is_derived and "current_a" in values:
            values = {
                **values,
                **self._recipe.parts_of(values["current_a"], values.get("voltage_v", math.nan)),
            }
        if math.isfinite(values.get("flags", math.nan)):
            values = {**values, FLAGS_HIGH: int(values["flags"]) >> LOW_FLAG_BITS}
        for rule, selection, quantities in self._pages:
            if any(quantity.name in values for quantity in quantities):
                raws = [_raw(quantity, values.get(quantity.name, math.nan)) for quantity in quantities]
                if not any(map(math.isnan, raws)):
                    fields = [quantity.field for quantity in quantities]
                    frames.append(self._frame(rule, [*selection, *zip(fields, raws, strict=True)]))
                    frames[-1].timestamp = timestamp_s
        return frames

    def _frame(self, rule: FrameRule, contents: list[tuple[Field, float]]) -> can.Message:
        data = bytearray(rule.length)
        for field, raw in contents:
            field.write(data, raw)
        if rule.counter:
            rule.counter.write(data, self._sent[rule.key])
            self._sent[rule.key] += 1
        if rule.checksum:
            data[rule.checksum_byte] = rule.expected_checksum(data)
        return can.Message(
            arbitration_id=rule.key & MAX_EXTENDED_ID,
            is_extended_id=bool(rule.key & EXTENDED),
            is_fd=rule.length > 8,
            data=data,
        )


def _pages(rule: FrameRule) -> dict[_Selection, list[Quantity]]:
    """The frames that a message needs: one for each setting of its multiplexers that the map uses."""
    wanted = [tuple((field, values[0]) for field, values in each.selectors) for each in rule.quantities]
    deepest = [one for one in wanted if not any(set(one) < set(other) for other in wanted)]
    pages = {}
    for selection in deepest:
        data = bytearray(rule.length)
        for field, value in selection:
            field.write(data, value)
        pages[selection] = [quantity for quantity in rule.quantities if quantity.selected(data)]
    return pages


def _raw(quantity: Quantity, value: float) -> float:
    lowest, highest = quantity.field.limits
    if math.isnan(value):
        # As a float, 64 ones round up to a number that no longer fits.
        return min(quantity.invalid[0], highest) if quantity.invalid else math.nan
    highest = highest if highest <= quantity.ceiling else int(quantity.ceiling)
    if quantity.states:
        own, other = quantity.states if value < 0 else quantity.states[::-1]
        return own[0] if own else next(raw for raw in range(len(other) + 1) if raw not in other)
    if quantity.name == "flags" and math.isfinite(value):
        # To saturate would raise every flag.
        value = int(value) % (1 << quantity.field.bits)
    raw = min(max((float(value) * quantity.divisor - quantity.offset) / quantity.gain, lowest), highest)
    if quantity.field.floating:
        return raw
    count = round(raw)
    inward = -1 if 2 * count > lowest + highest else 1
    while count in quantity.invalid + quantity.markers:
        count += inward
    return count
