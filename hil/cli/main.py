"""The `cellgauge` program: gathers the commands, and turns errors into messages and exit codes."""

import atexit
import gc
import importlib
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from estimator.errors import CellgaugeError
from hil.api.listener import listening
from hil.api.options import refused_path
from hil.cli import commands, console


def _with_plain_switches(parameters: list[Any]) -> list[Any]:
    """typer would show a switch as taking a <bool>."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_plain_switches(super().get_params(ctx))


class _Program(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_plain_switches(super().get_params(ctx))


app = typer.Typer(cls=_Program, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for _module in pkgutil.iter_modules(commands.__path__):
    _command = importlib.import_module(f"{commands.__name__}.{_module.name}").command
    app.command(_module.name.replace("_", "-"), cls=_Command)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cellgauge {version('cellgauge')}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Estimate a battery's charge and energy, live or from logs. Start with: cellgauge demo"""


def main(arguments: list[str] | None = None) -> None:
    """Run one command; always ends in SystemExit."""
    # Importing numba and polars makes objects that last; collecting them would be a third of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    console.tolerate_narrow_encodings()
    console.show_estimator_notes()
    try:
        with listening(console.Terminal()):
            app(arguments, prog_name="cellgauge")
    except CellgaugeError as error:
        console.note(f"error: {error}")
        sys.exit(error.exit_code)
    except OSError as error:
        if error.filename is None:
            raise
        console.note(f"error: {refused_path(error)}")
        sys.exit(CellgaugeError.exit_code)
