"""Where the public logs are."""

import os
from pathlib import Path


def data_folder() -> Path:
    folder = os.environ.get("CELLGAUGE_DATA")
    if not folder:
        raise SystemExit("Set CELLGAUGE_DATA to the folder of public logs.")
    return Path(folder).resolve()
