"""Removing control characters from text that came from a file."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def shell_word(text: str) -> str:
    """`text` as one argument of a suggested command, in the quotes that every shell knows."""
    return text if re.fullmatch(r"[\w=.:/+-]+", text) else f'"{text}"'


def printable(text: str) -> str:
    """`text` without the characters that steer a terminal or are illegal in XML."""
    return _CONTROL.sub("\ufffd", text)
