"""A CAN database's messages by name. A DBC is indexed loosely, and only the messages in use are parsed."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import cantools
from cantools.database import Database, Message
from cantools.database.errors import UnsupportedDatabaseFormatError

from estimator.errors import InputError
from estimator.stored import suggestion
from hil.signals.encodings import read_database
from hil.signals.other_databases import load_messages

EXTENDED = 1 << 31
"""Added to a 29-bit ID, as in a DBC file, to make a key that no standard frame shares."""
MAX_STANDARD_ID = 0x7FF
MAX_EXTENDED_ID = 0x1FFFFFFF
MAX_FRAME_BYTES = 64

_HIGHEST_MULTIPLEXER_VALUE = 0xFFFF
_UNPLACED_SIGNALS = "VECTOR__INDEPENDENT_SIG_MSG"
_COMMENT = re.compile(r'^[ \t]*+CM_[^"\\\n]*+"(?:[^"\\]|\\.)*+"[ \t]*;', re.MULTILINE | re.DOTALL)
_MESSAGE = re.compile(r"BO_\s+(\d{1,10})\s+([^\s:]+)\s*:\s*(\d{1,4})\b\s*(\S*)", re.ASCII)
_SIGNAL = re.compile(r"SG_\s+([^\s:]+)(.*)")
_DETAIL = re.compile(r"(VAL_|SIG_VALTYPE_|SG_MUL_VAL_)\s+(\d{1,10})\s+([^\s:]+)(.*)", re.ASCII)
_PERIOD = re.compile(r'BA_\s+"GenMsgCycleTime"\s+BO_\s+(\d{1,10})\s+(\d{1,9}(?:\.\d{1,9})?)\s*;', re.ASCII)
_J1939_NETWORK = re.compile(
    r'^[ \t]*BA_(?:DEF_DEF_)?\s+"(?:ProtocolType|VFrameFormat)"\s+"J1939', re.M | re.I
)
_J1939_MESSAGE = re.compile(r'BA_\s+"VFrameFormat"\s+BO_\s+(\d{1,10})\s+(?:3|"J1939PG")\s*;', re.ASCII)


@dataclass(frozen=True)
class _Line:
    """A statement about one signal, in three parts so that the name can be replaced."""

    number: int
    keyword: str
    signal: str
    rest: str


@dataclass
class Entry:
    """A message as the index knows it, before it is parsed."""

    name: str
    key: int
    length: int
    sender: str
    line: int
    signals: list[_Line] = field(default_factory=list)
    details: list[_Line] = field(default_factory=list)
    period_s: float | None = None
    is_j1939: bool = False
    parsed: Message | None = None
    """For a format other than DBC, which has no line numbers here and is parsed whole."""

    @classmethod
    def of(cls, message: Message) -> "Entry":
        return cls(
            message.name,
            _key(message.frame_id | EXTENDED * message.is_extended_frame),
            message.length,
            next(iter(message.senders or ()), ""),
            line=0,
            signals=[_Line(0, "SG_", signal.name, "") for signal in message.signals],
            period_s=(message.cycle_time or 0) / 1000 or None,
            is_j1939=message.protocol == "j1939",
            parsed=message,
        )


class Dbc:
    """A DBC, KCD, SYM or ARXML file. In a DBC, a fault matters only in a message that is asked for.

    `names` that are expected in the file help to tell its code page.
    """

    def __init__(self, path: Path, names: Collection[str] = ()) -> None:
        self.path = path
        self.entries: list[Entry] = []
        self.unreadable_lines: list[int] = []
        text = read_database(path, names)
        if (messages := load_messages(path, text)) is None:
            self._index(text)
        else:
            self.entries = list(map(Entry.of, messages))
        if not self.entries:
            raise InputError(
                f"{path}: no CAN messages found.{self._hint()} Give a DBC, KCD, SYM or ARXML file."
            )

    def place(self, line: int) -> str:
        """The file and, if it is known, the line, for a message to the user."""
        return f"{self.path}, line {line}" if line else str(self.path)

    def _index(self, text: str) -> None:
        text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
        by_id: dict[int, list[Entry]] = defaultdict(list)
        entry, is_j1939 = None, bool(_J1939_NETWORK.search(text))
        for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
            if found := _MESSAGE.match(line):
                entry = Entry(found[2], _key(int(found[1])), int(found[3]), found[4], number)
                entry.is_j1939 = is_j1939
                by_id[int(found[1])].append(entry)
                if entry.name != _UNPLACED_SIGNALS:
                    self.entries.append(entry)
            elif entry and (found := _SIGNAL.match(line)):
                entry.signals.append(_Line(number, "SG_", found[1], found[2]))
            elif found := _DETAIL.match(line):
                for owner in by_id[int(found[2])][-1:]:
                    owner.details.append(_Line(number, found[1], found[3], found[4]))
            elif found := _PERIOD.match(line):
                for owner in by_id[int(found[1])][-1:]:
                    owner.period_s = float(found[2]) / 1000 or None
            elif found := _J1939_MESSAGE.match(line):
                for owner in by_id[int(found[1])][-1:]:
                    owner.is_j1939 = True
            elif re.match(r"BO_?\s", line):
                # The signals that follow must not join the message before.
                entry = None
                self.unreadable_lines.append(number)
            elif entry and re.search(r"\d\|\d+@[01]", line):
                self.unreadable_lines.append(number)

    def _hint(self) -> str:
        lines = self.unreadable_lines
        return f" Line {lines[0]} of the DBC cannot be parsed." if lines else ""

    def entry(self, name: str) -> Entry:
        """The message with this name."""
        found = [entry for entry in self.entries if entry.name == name]
        if len(found) > 1:
            raise InputError(f"{self.place(found[1].line)}: a second message is named '{name}'. Rename one.")
        if not found:
            nearest = _nearest(name, [entry.name for entry in self.entries])
            raise InputError(f"{self.path} has no message '{name}'.{nearest}{self._hint()}")
        return found[0]

    def locate(self, signal: str) -> tuple[Entry, str]:
        """The message and signal name that 'Message.Signal', or a signal name that is unique, stands for."""
        message, _, name = signal.rpartition(".")
        entries = [self.entry(message)] if message else self.entries
        found = [entry for entry in entries if any(line.signal == name for line in entry.signals)]
        if len(found) > 1:
            options = " or ".join(f"'{entry.name}.{name}'" for entry in found[:4])
            raise InputError(f"{self.path} has '{name}' in {len(found)} messages. Write {options}.")
        if not found:
            nearest = _nearest(name, [line.signal for entry in entries for line in entry.signals])
            raise InputError(f"{self.path} has no signal '{signal}'.{nearest}{self._hint()}")
        return found[0], name

    def parse(self, entries: list[Entry]) -> Iterator[Message | InputError]:
        """Each message with its signals, or the error that names its line at fault."""
        # Starting cantools' parser costs far more than a message does.
        together = [entry.parsed for entry in entries if entry.parsed] or _parse(
            [(entry, entry.signals + entry.details) for entry in entries]
        )
        for entry, message in zip(entries, together or map(_parse_alone, entries), strict=True):
            if entry.length > MAX_FRAME_BYTES:
                yield self._unparsable(entry.line, f"a frame holds at most {MAX_FRAME_BYTES} bytes")
            elif isinstance(message, int):
                yield self._unparsable(message, f"message '{entry.name}' cannot be parsed")
            else:
                yield message

    def _unparsable(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.place(line)}: {cause}. Correct that line.")


def id_text(key: int) -> str:
    """A frame's ID as candump writes it: three hex digits, or eight if it is extended."""
    return f"{key & MAX_EXTENDED_ID:08X}" if key & EXTENDED else f"{key:03X}"


def _key(written: int) -> int:
    # Hand-written files often leave the flag off a 29-bit ID.
    return written & MAX_EXTENDED_ID | EXTENDED if written > MAX_STANDARD_ID else written


def _nearest(name: str, known: list[str]) -> str:
    spelling = {word.lower(): word for word in known}
    return re.sub("'(.*)'", lambda word: f"'{spelling[word[1]]}'", suggestion(name, spelling))


def _parse(parts: list[tuple[Entry, list[_Line]]]) -> list[Message] | None:
    """The messages that these lines make, or None if cantools refuses any of them."""
    if not parts:
        return []
    if any(_lists_too_many(line) for _, lines in parts for line in lines):
        return None
    statements = [_statements(index, *part) for index, part in enumerate(parts)]
    try:
        database = cantools.database.load_string("\n".join(chain(*statements)), "dbc", strict=False)
    except UnsupportedDatabaseFormatError:
        return None
    assert isinstance(database, Database)
    for (entry, lines), message in zip(parts, database.messages, strict=True):
        if len(message.signals) != sum(line.keyword == "SG_" for line in lines):
            return None
        names = {alias: name for name, alias in _aliases(entry).items()}
        for signal in message.signals:
            signal.name = names.get(signal.name, signal.name)
            signal.multiplexer_signal = names.get(signal.multiplexer_signal or "")
    return database.messages


def _lists_too_many(line: _Line) -> bool:
    """cantools makes a list of every value in a multiplexer's ranges."""
    ends = re.findall(r"(?<![\w.])[0-9]+", line.rest) if line.keyword == "SG_MUL_VAL_" else []
    return any(float(end) > _HIGHEST_MULTIPLEXER_VALUE for end in ends)


def _aliases(entry: Entry) -> dict[str, str]:
    # cantools refuses names that other tools accept, such as those that start with a digit.
    return {line.signal: f"s{index}" for index, line in enumerate(entry.signals)}


def _statements(index: int, entry: Entry, lines: list[_Line]) -> Iterator[str]:
    alias, number = _aliases(entry), EXTENDED + index
    yield f"BO_ {number} m{index}: {entry.length} n"
    for line in lines:
        if line.keyword == "SG_":
            # Receivers do not matter here, and are often missing or misspelt.
            layout, quote, _ = line.rest.rpartition('"')
            yield f"SG_ {alias[line.signal]}{layout}{quote} n"
        elif line.signal in alias:
            first, _, rest = line.rest.strip().partition(" ")
            first = alias.get(first, first) if line.keyword == "SG_MUL_VAL_" else first
            yield f"{line.keyword} {number} {alias[line.signal]} {first} {rest}"


def _parse_alone(entry: Entry) -> Message | int:
    """The message, or the number of its first line at fault."""
    # Value names only help to propose a map, so a fault in them costs nothing more.
    lines = entry.signals + [line for line in entry.details if line.keyword != "VAL_"]
    if messages := _parse([(entry, entry.signals + entry.details)]) or _parse([(entry, lines)]):
        return messages[0]
    good, bad = 0, len(lines)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if _parse([(entry, lines[:middle])]) else (good, middle)
    return lines[bad - 1].number if lines else entry.line
