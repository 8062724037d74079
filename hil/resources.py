"""Finding the folders that ship beside the code."""

from pathlib import Path
from typing import Literal


def bundled(folder: Literal["dbc", "replay_logs"]) -> Path:
    """The folder inside an installed copy, or at the top of a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
