"""Reading text in any common encoding, and writing files atomically."""

import codecs
import os
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from estimator.errors import InputError, OutputError

_MOVE_WAITS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The codec of a text that starts with `head`: by its mark, else UTF-16, UTF-8 or Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even_nuls, odd_nuls = head[0::2].count(0), head[1::2].count(0)
    if max(even_nuls, odd_nuls) > 0.4 * len(head) and min(even_nuls, odd_nuls) < 0.02 * len(head):
        return "utf-16-le" if odd_nuls > even_nuls else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path, kind: str, limit_mb: int) -> str:
    """A whole small text file, however an editor saved it, with LF line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_mb * 1_000_000 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read this {kind}: {error.strerror}. Check the path.") from error
    if len(raw) > limit_mb * 1_000_000:
        raise InputError(f"{path}: over the limit of {limit_mb} MB for a {kind}. Check the path.")
    text = raw.decode(detect_encoding(raw), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def cannot_write(path: Path, error: OSError) -> OutputError:
    """The error for an output that the system refused."""
    return OutputError(
        f"{path}: cannot write: {error.strerror or error}. "
        "Check that the folder exists, is writable and has free space."
    )


def move(source: Path, target: Path) -> Path:
    """Rename over `target`. Windows refuses that while a virus scanner holds either file, so try again."""
    for wait_s in _MOVE_WAITS_S:
        with suppress(PermissionError):
            return source.replace(target)
        time.sleep(wait_s)
    return source.replace(target)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` in one move if the block ends without an error."""
    try:
        if path.exists() and not path.is_file():
            # A device or pipe must be written through, never renamed over.
            yield path
            return
        target = Path(os.path.realpath(path))  # resolve() raises RuntimeError on a loop of links
        scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
        scratch.touch()
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            move(scratch, target)
        finally:
            with suppress(OSError):
                scratch.unlink()
    except OSError as error:
        raise cannot_write(path, error) from error


def write_text(path: Path, text: str) -> None:
    """Replace `path` atomically with UTF-8 text."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Refuse, before any work, an output that is an input or another output, or that has no folder."""
    taken = [(Path(name), "an input") for name in inputs if name is not None]
    for output in outputs:
        if output is None:
            continue
        for other, role in taken:
            linked = output.exists() and other.exists() and output.samefile(other)
            if linked or os.path.realpath(output) == os.path.realpath(other):
                raise InputError(f"{output}: this is already {role} of the command. Choose another name.")
        if not Path(os.path.realpath(output)).parent.is_dir():
            raise OutputError(f"{output}: cannot write: its folder does not exist. Create it first.")
        taken.append((output, "an output"))
