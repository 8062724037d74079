"""Replacing a scenario's values by their keys, as in `plant.capacity=0.9`."""

import copy
import re
import tomllib
from collections.abc import Iterable
from typing import Any

from estimator import stored
from estimator.errors import InputError


def read_value(text: str) -> Any:
    """A TOML value; anything else is a string, so that a name needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def overridden(tables: dict[str, Any], overrides: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A copy with each value put in. A step, fault or check is found by its name, or its number from 1."""
    tables = copy.deepcopy(tables)
    for key, value in overrides:
        holder: Any = tables
        *outer, last = [part for part in re.split(r"\[([^]]*)]|\.", key) if part] or [key]
        for part in outer:
            place = _place(holder, part, key)
            holder = holder[place] if isinstance(holder, list) else holder.setdefault(place, {})
        holder[_place(holder, last, key)] = copy.deepcopy(value)
    return tables


def _place(holder: Any, part: str, key: str) -> Any:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"--set {key}: what stands before '{part}' is a value, and has no keys.")
    if part.isdecimal() and 1 <= int(part) <= len(holder):
        return int(part) - 1
    names = [str(each.get("name", "")) if isinstance(each, dict) else "" for each in holder]
    if names.count(part) != 1:
        raise InputError(
            f"--set {key}: {'several' if part in names else 'none'} there are named '{part}'."
            f"{'' if part in names else stored.suggestion(part, names)} "
            f"Give a name, or a number from 1 to {len(holder)}."
        )
    return names.index(part)
