"""Where tasks run: in this process, in several, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from typing import TypeVar

from estimator.errors import InputError, LinkError, missing_extra

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_S = 10


def run_all(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    lost: Callable[[Task], Result],
    jobs: int = 1,
    scheduler: str | None = None,
) -> Iterator[tuple[Task, Result]]:
    """Each task with its result, as they finish. `lost` gives the result of a task whose worker died.

    For other processes, `work` and the tasks must pickle; for a cluster, their paths must be absolute.
    """
    if scheduler and tasks:
        return on_cluster(work, tasks, lost, scheduler)
    if min(jobs, len(tasks)) > 1:
        return in_processes(work, tasks, lost, jobs)
    return ((task, work(task)) for task in tasks)


def in_processes(
    work: Callable[[Task], Result], tasks: Sequence[Task], lost: Callable[[Task], Result], jobs: int
) -> Iterator[tuple[Task, Result]]:
    """Each worker is a pool of one, so that when it dies only its own task fails."""
    waiting = list(reversed(tasks))
    running: dict[Future[Result], tuple[Task, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    with ExitStack() as pools:
        while waiting or running:
            while waiting and len(running) < jobs:
                worker = idle.pop() if idle else pools.enter_context(_new_worker())
                task = waiting.pop()
                running[worker.submit(_interruptibly, work, task)] = task, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, worker = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    yield task, lost(task)
                else:
                    idle.append(worker)
                    yield task, future.result()


def _new_worker() -> ProcessPoolExecutor:
    # Forking is unsafe beside the threads of polars, and Windows cannot.
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_start_worker)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _interruptibly(work: Callable[[Task], Result], task: Task) -> Result:
    """Ctrl-C ends a worker's task cleanly, and leaves an idle worker for the parent to end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return work(task)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def on_cluster(
    work: Callable[[Task], Result], tasks: Sequence[Task], lost: Callable[[Task], Result], address: str
) -> Iterator[tuple[Task, Result]]:
    """Workers must see the files under the same paths. Dask reruns a lost worker's tasks."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise missing_extra("cluster", "--scheduler") from error
    # It logs tracebacks for the failures that are put into words below.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}. Give one like tcp://HOST:8786.") from error
    except OSError as error:
        raise LinkError(f"{address}: no Dask scheduler answers. Start one, or check the address.") from error
    with client:
        sent = {client.submit(work, task, pure=False): task for task in tasks}
        for future in as_completed(list(sent), loop=client.loop):
            task = sent.pop(future)
            try:
                yield task, future.result()
            except KilledWorker:
                yield task, lost(task)
            except (CancelledError, OSError) as error:
                raise LinkError(f"{address}: the Dask scheduler was lost. Run the command again.") from error
