"""TOML laid out for people: a table of numbers keeps its rows, which no writer library offers."""

from collections.abc import Mapping

import tomli_w


def toml_text(document: Mapping[str, object]) -> str:
    """A document of plain keys and one level of tables, as text."""
    lines = [_entry(key, value) for key, value in document.items() if not isinstance(value, Mapping)]
    for name, table in document.items():
        if isinstance(table, Mapping):
            lines += [f"\n[{name}]\n", *(_entry(key, value) for key, value in table.items())]
    return "".join(lines)


def _entry(key: str, value: object) -> str:
    if not isinstance(value, list | tuple) or any(isinstance(item, str) for item in value):
        return tomli_w.dumps({key: value})
    if any(isinstance(row, list | tuple) for row in value):
        return f"{key} = [\n" + "".join(f"    {_numbers(row)},\n" for row in value) + "]\n"
    return f"{key} = {_numbers(value)}\n"


def _numbers(value: object) -> str:
    return f"[{', '.join(map(repr, value))}]" if isinstance(value, list | tuple) else repr(value)
