"""The command that made a file, in a form that can be stored in it and run elsewhere."""

import os
import re
from pathlib import Path

import typer

_DATA = "CELLGAUGE_DATA"
_OUTPUTS = ("report", "as_json")


def command_line(context: typer.Context) -> str:
    """The running command with the options that shape its result, and no path of this computer."""
    words = context.command_path.split()
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if value in (None, parameter.default) or parameter.name in _OUTPUTS:
            continue
        for each in value if isinstance(value, list | tuple) else [value]:
            flag = parameter.opts[:1] if parameter.param_type_name == "option" else []
            words += flag if each is True else [*flag, _quoted(str(getattr(each, "value", each)))]
    return " ".join(words)


def _quoted(word: str) -> str:
    portable = _portable(word)
    if re.fullmatch(r"[\w./=+-]+", portable):
        return portable
    return '"' + re.sub(rf'(["`\\]|\$(?!{_DATA}/))', r"\\\1", portable) + '"'


def _portable(word: str) -> str:
    data, path = os.environ.get(_DATA), Path(word)
    if os.sep not in word and "/" not in word:
        return word
    if data and path.is_relative_to(data):
        return f"${_DATA}/{path.relative_to(data).as_posix()}"
    if data and path.resolve().is_relative_to(Path(data).resolve()):
        return f"${_DATA}/{path.resolve().relative_to(Path(data).resolve()).as_posix()}"
    if path.is_absolute():
        return path.relative_to(Path.cwd()).as_posix() if path.is_relative_to(Path.cwd()) else path.name
    return word
