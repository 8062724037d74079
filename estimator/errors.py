"""Failures that a user can act on. Each message names the file, the place, the cause and the remedy."""


class CellgaugeError(Exception):
    """Base of every failure that is reported as a message instead of a traceback."""

    exit_code = 2


class InputError(CellgaugeError, ValueError):
    """A file, option or argument that cannot be used."""


class OutputError(CellgaugeError):
    """A result that could not be written."""

    exit_code = 3


class LinkError(CellgaugeError):
    """A port, bus or instrument that was lost."""

    exit_code = 3


def missing_extra(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the '{extra}' extra. In a clone of cellgauge, run: pip install \".[{extra}]\""
    )
