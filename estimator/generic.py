"""Generic cells: a chemistry's typical tables, at the capacity on a cell's label."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from estimator import stored
from estimator.arrays import rounded
from estimator.errors import InputError

FOLDER = Path(__file__).parent / "cells" / "generic"
CHEMISTRIES = ("nmc", "nca", "lfp")
_OTHER_NAMES = {"ncm": "nmc", "lifepo4": "lfp"}
_LABEL = re.compile(r"\s*([a-z][a-z0-9 _-]+?)\s*:([^/\\]*)", re.IGNORECASE)
_CAPACITY = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(m?)ah\s*", re.IGNORECASE)
_CAPACITIES_AH = (0.05, 10_000.0)
# The power of the capacity by which each value grows. Heat leaves through a surface, so that goes by 2/3.
_EXPONENTS = {
    "limits": {"max_discharge_a": 1.0, "max_charge_a": 1.0},
    "thermal": {
        **dict.fromkeys(("core_j_per_k", "surface_j_per_k"), 1.0),
        **dict.fromkeys(("core_to_surface_k_per_w", "surface_to_ambient_k_per_w"), -2 / 3),
    },
    "circuit": {
        **dict.fromkeys(("r0_ohm", "r1_ohm", "r2_ohm", "lag1_per_a", "lag2_per_a"), -1.0),
        **dict.fromkeys(("knee0_a", "knee1_a", "knee2_a"), 1.0),
    },
}


def is_label(name: str) -> bool:
    """Whether a cell is named by its chemistry, as in nmc:150Ah, rightly or not."""
    named = _LABEL.fullmatch(name) or chemistry_named(name)
    return bool(named) and not name.lower().endswith(".toml")


def chemistry_named(word: str) -> str | None:
    """The chemistry with a generic cell that a word stands for."""
    word = word.strip().lower()
    return word if word in CHEMISTRIES else _OTHER_NAMES.get(word)


def generic_tables(label: str) -> dict[str, Any]:
    """The cell file's tables for a label such as nmc:150Ah."""
    word, _, size = label.partition(":")
    chemistry = chemistry_named(word)
    if chemistry is None:
        raise InputError(
            f"{label}: there is no generic cell for '{word.strip()}', only for {', '.join(CHEMISTRIES)}. "
            "Make a cell file from your logs with 'cellgauge fit LOG... --out CELL.toml'."
        )
    match = _CAPACITY.fullmatch(size)
    capacity_ah = float(match[1]) / (1000.0 if match[2] else 1.0) if match else 0.0
    if not _CAPACITIES_AH[0] <= capacity_ah <= _CAPACITIES_AH[1]:
        raise InputError(
            f"{label}: give one cell's capacity with its unit, from 50 mAh to {_CAPACITIES_AH[1]:g} Ah, "
            f"as in {chemistry}:2.5Ah or {chemistry}:2500mAh. The wiring goes in --pack."
        )
    tables = resized(stored.read_toml(FOLDER / f"{chemistry}.toml", "generic cell"), capacity_ah)
    return tables | {"name": f"{chemistry}:{capacity_ah:g}Ah"}


def resized(tables: dict[str, Any], capacity_ah: float) -> dict[str, Any]:
    """A cell file's tables for a cell of the same make and another size."""
    ratio = capacity_ah / tables["capacity_ah"]
    sections = {
        section: tables[section]
        | {key: rounded(np.multiply(tables[section][key], ratio**power)) for key, power in powers.items()}
        for section, powers in _EXPONENTS.items()
    }
    return tables | sections | {"capacity_ah": capacity_ah}
