"""Process-wide settings for the length of a run."""

import ctypes
import gc
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

# A closed terminal sends SIGHUP, and Ctrl-Break on Windows sends SIGBREAK.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
# Ctrl-\, Ctrl-Z, and a job in the background that reads its terminal
_HALT_SIGNALS = ("SIGQUIT", "SIGTSTP", "SIGTTIN")
_INSISTING_AFTER_S = 5.0  # A signal this long after the first abandons a flush that hangs
_SWITCH_INTERVAL_S = 0.0002
_CONSOLE_ENDINGS = (2, 5, 6)  # Windows' CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT
_CONSOLE_GRACE_S = 4.5  # Windows allows five seconds

_console_listeners: list[Callable[[], None]] = []


@contextmanager
def stop_signals() -> Iterator[Callable[[], bool]]:
    """Yield a function that tells whether the user has asked for a stop. Only for the main thread."""
    asked_at_s: list[float] = []

    def ask(number: int, frame: object) -> None:
        asked_at_s.append(time.monotonic())
        if asked_at_s[-1] > asked_at_s[0] + _INSISTING_AFTER_S:
            raise KeyboardInterrupt

    with _holding_console(lambda: asked_at_s.append(time.monotonic())), ExitStack() as undo:
        for name in _STOP_SIGNALS:
            number = getattr(signal, name, None)
            under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
            if number and not under_nohup:
                undo.callback(signal.signal, number, signal.signal(number, ask))
        yield lambda: bool(asked_at_s)


@contextmanager
def held_signals() -> Iterator[Callable[[], bool]]:
    """Turn whatever would end or suspend the process into a request, and yield a function that tells of one.

    Signals that the program already handles or ignores stay as they are. Only the main thread can hold any.
    """
    asked: list[object] = []
    handlers: dict[str, Callable[[int, object], None] | signal.Handlers] = {}
    if threading.current_thread() is threading.main_thread():
        handlers |= dict.fromkeys(_STOP_SIGNALS + _HALT_SIGNALS, lambda number, frame: asked.append(number))
        handlers["SIGTTOU"] = signal.SIG_IGN  # With a handler, a write from the background would never end
    with _holding_console(lambda: asked.append("console")), ExitStack() as undo:
        for name, handler in handlers.items():
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                undo.callback(signal.signal, number, signal.signal(number, handler))
        yield lambda: bool(asked)


@contextmanager
def _holding_console(ask: Callable[[], None]) -> Iterator[None]:
    """If a Windows console is closed, call `ask`, and keep the process alive until the block has ended."""
    if sys.platform == "win32":
        _console_handler()
    _console_listeners.append(ask)
    try:
        yield
    finally:
        _console_listeners.remove(ask)


@cache
def _console_handler() -> object:
    """Registered once and for good: the cache keeps the callback alive."""
    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(_on_console_event)  # type: ignore[attr-defined]
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)  # type: ignore[attr-defined]
    return handler


def _on_console_event(event: int) -> bool:
    """Windows calls this on a thread of its own, and ends the process on its return, before any signal."""
    if event in _CONSOLE_ENDINGS:
        give_up_at = time.monotonic() + _CONSOLE_GRACE_S
        for ask in list(_console_listeners):
            ask()
        while _console_listeners and time.monotonic() < give_up_at:
            time.sleep(0.01)
    return False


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
