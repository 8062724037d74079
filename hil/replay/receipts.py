"""The record beside each result of a batch, by which a rerun knows that it is finished."""

import hashlib
import json
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from estimator import stored
from estimator.files import write_text
from hil.pipeline.reading import signal_files
from hil.pipeline.state_file import start_state_path
from hil.replay.job import Settings
from hil.replay.summary import Summary


class Receipt(stored.StoredFile):
    settings: str
    """A digest of the program's version, the options, the cell, and any signal map and DBC."""
    log: str
    result: str
    summary: Summary


def settings_digest(settings: Settings) -> str:
    """It holds the content of the signal map, and not the way that its path was typed."""
    unnamed = replace(settings, reading=replace(settings.reading, signals=None))
    digest = hashlib.sha256(f"{version('cellgauge')} {unnamed!r}".encode(errors="replace"))
    for path in signal_files(settings.reading.signals):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def stamp(path: Path) -> str:
    """What changes when a file does; empty for one that is not there."""
    try:
        status = path.stat()
    except OSError:
        return ""
    return f"{path.name!a}, {status.st_size} bytes, modified {status.st_mtime_ns}"


def log_stamp(log: Path) -> str:
    """A recording's start state is part of it."""
    return "; ".join(filter(None, (stamp(log), stamp(start_state_path(log)))))


def receipt_path(result: Path) -> Path:
    return result.with_suffix(".json")


def write_receipt(result: Path, settings: str, log: str, summary: Summary) -> None:
    receipt = Receipt(settings=settings, log=log, result=stamp(result), summary=summary)
    write_text(receipt_path(result), json.dumps(receipt.model_dump(), indent=2) + "\n")


def finished(log: Path, result: Path, settings: str) -> Summary | None:
    """The summary of an earlier run, if its log, settings and result are all as they were."""
    try:
        receipt = Receipt.model_validate(json.loads(receipt_path(result).read_bytes()))
    except (OSError, ValueError, RecursionError):
        return None
    unchanged = (receipt.settings, receipt.log, receipt.result) == (settings, log_stamp(log), stamp(result))
    return receipt.summary.model_copy(update={"log": str(log)}) if unchanged else None
