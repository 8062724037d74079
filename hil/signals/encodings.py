"""The text of a CAN database, which tools save in the code page of the computer that they run on."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from estimator.errors import InputError
from estimator.files import detect_encoding

_LIMIT_MB = 50
_WESTERN, _CHINESE = "cp1252", "gb18030"
_OTHERS = ("cp932", "cp949", "cp950", "cp1251", "cp1250")


def read_database(path: Path, names: Collection[str] = ()) -> str:
    """The whole file with LF line ends, in a code page that spells `names` if there is one."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LIMIT_MB * 1_000_000 + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this CAN database: {error.strerror}. Check the path."
        ) from error
    if len(raw) > _LIMIT_MB * 1_000_000:
        raise InputError(f"{path}: over the limit of {_LIMIT_MB} MB for a CAN database. Check the path.")
    encoding = detect_encoding(raw)
    if encoding == _WESTERN:
        likely = (_CHINESE, _WESTERN) if _comes_in_pairs(raw) else (_WESTERN, _CHINESE)
        encoding = next((page for page in (*likely, *_OTHERS) if _spells(raw, page, names)), likely[0])
    return raw.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def _comes_in_pairs(raw: bytes) -> bool:
    """Chinese takes two high bytes to a character; an accent or a degree sign takes one."""
    runs = re.findall(rb"[\x80-\xff]+", raw)
    return sum(len(run) % 2 == 0 for run in runs) > 0.7 * len(runs)


def _spells(raw: bytes, page: str, names: Collection[str]) -> bool:
    with suppress(UnicodeEncodeError):
        return all(name.encode(page) in raw for name in names if not name.isascii())
    return False
