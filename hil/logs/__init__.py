"""Files to samples."""

from pathlib import Path

from hil.logs.log import Log, ReadOptions

__all__ = ["Log", "ReadOptions", "open_log"]


def open_log(path: str | Path, options: ReadOptions | None = None) -> Log:
    """Open a log of any known format, recognised by its content."""
    # The readers bring in polars and scipy, which `cellgauge --help` must not wait for.
    from hil.logs.formats import open_by_content

    return open_by_content(Path(path), options or ReadOptions())
