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
from hil.signals.joining import MARKED, Joiner, hold_s
from hil.signals.rules import (
    BAD_CHECKSUM,
    BAD_COUNTER,
    FLAGS_HIGH,
    INVALID,
    LOW_FLAG_BITS,
    SHORT,
    WRAPPED,
    FrameRule,
)
from hil.signals.senders import LiveSenders


class Decoder:
    """Frames in, canonical readings out. `matched` counts the map's frames, `rejected` their faults."""

    def __init__(self, can_map: CanMap, group: Group = "sensors") -> None:
        every = can_map.rules(group)
        # A link is one bus: that of the closing frame. The same ID means something else on another.
        rules = [rule for rule in every if rule.bus in (None, every[-1].bus)]
        self.matched = 0
        self.rejected: Counter[str] = Counter()
        self._rules = {rule.key: rule for rule in rules if not rule.any_source}
        self._senders = LiveSenders(rules, can_map.source if group == "sensors" else None, self.rejected)
        self._held = _Held(can_map.joiner) if can_map.joiner.inputs and group == "sensors" else None
        self._counters: dict[int, tuple[float, int]] = {}
        self._flags_high = 0

    def decode(self, frame: can.Message) -> dict[str, float]:
        """The frame's readings, with NaN for an invalid marker. Empty for a foreign or damaged frame."""
        if frame.is_remote_frame or frame.is_error_frame:
            return {}
        key = frame.arbitration_id | EXTENDED * frame.is_extended_id
        rule = self._rules.get(key) or self._senders.rule_for(key)
        if rule is None:
            return {}
        self.matched += 1
        if fault := self._fault(rule, frame):
            self.rejected[fault] += 1
            return {}
        readings = self._read(rule, frame.data)
        if (high := readings.pop(FLAGS_HIGH, math.nan)) >= 0:
            self._flags_high = int(high) << LOW_FLAG_BITS
        if readings.get("flags", math.nan) >= 0:
            readings["flags"], self._flags_high = float(int(readings["flags"]) | self._flags_high), 0
        return self._held.joined(readings, rule, frame.timestamp) if self._held else readings

    def problems(self) -> dict[str, str]:
        """What the frames so far show to be wrong with the map: a message for each cause."""
        found = self._senders.problems()
        if self.rejected[WRAPPED]:
            found[WRAPPED] = (
                "currents of thousands of amperes are skipped, so charge is lost. The DBC calls the signal "
                "unsigned; if it is two's complement, add signed = true to current_a in the map."
            )
        return found

    def _read(self, rule: FrameRule, data: bytearray) -> dict[str, float]:
        readings, marked = {}, False
        for quantity in rule.quantities:
            if quantity.selected(data):
                value, valid = quantity.read(data)
                if valid and quantity.is_wrapped(value):
                    self.rejected[WRAPPED] += 1
                    continue
                readings[quantity.slot] = float(value) if valid else math.nan
                marked = marked or (not valid and quantity.essential)
        if marked:
            self.rejected[INVALID] += 1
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


class _Held:
    """The latest reading of each signal that a joined quantity needs, until it goes stale."""

    def __init__(self, joiner: Joiner) -> None:
        self._joiner, self._inputs = joiner, joiner.inputs
        self._latest: dict[str, float] = {}
        self._heard_s: dict[str, float] = {}
        self._hold_s: dict[str, float] = {}

    def joined(self, readings: dict[str, float], rule: FrameRule, time_s: float) -> dict[str, float]:
        """One frame's readings, with the quantities that it renews in place of their inputs."""
        for slot, value in readings.items():
            if slot in self._inputs or not math.isnan(value):
                self._keep(slot, MARKED if math.isnan(value) else value, rule, time_s)
        fresh = {
            slot: value
            for slot, value in self._latest.items()
            if time_s - self._heard_s[slot] <= self._hold_s[slot]
        }
        joined = {slot: value for slot, value in readings.items() if slot not in self._inputs}
        for name, slots in self._joiner.lists.items():
            if not readings.keys().isdisjoint(slots):
                joined[name] = float(self._joiner.combined(name, fresh))
        if (lead := self._joiner.recipe.parts[0]) in readings:
            joined["current_a"] = float(self._joiner.current_a(fresh | {lead: readings[lead]}))
        return joined

    def _keep(self, slot: str, value: float, rule: FrameRule, time_s: float) -> None:
        # A multiplexed signal comes less often than its message.
        seen_s = time_s - self._heard_s.get(slot, time_s)
        self._hold_s[slot] = hold_s(slot.partition(" ")[0], max(rule.period_s or 0.0, seen_s))
        self._latest[slot], self._heard_s[slot] = value, time_s
