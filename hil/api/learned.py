"""Learned records in files: a device's bytes, their hexadecimal, and the saved state of `run --state`."""

import re
from datetime import UTC, datetime
from pathlib import Path

from estimator import learned
from estimator.api import Estimator
from estimator.errors import InputError
from estimator.files import check_outputs, detect_encoding, replacing
from hil.api.listener import listener
from hil.pipeline.state_file import read_state, write_state

_LONGEST = 1 << 20
_HEXADECIMAL = re.compile(rf"{learned.MARK.hex()}(?:[0-9a-f]{{2}})+")


def convert_learned(source: Path, cell: str | None, pack: str, out: Path | None) -> bytes:
    """The record in `source`, checked against `cell` and written to `out` where those are given."""
    if out and out.suffix.lower() not in (".bin", ".toml"):
        raise InputError(f"{out}: give a name that ends in .bin, for a record, or .toml, for a saved state.")
    check_outputs([out], [source, cell])
    estimator = Estimator(cell, pack=pack, compiled=False) if cell else None

    def needed(path: Path) -> Estimator:
        if estimator is None:
            raise InputError(f"{path}: a saved state belongs to a cell and a pack. Give --cell and --pack.")
        return estimator

    if _is_state(source):
        read_state(source, needed(source), listener().warn)
        record = needed(source).save_learned()
    else:
        try:
            record = _find_record(source)
            learned.read_values(record)
            if estimator:
                estimator.restore_learned(record)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error
    if out and _is_state(out):
        write_state(out, needed(out).save_state(), datetime.now(UTC))
    elif out:
        with replacing(out) as scratch:
            scratch.write_bytes(record)
    return record


def _is_state(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def _find_record(path: Path) -> bytes:
    """The one record in a file, which may be what `cellgauge_save` wrote, or a terminal's text."""
    with path.open("rb") as file:
        content = file.read(_LONGEST)
    if learned.MARK not in content:
        text = content.decode(detect_encoding(content), "replace").lower()
        found = _HEXADECIMAL.findall(re.sub(r"0x|[ \t,:]", "", text))
        content = b"".join(map(bytes.fromhex, found))
    places = [each.start() for each in re.finditer(learned.MARK, content)]
    records = {content[at : at + int.from_bytes(content[at + 6 : at + 8], "little")] for at in places}
    if len(records) > 1:
        raise InputError(f"there are {len(records)} different learned records here. Keep the newest alone.")
    return records.pop() if records else content
