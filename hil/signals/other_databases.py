"""CAN databases other than DBC: KCD, SYM and ARXML, recognised by content and parsed by cantools."""

import logging
import re
from pathlib import Path

import cantools
from cantools.database import Database, Message

from estimator.errors import InputError

_MARKS = {
    "kcd": r"<(?:\w+:)?NetworkDefinition\b",
    "arxml": r"<AUTOSAR\b",
    "sym": r"(?m)^\s*FormatVersion\s*=",
}
_HEAD_CHARACTERS = 20_000

# A fault reaches the user as an error; cantools would also print every oddity.
logging.getLogger("cantools").addHandler(logging.NullHandler())


def load_messages(path: Path, text: str) -> list[Message] | None:
    """The file's messages, or None if it is in none of these formats."""
    kind = next((kind for kind, mark in _MARKS.items() if re.search(mark, text[:_HEAD_CHARACTERS])), None)
    if kind is None:
        return None
    if kind == "sym":
        # cantools takes only version 6, which adds to version 5 and renames one key.
        text = re.sub(r"(FormatVersion\s*=\s*)5\.0", r"\g<1>6.0", text, count=1) + "\n"
        text = re.sub(r"(?m)^DLC=", "Len=", text)
    try:
        if "<!ENTITY" in text:
            raise ValueError("it declares XML entities, which can unfold without limit")
        database = cantools.database.load_string(text.lstrip(), kind, strict=False)
        assert isinstance(database, Database)
        if not all(one.name and all(signal.name for signal in one.signals) for one in database.messages):
            raise ValueError("a message or signal has no name")
    except Exception as error:  # The parsers raise whatever their next step trips over.
        raise InputError(
            f"{path}: this {kind.upper()} file cannot be parsed ({str(error)[:200]}). "
            "Correct it, or export it again, as a DBC if you can."
        ) from error
    return database.messages
