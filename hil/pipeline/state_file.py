"""The saved state: a TOML file with a checksum, replaced in one move."""

import hashlib
import json
import math
import re
import warnings
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from estimator import snapshot, stored
from estimator.api import Estimator
from estimator.errors import InputError
from estimator.files import read_text, write_text
from hil.pipeline.growing import set_aside
from hil.pipeline.notices import Notices

_KIND = "saved state"
_LIMIT_MB = 5
_UNKNOWN_TIME_OFF = timedelta(days=1)


def start_state_path(record: Path) -> Path:
    """Where the state that a resumed run began with is kept, for the replay of its recording."""
    return record.with_name(f"{record.stem}.start.toml")


def write_state(path: Path, saved: Mapping[str, Any], saved_at: datetime) -> None:
    """Store what `Estimator.save_state` gave."""
    content = {**saved, "saved_at": saved_at.astimezone(UTC).isoformat()}
    write_text(path, tomli_w.dumps({**content, "checksum": _checksum(content)}))


def read_state(path: Path, estimator: Estimator, warn: Callable[[str], None] = warnings.warn) -> datetime:
    """Restore the estimator from a file, and tell when that was saved. On an error nothing is restored."""
    content = stored.read_toml(path, _KIND, snapshot.FORMAT)
    if content.pop("checksum", None) != _checksum(content):
        raise InputError(f"{path}: this {_KIND} does not match its checksum. Start without it.")
    try:
        saved_at = datetime.fromisoformat(content["saved_at"]).astimezone(UTC)
        with warnings.catch_warnings(record=True, action="always") as doubts:
            estimator.restore_state(content)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
    for doubt in doubts or ():
        warn(f"{path}: {doubt.message}")
    return saved_at


def resume(
    path: Path, estimator: Estimator, ambient_c: float | None, notices: Notices, sleep_current_a: float = 0.0
) -> bool:
    """Continue from the file, after the time off, if it is there and sound. One that is not is set aside."""
    if not path.exists():
        return False
    version = re.search(r"^format *= *(\d{1,9})$", read_text(path, _KIND, _LIMIT_MB), re.MULTILINE)
    try:
        time_off = datetime.now(UTC) - read_state(path, estimator, lambda doubt: notices.warn("refit", doubt))
    except InputError as error:
        if version and int(version[1]) > snapshot.FORMAT:
            raise
        cause = re.split(r"(?<=\.) (?=[A-Z])", str(error))[0]
        notices.warn("state", f"{cause} It is kept as {set_aside(path).name}, and this run starts afresh.")
        return False
    if time_off < -timedelta(seconds=1):
        notices.warn(
            "state", f"{path}: saved later than the time on this computer's clock. Assuming a day off."
        )
        time_off = _UNKNOWN_TIME_OFF
    notices.note(f"{path}: resumed after {timedelta(seconds=round(abs(time_off.total_seconds())))} off")
    if ambient_c is not None:
        # The step after a rest takes no time, so this only tells the ambient that the cell has cooled to.
        estimator.rest(estimator.dt_s)
        estimator.step(math.nan, ambient_c=ambient_c)
    estimator.rest(max(time_off.total_seconds(), estimator.dt_s), sleep_current_a)
    return True


def _checksum(content: Mapping[str, Any]) -> str:
    """Of the values and not of the bytes, so that a change of line ends on the way does no harm."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()
