"""SAE J1939: the parts of a 29-bit ID, and the raw values that are not readings."""

from hil.signals.dbc import EXTENDED, Entry

NO_SOURCE = 0xFE
"""The null address. A DBC writes it where any node may be the sender."""

SOURCE_BITS = 0xFF
EVERY_BIT = 0xFFFFFFFF
_FIRST_BROADCAST_FORMAT = 240


def is_followed(entry: Entry, protocol: str | None = None) -> bool:
    """Whether a message is J1939: as the map's `protocol` says, else as the database does."""
    by_database = entry.is_j1939 or source_of(entry.key) == NO_SOURCE
    return bool(entry.key & EXTENDED) and (protocol == "j1939" if protocol else by_database)


def pgn_bits(key: int) -> int:
    """The bits of a frame's key that say what it holds: not its priority, source or an open destination."""
    is_open = _is_addressed(key) and NO_SOURCE in (source_of(key), (key >> 8) & 0xFF)
    return EXTENDED | (0x3FF0000 if is_open else 0x3FFFF00)


def _is_addressed(key: int) -> bool:
    return (key >> 16) & 0xFF < _FIRST_BROADCAST_FORMAT


def pgn_of(key: int) -> int:
    return (key >> 8) & (0x3FF00 if _is_addressed(key) else 0x3FFFF)


def source_of(key: int) -> int:
    return key & SOURCE_BITS


def source_text(source: int) -> str:
    return f"0x{source:02X}"


def highest_reading(bits: int) -> int:
    """The largest raw value of an unsigned signal that is not reserved, 'error' or 'not available'."""
    if bits >= 8:
        return (0xFB << (bits - 8)) - 1
    return (1 << bits) - 3 if bits > 1 else 1
