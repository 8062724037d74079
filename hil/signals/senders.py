"""Which J1939 node is the battery, when a message is known by its PGN.

It is the one that the user selects, else the one in the database's ID, else the only one. Where several could
be it, there is no answer: the frames of two batteries must never be merged.
"""

from collections import Counter, deque
from collections.abc import Collection, Sequence

from hil.signals import j1939
from hil.signals.dbc import Dbc, Entry
from hil.signals.rules import FrameRule

UNSURE = "frames from a J1939 node that may not be the battery"

_RECENT_FRAMES = 50


def battery_source(rule: FrameRule, selected: int | None, heard: Collection[int]) -> int | None:
    """The battery's address, given those that are `heard` to send the current."""
    if selected is not None:
        return selected if selected in heard else None
    if j1939.source_of(rule.key) in heard:
        return j1939.source_of(rule.key)
    return next(iter(heard)) if len(heard) == 1 else None


def source_for(
    rule: FrameRule, closing: FrameRule, battery: int | None, heard: Collection[int]
) -> int | None:
    """The address to take another message from: the battery's, unless the database names another."""
    written = j1939.source_of(rule.key)
    if written not in (j1939.NO_SOURCE, j1939.source_of(closing.key)) or not closing.any_source:
        return battery_source(rule, None, heard)
    # Only the surroundings can be another node's to tell. A cell's voltage would be another battery's.
    shared = all(quantity.name in ("ambient_c", "speed_m_s") for quantity in rule.quantities)
    return battery_source(rule, None, heard) if shared and battery not in heard else battery


class LiveSenders:
    """The same choice on a live bus, from the frames so far. Those left out in doubt go to `rejected`."""

    def __init__(self, rules: Sequence[FrameRule], selected: int | None, rejected: Counter[str]) -> None:
        self._closing, self._rejected = rules[-1], rejected
        self._recent = [(rule, deque[int](maxlen=_RECENT_FRAMES)) for rule in rules if rule.any_source]
        # There is no looking ahead for a node that the database names, so it is waited for.
        written = j1939.source_of(self._closing.key)
        self._battery = written if selected is None and written != j1939.NO_SOURCE else selected
        self._is_chosen, self._was_heard = self._battery is not None, False
        self._doubted: set[int] = set()

    def rule_for(self, key: int) -> FrameRule | None:
        """The rule for a frame that is the battery's."""
        for rule, recent in self._recent:
            if rule.matches(key):
                recent.append(source := j1939.source_of(key))
                if rule is self._closing:
                    return rule if self._is_battery(source, set(recent)) else None
                return rule if source == source_for(rule, self._closing, self._battery, set(recent)) else None
        return None

    def problems(self) -> dict[str, str]:
        if not self._doubted or (self._is_chosen and self._was_heard):
            return {}
        choices = [j1939.source_text(source) for source in sorted(self._doubted)]
        return {
            UNSURE: f"the current comes from the J1939 address {' and '.join(choices)}, and none is known "
            "to be the battery's, so it is not used. Choose one in the map, as in "
            f"select.source = {choices[0]}."
        }

    def _is_battery(self, source: int, heard: set[int]) -> bool:
        if self._battery is None:
            self._battery = source
        is_sure = self._is_chosen or heard == {self._battery}
        self._was_heard |= source == self._battery
        if not (is_sure and self._was_heard):
            self._rejected[UNSURE] += 1
            self._doubted = heard
        return is_sure and source == self._battery


def entries_by_key(dbc: Dbc, keys: Collection[int]) -> dict[int, Entry]:
    """The database's message for each of `keys` that has one, by ID or else by PGN."""
    found = {entry.key: entry for entry in dbc.entries if entry.key in keys}
    by_pgn: dict[tuple[int, int], Entry] = {}
    for entry in filter(j1939.is_followed, dbc.entries):
        bits = j1939.pgn_bits(entry.key)
        by_pgn.setdefault((bits, entry.key & bits), entry)
    for bits in {bits for bits, _ in by_pgn}:
        found = {key: by_pgn[bits, key & bits] for key in keys if (bits, key & bits) in by_pgn} | found
    return found
