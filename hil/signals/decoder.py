"""Decoding a live bus, one frame at a time.

decoder = Decoder(load_can_map("cellgauge"))  # or Decoder(can_map, "estimates") to read a device back
sample = {}
for frame in bus:
    readings = decoder.decode(frame)  # such as {"current_a": 1.5, "voltage_v": 3.7}
    sample |= readings
    if "current_a" in readings:  # "soc" closes a set of estimates
        ...  # the sample is whole; it has "time_s" if the sender has a clock
decoder.rejected  # such as Counter({"frames with a bad checksum": 1})
"""

import math
from collections import Counter

import can

from hil.signals.can_map import CanMap, Group
from hil.signals.dbc import EXTENDED
from hil.signals.rules import BAD_CHECKSUM, BAD_COUNTER, FLAGS_HIGH, INVALID, LOW_FLAG_BITS, SHORT, FrameRule


class Decoder:
    """Frames in, canonical readings out. `matched` counts the map's frames, `rejected` their faults."""

    def __init__(self, can_map: CanMap, group: Group = "sensors") -> None:
        rules = can_map.rules(group)
        # A link is one bus: that of the closing frame. The same ID means something else on another.
        self._rules = {rule.key: rule for rule in rules if rule.bus in (None, rules[-1].bus)}
        self._counters: dict[int, tuple[float, int]] = {}
        self._flags_high = 0
        self.matched = 0
        self.rejected: Counter[str] = Counter()

    def decode(self, frame: can.Message) -> dict[str, float]:
        """The frame's readings, with NaN for an invalid marker. Empty for a foreign or damaged frame."""
        rule = self._rules.get(frame.arbitration_id | EXTENDED * frame.is_extended_id)
        if rule is None or frame.is_remote_frame or frame.is_error_frame:
            return {}
        self.matched += 1
        if fault := self._fault(rule, frame):
            self.rejected[fault] += 1
            return {}
        readings, marked = {}, False
        for quantity in rule.quantities:
            if quantity.selected(frame.data):
                value, valid = quantity.read(frame.data)
                readings[quantity.name] = float(value) if valid else math.nan
                marked = marked or (not valid and quantity.essential)
        if marked:
            self.rejected[INVALID] += 1
        if (high := readings.pop(FLAGS_HIGH, math.nan)) >= 0:
            self._flags_high = int(high) << LOW_FLAG_BITS
        if readings.get("flags", math.nan) >= 0:
            readings["flags"], self._flags_high = float(int(readings["flags"]) | self._flags_high), 0
        return readings

    def _fault(self, rule: FrameRule, frame: can.Message) -> str | None:
        # A serial adapter's cut-off line gives fewer bytes than it announces.
        if len(frame.data) < max(rule.needed_bytes, frame.dlc):
            return SHORT
        if not rule.intact(frame.data):
            return BAD_CHECKSUM
        if rule.counter:
            count = rule.counter.read(frame.data)
            previous, repeats = self._counters.get(rule.key, (math.nan, 0))
            repeats = repeats + 1 if count == previous else 0
            self._counters[rule.key] = count, repeats
            if repeats > rule.repeats_allowed:
                return BAD_COUNTER
        return None
