"""A thread-safe queue of notes and warnings for the user."""

from collections import deque
from collections.abc import Iterator

_KEPT = 100


class Notices:
    """Any thread may add one without waiting for the terminal."""

    def __init__(self) -> None:
        self.warnings: dict[str, str] = {}
        """The first warning on each topic."""
        self._unread: deque[str] = deque(maxlen=_KEPT)

    def note(self, text: str) -> None:
        self._unread.append(text)

    def warn(self, topic: str, text: str, *, repeat: bool = False) -> None:
        """Say it once a run, unless `repeat`."""
        if repeat or topic not in self.warnings:
            self.note(f"warning: {text}")
        self.warnings.setdefault(topic, text)

    def unread(self) -> Iterator[str]:
        while self._unread:
            yield self._unread.popleft()
