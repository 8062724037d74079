"""Reading and writing on threads of their own. The readers, kernels and writers all release the GIL."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
_DEPTH = 3  # Items in flight, which bounds the memory


@contextmanager
def _thread() -> Iterator[ThreadPoolExecutor]:
    thread = ThreadPoolExecutor(1)
    try:
        yield thread
    finally:
        thread.shutdown(cancel_futures=True)


@contextmanager
def read_ahead(items: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """The same items, none of which may be None, made a little before they are asked for."""
    with _thread() as thread:
        coming = deque(thread.submit(next, items, None) for _ in range(_DEPTH))

        def arriving() -> Iterator[Item]:
            while (item := coming.popleft().result()) is not None:
                coming.append(thread.submit(next, items, None))
                yield item

        yield arriving()


@contextmanager
def write_behind(write: Callable[[Item], None]) -> Iterator[Callable[[Item], None]]:
    """A `write` that returns early. Its failure is raised by a later call, or on leaving the block."""
    with _thread() as thread:
        going: deque[Future[None]] = deque()

        def send(item: Item) -> None:
            going.append(thread.submit(write, item))
            if len(going) > _DEPTH:
                going.popleft().result()

        yield send
        for future in going:
            future.result()
