"""What table maps and CAN maps share: how a raw reading becomes a canonical one."""

import re
from pathlib import Path
from typing import Any, Literal

from estimator import stored
from estimator.errors import InputError
from hil.resources import bundled

KIND = "signal map"
_NO_READING = re.compile(
    r"invalid|not.?(?:avail|valid)|unavail|\bsna\b|^n/?a$|ung.{1,2}ltig|无效"
    r"|(?<!no )\b(?:error|fault|fehler|fail\w*|init\w*)\b"
)


class Source(stored.Section):
    """canonical = sign * (scale * reading + offset), unless the raw value is listed as invalid."""

    scale: float = 1.0
    offset: float = 0.0
    sign: Literal[1, -1] = 1
    invalid: tuple[float, ...] = ()


def read_map(name_or_path: str | Path) -> tuple[Path, dict[str, Any]]:
    """A signal map's path and unvalidated tables. One for a table has no `dbc` and no `protocol` key."""
    path = stored.find(name_or_path, bundled("dbc"), KIND)
    if path.suffix.lower() in (".dbc", ".kcd", ".sym", ".arxml"):
        raise InputError(
            f"{path}: this is a CAN database, and a signal map says which of its signals are the battery's. "
            f"Have one written: cellgauge inspect LOG --dbc {path} > map.toml"
        )
    return path, stored.read_toml(path, KIND)


def means_no_reading(label: str) -> bool:
    """Whether a value's name is one such as 'SNA' or 'SensorError'."""
    return bool(_NO_READING.search(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", label).lower()))
