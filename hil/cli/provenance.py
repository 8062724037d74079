"""Commands as text: one that made a file, to store in it, and one to suggest."""

import os
import re
import shlex
import shutil
import subprocess
import sys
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


def as_typed(*arguments: str | Path) -> str:
    """A command that works as printed, in this folder and shell, even if `cellgauge` is not on the path."""
    script, on_path = Path(sys.argv[0]).absolute(), shutil.which("cellgauge")
    program: list[str | Path] = [script]
    if script.stem != "cellgauge":
        program = [Path(sys.executable), "-m", "hil.cli"]
    elif on_path and Path(on_path).resolve().parent == script.resolve().parent:
        program = ["cellgauge"]
    words = [word if isinstance(word, str) else _from_here(word) for word in (*program, *arguments)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _from_here(path: Path) -> str:
    below = Path.cwd() in path.parent.parents  # A bare name would be looked up on the path
    return str(path.relative_to(Path.cwd()) if below else path)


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
