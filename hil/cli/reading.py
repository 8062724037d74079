"""What every command that reads logs shares: the options, and the notes on what was read."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import typer

from hil.cli.options import finite
from hil.cli.replaying import print_remarks
from hil.logs.log import Log, ReadOptions


class TimeUnit(StrEnum):
    NANOSECOND = "ns"
    MICROSECOND = "us"
    MILLISECOND = "ms"
    SECOND = "s"
    MINUTE = "min"
    HOUR = "h"
    DAY = "d"


class CurrentSign(StrEnum):
    DISCHARGE_POSITIVE = "discharge-positive"
    CHARGE_POSITIVE = "charge-positive"


class CurrentUnit(StrEnum):
    AMPERE = "A"
    MILLIAMPERE = "mA"
    MICROAMPERE = "uA"


def _option(flag: str, help: str, **settings: Any) -> Any:
    return typer.Option(flag, help=help, rich_help_panel="Reading logs", case_sensitive=False, **settings)


Signals = Annotated[str | None, _option("--signals", "A bundled signal map, or the path of one.")]

# By the field of ReadOptions that each one sets.
_OPTIONS: dict[str, Any] = {
    "signals": Signals,
    "time_unit": Annotated[TimeUnit | None, _option("--time-unit", "The unit of the log's time stamps.")],
    "current_sign": Annotated[
        CurrentSign | None,
        _option("--current-sign", "A table's sign: discharge-positive or charge-positive.", metavar="SIGN"),
    ],
    "current_unit": Annotated[CurrentUnit | None, _option("--current-unit", "A table's unit of current.")],
    "select": Annotated[
        list[str] | None,
        _option("--select", "Read one battery or test of several. May be repeated.", metavar="COLUMN=VALUE"),
    ],
    "hold": Annotated[
        bool | None, _option("--hold", "Each value holds until the next row, as in a log written on change.")
    ],
    "bus": Annotated[str | None, _option("--bus", "The bus to read, in a CAN log of several.")],
    "frame_period_s": Annotated[
        float | None,
        _option(
            "--frame-period",
            "Seconds between current frames, for a CAN log with no usable time stamps.",
            min=1e-6,
            callback=finite,
        ),
    ],
}


def reads_logs(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading options. It declares `*, reading: ReadOptions` and receives them as one."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        reading = ReadOptions.take_from(arguments)
        command(**arguments, reading=reading)

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "reading"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _OPTIONS.items()
    ]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


def print_findings(log: Log) -> None:
    """Say on standard error what reading assumed, repaired and dropped. Call it after the last chunk."""
    print_remarks(log.path, log.findings.notes(), log.findings.warnings)
