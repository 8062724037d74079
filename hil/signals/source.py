"""What table maps and CAN maps share: how a raw reading becomes a canonical one."""

from pathlib import Path
from typing import Any, Literal

from estimator import stored
from hil.resources import bundled

KIND = "signal map"


class Source(stored.Section):
    """canonical = sign * (scale * reading + offset), unless the raw value is listed as invalid."""

    scale: float = 1.0
    offset: float = 0.0
    sign: Literal[1, -1] = 1
    invalid: tuple[float, ...] = ()


def read_map(name_or_path: str | Path) -> tuple[Path, dict[str, Any]]:
    """A signal map's path and unvalidated tables. It is for CAN if it has a `dbc` key, else for a table."""
    path = stored.find(name_or_path, bundled("dbc"), KIND)
    return path, stored.read_toml(path, KIND)
