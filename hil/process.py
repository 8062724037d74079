"""Process-wide settings for the length of a run."""

import gc
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

# A closed terminal sends SIGHUP, and Ctrl-Break on Windows sends SIGBREAK.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_INSISTING_AFTER_S = 5.0  # A signal this long after the first abandons a flush that hangs
_SWITCH_INTERVAL_S = 0.0002


@contextmanager
def stop_signals() -> Iterator[Callable[[], bool]]:
    """Yield a function that tells whether the user has asked for a stop. Only for the main thread."""
    asked_at_s: list[float] = []

    def ask(number: int, frame: object) -> None:
        asked_at_s.append(time.monotonic())
        if asked_at_s[-1] > asked_at_s[0] + _INSISTING_AFTER_S:
            raise KeyboardInterrupt

    with ExitStack() as undo:
        for name in _STOP_SIGNALS:
            number = getattr(signal, name, None)
            under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
            if number and not under_nohup:
                undo.callback(signal.signal, number, signal.signal(number, ask))
        yield lambda: bool(asked_at_s)


@contextmanager
def prompt_interpreter() -> Iterator[None]:
    """Cut thread latency: by default a switch takes 5 ms, and a full garbage collection far longer."""
    before_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before_s)
