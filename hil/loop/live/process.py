"""Process-wide settings for the length of a run."""

import gc
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

# A closed terminal sends SIGHUP, and Ctrl-Break on Windows sends SIGBREAK.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_SWITCH_INTERVAL_S = 0.0002


@contextmanager
def stop_signals() -> Iterator[Callable[[], bool]]:
    """Yield a function that tells whether the user has asked for a stop. Only for the main thread."""
    received: list[int] = []
    with ExitStack() as undo:
        for name in _STOP_SIGNALS:
            number = getattr(signal, name, None)
            under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
            if number and not under_nohup:
                before = signal.signal(number, lambda number, _: received.append(number))
                undo.callback(signal.signal, number, before)
        yield lambda: bool(received)


@contextmanager
def prompt_interpreter() -> Iterator[None]:
    """By default a busy thread keeps the others waiting for 5 ms, and a full collection for far longer."""
    before_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before_s)
