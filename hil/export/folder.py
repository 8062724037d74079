"""Writing an export into a folder, without losing what the user has changed or put there."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from estimator.errors import InputError
from estimator.files import cannot_write, read_text, write_text

MANIFEST = "export.sha256"
"""What the last export wrote, in the format of sha256sum."""
_SHOWN = 3


def write_folder(folder: Path, files: Mapping[str, str], force: bool = False) -> None:
    """Write `files` by their paths. Unless forced, refuse to replace any that an export did not write."""
    digests = {name: _digest(text.encode()) for name, text in sorted(files.items())}
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: this is a file, and the export is a folder. Choose another name.")
        found = {name: _digest((folder / name).read_bytes()) for name in digests if (folder / name).is_file()}
        if not force:
            _refuse_edited(
                folder, {name: digest for name, digest in found.items() if digest != digests[name]}
            )
        for name, digest in digests.items():
            # An unchanged file keeps its time stamp, which spares the user's build.
            if found.get(name) != digest:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                write_text(folder / name, files[name])
    except OSError as error:
        raise cannot_write(folder, error) from error
    write_text(folder / MANIFEST, "".join(f"{digest}  {name}\n" for name, digest in digests.items()))


def _digest(content: bytes) -> str:
    # A checkout on Windows changes the line ends, which is no edit.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _refuse_edited(folder: Path, replaced: Mapping[str, str]) -> None:
    manifest = folder / MANIFEST
    written = read_text(manifest, "list of exported files", 1).split("\n") if manifest.exists() else []
    edited = [name for name, digest in replaced.items() if f"{digest}  {name}" not in written]
    if edited:
        more = f" and {len(edited) - _SHOWN} more" if len(edited) > _SHOWN else ""
        raise InputError(
            f"{folder}: the export would replace what you have edited or put there: "
            f"{', '.join(edited[:_SHOWN])}{more}. Choose another folder, or give --force to replace it."
        )
