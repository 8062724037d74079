"""What users' scripts depend on, against the released listing in fixtures/public-surface.txt.

That listing is never edited. Today's surface must hold all of it, and may add only what breaks no caller.
"""

import inspect
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from enum import Enum
from io import StringIO
from pathlib import Path
from typing import get_args

import pytest
import typer

import estimator
import hil
from hil.cli.main import app, main
from tests.cells import made_up_cell
from tests.replay.logs import drive, saved

LISTING = Path(__file__).parent / "fixtures" / "public-surface.txt"
SCENARIO = 'format = 1\ncell = "cell.toml"\n[[steps]]\nkind = "rest"\nduration_s = 2\n'
WRITERS = (
    "convert log.csv --out",
    "replay log.csv --cell cell.toml --out",
    "simulate log.csv --cell cell.toml --out",
    "bench scenario.toml --record",
)


def signature(function):
    """Without annotations, which may be reworded freely."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def api():
    yield f"hil: {', '.join(hil.__all__) or 'nothing'}"
    yield f"estimator: {', '.join(estimator.__all__)}"
    yield f"load_cell{signature(estimator.load_cell)}"
    for kind in (estimator.Estimator, estimator.Simulator):
        yield f"{kind.__name__}{signature(kind)}"
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_"):
                yield f"{kind.__name__}.{name}{signature(method)}"
    yield f"Estimate: {', '.join(estimator.Estimate._fields)}"
    yield from (f"Flag.{flag.name} = {flag.value}" for flag in estimator.Flag)


def choices(annotation):
    """The values of any enumeration in an annotation."""
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return [member.value for member in annotation]
    return [value for part in get_args(annotation) for value in choices(part)]


def described(command, parameter):
    words = [parameter.opts[0] if parameter.param_type_name == "option" else "ARGUMENT"]
    if values := choices(inspect.signature(command.callback).parameters[parameter.name].annotation):
        words.append("|".join(values))
    if parameter.multiple or parameter.nargs == -1:
        words.append("...")
    default = parameter.default.value if isinstance(parameter.default, Enum) else parameter.default
    if parameter.required:
        words.append("(required)")
    elif getattr(parameter, "is_flag", False):
        words.append("(switch)")
    elif default is not None:
        words.append(f"= {default!s}".rstrip())
    return " ".join(words)


def commands():
    program = typer.main.get_command(app)
    for name, command in {"cellgauge": program, **program.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        options = sorted(
            (each for each in command.params if each not in arguments), key=lambda each: each.opts
        )
        yield from (f"{name} {described(command, parameter)}" for parameter in arguments + options)


def columns():
    """The header of each table, as the commands really write it."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()):
        made_up_cell().save(Path("cell.toml"))
        Path("scenario.toml").write_text(SCENARIO)
        log = drive(2.0)
        saved(Path("log.csv"), log | {"speed_m_s": log["time_s"]})
        written = {f"{writer} {at}.csv": f"{at}.csv" for at, writer in enumerate(WRITERS)}
        written["replay log.csv log.csv --cell cell.toml --out many"] = "many/summary.csv"
        found = []
        for line, table in written.items():
            with suppress(SystemExit):
                main(line.split())
            title = "summary.csv" if table.startswith("many") else line.split()[0]
            found += [f"{title}: {name}" for name in Path(table).read_text().partition("\n")[0].split(",")]
        return found


SECTIONS = {"Python API": api, "Commands": commands, "Columns": columns}


def holds(today, released):
    """Whether one line of today's surface offers all that a released line did."""
    if released.startswith(("estimator:", "Estimate:")):
        title, _, names = released.partition(": ")
        if title == "Estimate":
            return f"{today},".startswith(f"{released},")
        return today.startswith(f"{title}: ") and set(names.split(", ")) <= set(
            today.split(": ")[1].split(", ")
        )
    if released.endswith(")") and " (" not in released:
        # Further arguments come last, and have defaults.
        added = today.removeprefix(released[:-1])[:-1].split(", ")
        return (
            today.startswith(released[:-1])
            and not added[0]
            and all("=" in each or each == "*" for each in added[1:])
        )
    # An argument may come to take several values.
    return released in (today, today.replace(" ...", ""))


@pytest.mark.parametrize("title", SECTIONS)
def test_the_released_surface_is_a_subset_of_todays(title):
    listed = LISTING.read_text(encoding="utf-8").strip().split("\n\n")
    released = listed[list(SECTIONS).index(title)].splitlines()[1:]
    today = list(SECTIONS[title]())
    assert [line for line in released if not any(holds(each, line) for each in today)] == []


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hil.cli", "--help"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=True)
    packages = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "replay" in done.stdout
    assert "typer" in packages
    assert not packages & {"numba", "scipy", "polars"}
