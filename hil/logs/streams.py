"""A file's bytes, whether it is plain, gzipped or the one file in a zip."""

import gc
import gzip
import io
import lzma
import os
import sys
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import IO, Any, BinaryIO

from estimator.errors import CellgaugeError, InputError

HEAD_BYTES = 65_536
UNPACKED_LIMIT_BYTES = 2_000_000_000
LINE_LIMIT_BYTES = 1_000_000
ZIP_MARK = b"PK\x03\x04"
_BOMB_RATIO = 200  # Rising time stamps keep a real log far below this; deflate can reach 1,032
_GZIP_MARK = b"\x1f\x8b\x08"
NEWARE_PART = "data.ndc"
# A zip with one of these is itself the file: a workbook, or Neware's .ndax.
_OWN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml", NEWARE_PART}

# zipfile raises RuntimeError for a password, and its subclass NotImplementedError for an unknown method.
UNPACKING_ERRORS = (
    OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile,
)  # fmt: skip


def open_bytes(path: Path, *, streamed: bool = False) -> BinaryIO:
    """A binary stream of the unpacked content. Every failure, now or while reading, is an InputError.

    Gzipped text that is `streamed`, and so never whole in memory, may unpack to any size.
    """
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "a pipe or device"
        raise InputError(f"{path}: this is {kind}, not a file. Give the path of a saved log.")
    with ExitStack() as opened:
        try:
            file = opened.enter_context(path.open("rb"))
            content = _unpacked(file, path, opened)
        except InputError:
            raise
        except UNPACKING_ERRORS as error:
            raise unreadable(path, error) from error

        def check(read_bytes: int) -> None:
            if isinstance(content, gzip.GzipFile):
                _check_gzip(path, file, read_bytes)
            if content is not file and not (streamed and isinstance(content, gzip.GzipFile)):
                check_unpacked_size(path, read_bytes)

        return io.BufferedReader(_Guarded(content, path, opened.pop_all(), check))


def read_head(path: Path) -> bytes:
    """The start of the unpacked content, which is never empty."""
    with open_bytes(path, streamed=True) as stream:
        head = stream.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{path}: the file is empty. Check the path, or export it again.")
    return head


def seekable_source(path: Path) -> Path | io.BytesIO:
    """For formats that need random access: the file itself or, if it is packed, its content in memory."""
    with open_bytes(path) as stream, path.open("rb") as file:
        start = stream.read(16)
        return path if start == file.read(16) else io.BytesIO(start + stream.read())


@contextmanager
def library_reading(path: Path, kind: str) -> Iterator[None]:
    """Keep a parsing library quiet, and report its failure as damage: each has a dozen types for that."""
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            yield
    except CellgaugeError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{path}: this {kind} file is cut short, damaged or of an unknown version ({cause}). "
            "Copy or save it again."
        ) from error


def opened_quietly(opener: Callable[[Any], Any], source: object) -> Any:
    """A file that asammdf has half opened raises again, with a traceback, when it is collected."""
    usual_hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return opener(source)
        except NotImplementedError:
            raise
        except Exception as error:
            cause = str(error)
        gc.collect()
        raise ValueError(cause)
    finally:
        sys.unraisablehook = usual_hook


def check_unpacked_size(path: Path, size_bytes: int) -> None:
    """Refuse content that is over the limit once unpacked."""
    if size_bytes > UNPACKED_LIMIT_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of 2 GB. "
            "Save it as plain text or Parquet, which may be of any size, or split it."
        )


def unreadable(path: Path, error: Exception) -> InputError:
    """The error for a file that the system or an unpacker gave up on."""
    if isinstance(error, OSError) and error.strerror:
        return InputError(f"{path}: cannot read this file: {error.strerror}. Check the path.")
    return InputError(
        f"{path}: cannot unpack this file, which is cut short, damaged or locked ({error}). "
        "Copy or export it again."
    )


def _unpacked(file: io.BufferedReader, path: Path, opened: ExitStack) -> IO[bytes] | gzip.GzipFile:
    mark = file.peek(len(ZIP_MARK))
    if mark.startswith(_GZIP_MARK):
        return opened.enter_context(gzip.GzipFile(fileobj=file))
    if not mark.startswith(ZIP_MARK):
        return file
    archive = opened.enter_context(zipfile.ZipFile(file))
    if _OWN_PARTS.intersection(archive.namelist()):
        file.seek(0)
        return file
    member = _only_member(archive, path)
    check_unpacked_size(path, member.file_size)
    return opened.enter_context(archive.open(member))


def _check_gzip(path: Path, file: io.BufferedReader, read_bytes: int) -> None:
    """Refuse from its start a file that packs far better than any log, and is on course to pass the limit."""
    ratio = read_bytes / max(file.tell(), 1)
    if ratio > _BOMB_RATIO:
        check_unpacked_size(path, int(ratio * os.fstat(file.fileno()).st_size))


def _only_member(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    # macOS adds hidden companions to every archive.
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.rpartition("/")[2].startswith(".")
    ]
    if len(members) != 1:
        names = ", ".join(member.filename for member in members[:5]) or "none"
        raise InputError(
            f"{path}: this zip holds {len(members)} files ({names}), not one. "
            "Unpack it and give the log that you want."
        )
    return members[0]


class _Guarded(io.RawIOBase):
    """Turns read failures into messages, and has `check` judge the count of bytes read so far."""

    def __init__(
        self, content: IO[bytes] | gzip.GzipFile, path: Path, opened: ExitStack, check: Callable[[int], None]
    ) -> None:
        self._content, self._path, self._opened, self._check = content, path, opened, check
        self._read_bytes = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count: int = self._content.readinto(buffer)  # type: ignore[union-attr]
        except UNPACKING_ERRORS as error:
            raise unreadable(self._path, error) from error
        self._read_bytes += count
        self._check(self._read_bytes)
        return count

    def close(self) -> None:
        self._opened.close()
        super().close()
