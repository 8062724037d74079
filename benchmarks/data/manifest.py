"""The manifest: each public file's source, place in the data folder, checksum and role."""

import hashlib
from pathlib import Path, PurePosixPath
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from estimator import stored

MANIFEST = Path(__file__).with_name("manifest.toml")


def _relative(path: str) -> str:
    if PurePosixPath(path).is_absolute() or ".." in PurePosixPath(path).parts:
        raise ValueError(f"'{path}' leaves its folder.")
    return path


RelativePath = Annotated[str, AfterValidator(_relative)]


class File(stored.Section):
    """One file. It keeps its name, so `origin` gives the last part of its place too."""

    origin: RelativePath
    """Its path in the repository."""
    folder: RelativePath
    """Where it goes, under the data folder."""
    role: Literal["fit", "check", "test", "licence"]
    sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]

    @property
    def place(self) -> PurePosixPath:
        return PurePosixPath(self.folder) / PurePosixPath(self.origin).name

    def matches(self, path: Path) -> bool:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256


class Source(stored.Section):
    """One commit of a git repository, and the files taken from it."""

    repository: str
    commit: Annotated[str, Field(pattern="^[0-9a-f]{40}$")]
    credit: str
    licence: str
    files: list[File]


class Manifest(stored.StoredFile):
    """All sources. A repository's address is `host`/`repository`."""

    host: str
    sources: list[Source]


def load_manifest(path: Path = MANIFEST) -> Manifest:
    return stored.load(Manifest, path, "data manifest")
