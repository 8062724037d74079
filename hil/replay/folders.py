"""Finding the logs of a batch, and naming their results."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from estimator.errors import InputError

RESULT = ".estimates"
SUMMARY_TABLE = "summary.csv"

_DOCUMENTS = ".md .rst .html .htm .pdf .doc .docx .odt .pptx .png .jpg .jpeg .gif .svg"
_NOT_LOGS = {*_DOCUMENTS.split(), ".dbc", ".toml", ".json", ".yaml", ".yml", ".ini", ".py", ".ipynb", ".m"}
# How cellgauge's own stored files, reports and JUnit results start, whatever they are named.
_OWN_FILE = re.compile(rb"format = \d+\r?\n|<!doctype html>|<\?xml[^>]*>\s*<testsuite")
_NOT_LOG_NAMES = {"readme", "license", "licence", "thumbs", "desktop"}


def find_logs(paths: Sequence[Path], out: Path | None) -> dict[Path, Path]:
    """Each log once, with the name of its result, which has no suffix yet and mirrors any subfolders."""
    found: dict[Path, tuple[Path, Path]] = {}
    # A pattern such as logs/* also names what was written beside the logs.
    for path in [path for path in paths if not _is_own_file(path)] or paths:
        if out is not None and path.resolve() == out.resolve():
            raise InputError(f"{out}: this is also an input. Give --out a folder of its own.")
        logs = sorted(_logs_under(path, out)) if path.is_dir() else [path]
        if not logs:
            raise InputError(f"{path}: there are no logs in this folder. Check the path.")
        for log in logs:
            name = log.relative_to(path if path.is_dir() else path.parent)
            found.setdefault(log.resolve(), (log, name.with_name(name.stem)))
    # Some file systems ignore case.
    uses = Counter(str(name).casefold() for _, name in found.values())
    return {
        log: name if uses[str(name).casefold()] == 1 else name.with_name(f"{name.name}-{_tag(whole)}")
        for whole, (log, name) in found.items()
    }


def _tag(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:8]


def _logs_under(top: Path, out: Path | None) -> Iterator[Path]:
    results = out.resolve() if out else None
    for folder, folders, names in os.walk(top, onerror=_unlistable):
        here = Path(folder)
        folders[:] = [name for name in folders if name[0] != "." and (here / name).resolve() != results]
        earlier_results = any(Path(name).stem.endswith(RESULT) for name in names)
        for name in names:
            if _may_be_log(here / name) and not (earlier_results and name == SUMMARY_TABLE):
                yield here / name


def _may_be_log(path: Path) -> bool:
    """Formats are told by content, so only what is plainly something else is left out."""
    return not (
        path.name.startswith((".", "~$"))
        or path.suffix.lower() in _NOT_LOGS
        or path.stem.lower() in _NOT_LOG_NAMES
        or path.stem.endswith(RESULT)
        or _is_own_file(path)
    )


def _is_own_file(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return _OWN_FILE.match(file.read(200)) is not None
    return False


def _unlistable(error: OSError) -> None:
    raise InputError(f"{error.filename}: cannot list this folder: {error.strerror}. Check its permissions.")
