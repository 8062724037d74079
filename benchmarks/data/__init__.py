"""The public data that tests and benchmarks use. `python -m benchmarks.data` lays it out."""

import os
from pathlib import Path

VARIABLE = "CELLGAUGE_DATA"


def data_folder() -> Path:
    """The folder that `$CELLGAUGE_DATA` names."""
    folder = os.environ.get(VARIABLE)
    if not folder:
        raise SystemExit(f"Set {VARIABLE} to the folder of public logs. docs/data.md says how to get them.")
    return Path(folder).resolve()
