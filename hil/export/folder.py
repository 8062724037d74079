"""Writing an export into a folder, without losing what the user has changed or put there."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from estimator.errors import InputError
from estimator.files import cannot_write, read_text, replacing, write_text

MANIFEST = "export.sha256"
"""What the last export wrote, in the format of sha256sum."""
_SHOWN = 3


def write_folder(folder: Path, files: Mapping[str, str | bytes], force: bool = False) -> None:
    """Write `files` by their paths. Unless forced, refuse to replace any that an export did not write."""
    contents = {name: each.encode() if isinstance(each, str) else each for name, each in files.items()}
    digests = {name: _digest(name, content) for name, content in contents.items()}
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: this is a file, and the export is a folder. Choose another name.")
        written = _read_manifest(folder)
        present = sorted(name for name in digests if (folder / name).is_file())
        found = {name: _digest(name, (folder / name).read_bytes()) for name in present}
        edited = [name for name in present if found[name] not in (digests[name], written.get(name))]
        if edited and not force:
            raise _would_replace(folder, edited)
        for name, digest in digests.items():
            # An unchanged file keeps its time stamp, which spares the user's build.
            if found.get(name) != digest:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with replacing(folder / name) as scratch:
                    scratch.write_bytes(contents[name])
        # The files of another cell in the same folder stay known.
        listed = {name: digest for name, digest in written.items() if (folder / name).is_file()} | digests
    except OSError as error:
        raise cannot_write(folder, error) from error
    write_text(folder / MANIFEST, "".join(f"{digest}  {name}\n" for name, digest in sorted(listed.items())))


def _digest(name: str, content: bytes) -> str:
    # A checkout on Windows changes the line ends, which is no edit.
    return hashlib.sha256(content if name.endswith(".bin") else content.replace(b"\r\n", b"\n")).hexdigest()


def _read_manifest(folder: Path) -> dict[str, str]:
    manifest = folder / MANIFEST
    lines = read_text(manifest, "list of exported files", 1).split("\n") if manifest.exists() else []
    return {name: digest for digest, _, name in (line.partition("  ") for line in lines) if name}


def _would_replace(folder: Path, edited: list[str]) -> InputError:
    more = f" and {len(edited) - _SHOWN} more" if len(edited) > _SHOWN else ""
    return InputError(
        f"{folder}: the export would replace what you have edited or put there: "
        f"{', '.join(edited[:_SHOWN])}{more}. Choose another folder, or give --force to replace it."
    )
