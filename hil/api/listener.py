"""Where a call sends its notes, warnings and progress. In Python only the warnings are shown."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path

_OWN_PACKAGES = ("hil.", "estimator.")


class Listener:
    """A Python caller's. The command line puts one in its place that prints."""

    def note(self, text: str) -> None:
        """Something that was assumed or repaired."""

    def warn(self, text: str) -> None:
        """A doubt about the result."""
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith(_OWN_PACKAGES):
            frame, level = frame.f_back, level + 1
        warnings.warn(text, stacklevel=level)

    def progress(self) -> AbstractContextManager[Callable[[str], None]]:
        """A function that shows how far the work is, while the block lasts. It may be called often."""
        return nullcontext(lambda text: None)

    def stages(self) -> AbstractContextManager[Callable[[str], None]]:
        """The same for a few long stages, each of which is worth a line in a script's log."""
        return nullcontext(lambda stage: None)

    def remarks(self, log: Path, notes: Iterable[str], doubts: Iterable[str]) -> None:
        """The notes and warnings about one log, each under its name."""
        for note in notes:
            self.note(f"{log.name}: {note}")
        for doubt in doubts:
            self.warn(f"{log.name}: {doubt}")


_current: ContextVar[Listener] = ContextVar("listener")


def listener() -> Listener:
    """Whoever made the call. Fetch it before handing work to another thread."""
    return _current.get(Listener())


@contextmanager
def listening(other: Listener) -> Iterator[None]:
    """Send what calls say to `other`."""
    token = _current.set(other)
    try:
        yield
    finally:
        _current.reset(token)
