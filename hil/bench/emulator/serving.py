"""Putting emulated instruments on loopback sockets or pseudo-terminals."""

import os
import select
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from estimator.errors import InputError
from hil.bench.emulator.cycler import EmulatedCycler
from hil.threads import in_background

Answer = Callable[[str], str | None]

_TICK_S = 0.02
_LONGEST_LINE = 4096


@contextmanager
def serve(cycler: EmulatedCycler, pty: bool = False) -> Iterator[list[str]]:
    """Run the cycler, and yield each unit's VISA resource."""
    listen = _on_pseudo_terminal if pty else _on_socket
    with ExitStack() as stack:
        resources = [stack.enter_context(listen(partial(cycler.answer, unit))) for unit in cycler.units]

        def keep_time(done: threading.Event) -> None:
            while not done.wait(_TICK_S):
                cycler.tick()

        with in_background(keep_time):
            yield resources


class _Conversation:
    """Bytes in, in pieces of any size, and the replies' bytes out."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self._unfinished = b""

    def feed(self, data: bytes) -> bytes:
        *lines, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[:_LONGEST_LINE]
        replies = [self._answer(line.decode("latin-1").strip()) for line in lines if line.strip()]
        return "".join(f"{reply}\r\n" for reply in replies if reply is not None).encode("latin-1")


@contextmanager
def _on_socket(answer: Answer) -> Iterator[str]:
    class Client(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            conversation = _Conversation(answer)
            self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with suppress(OSError):
                while data := self.request.recv(_LONGEST_LINE):
                    if replies := conversation.feed(data):
                        self.request.sendall(replies)

    def accept(done: threading.Event) -> None:
        while not done.is_set():
            server.handle_request()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Client) as server:
        server.daemon_threads, server.timeout = True, _TICK_S
        with in_background(accept):
            yield f"TCPIP0::127.0.0.1::{server.server_address[1]}::SOCKET"


@contextmanager
def _on_pseudo_terminal(answer: Answer) -> Iterator[str]:
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals. Leave out --pty, to use a loopback socket.")
    import tty

    def converse(done: threading.Event) -> None:
        conversation = _Conversation(answer)
        while not done.is_set():
            if select.select([near], [], [], _TICK_S)[0]:
                with suppress(BlockingIOError):
                    os.write(near, conversation.feed(os.read(near, _LONGEST_LINE)))

    near, far = os.openpty()
    try:
        tty.setraw(far)
        os.set_blocking(near, False)
        with in_background(converse):
            yield f"ASRL{os.ttyname(far)}::INSTR"
    finally:
        os.close(near)
        os.close(far)
