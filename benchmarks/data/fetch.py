"""Fetching files from one commit of a git repository, without its history or its other files."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.data.manifest import File
from estimator.errors import InputError
from estimator.files import replacing

# The checksums are of the bytes as committed, so the user's line-ending settings must not apply.
_GIT = ("git", "--literal-pathspecs", "-c", "core.autocrlf=false", "-c", "core.eol=lf")
_LFS_POINTER = b"version https://git-lfs"


def fetch(address: str, commit: str, files: Sequence[File], folder: Path) -> Iterator[str]:
    """Put each file whose checksum is right in its place, and yield a reason for each that is not."""
    with tempfile.TemporaryDirectory() as scratch:
        clone = Path(scratch)
        try:
            _git(clone, "init", "--quiet")
            _git(clone, "remote", "add", "origin", address)
            _git(clone, "fetch", "--quiet", "--depth=1", "--filter=blob:none", "origin", commit)
        except InputError as error:
            yield f"{address}: {error}"
            return
        for file in files:
            try:
                _git(clone, "checkout", "--quiet", commit, "--", file.origin)
                _install(file, clone / file.origin, folder / file.place)
            except InputError as error:
                yield f"{file.place}: {error}"


def _install(file: File, fetched: Path, target: Path) -> None:
    if not file.matches(fetched):
        if fetched.read_bytes().startswith(_LFS_POINTER):
            raise InputError("its repository keeps it in Git LFS. Install git-lfs, and run this again.")
        raise InputError("what its repository holds has another checksum, so it was not kept.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as scratch:
        shutil.copyfile(fetched, scratch)


def _git(clone: Path, *arguments: str) -> None:
    # A hook's GIT_DIR would turn these commands on the user's own repository.
    inherited = {"GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR"}
    environment = {name: value for name, value in os.environ.items() if name not in inherited}
    # A repository that is gone would otherwise ask for a password.
    environment["GIT_TERMINAL_PROMPT"] = "0"
    done = subprocess.run(
        [*_GIT, *arguments], cwd=clone, env=environment, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        cause = done.stderr.strip().partition("\n")[0]
        raise InputError(f"git {arguments[0]} failed ({cause}).")
