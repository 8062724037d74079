"""CAN logs: frames from any known format, decoded by a signal map into samples."""

from pathlib import Path
from typing import Any

from hil.logs.can.identify import identify
from hil.logs.can.render import render
from hil.logs.log import Log, ReadOptions

__all__ = ["describe", "open_can_log", "recognise", "render"]


def recognise(head: bytes, path: Path) -> bool:
    """Whether a file whose unpacked content starts with `head` is a CAN log. Its name plays no part."""
    found = identify(head)
    if found is None or found.library != "mf4":
        return found is not None
    from hil.logs import mdf

    return mdf.holds_frames(path)


def open_can_log(path: Path, options: ReadOptions) -> Log:
    """One row for each valid current sample, with the latest valid reading of every other quantity."""
    # polars and cantools are loaded only once a file has turned out to be a CAN log.
    from hil.logs.can.reader import open_log

    return open_log(path, options)


def describe(path: Path, options: ReadOptions, dbc: Path | None = None) -> dict[str, Any]:
    """What a CAN log holds, with or without a signal map; given a DBC, also a proposed map."""
    from hil.logs.can.inventory import take_inventory

    return take_inventory(path, options, dbc)
