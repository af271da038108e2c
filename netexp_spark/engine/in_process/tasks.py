"""Running tasks on threads. Kernels and NumPy release the GIL, so they use all the cores."""

import threading
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from netexp_spark.runtime.machine import free_bytes

Result = TypeVar("Result")
Refusal = Callable[[str], Exception]  # makes the error for a lack of memory, from the reason

_POLL_SECONDS = 0.1
_MIN_FREE_BYTES = 256 * 2**20

_stop: ContextVar[threading.Event] = ContextVar("stop")


class Abandoned(Exception):
    """Ends a task whose result is no longer wanted."""


def stop_if_abandoned() -> None:
    """Raise `Abandoned` if another task has failed or the caller has stopped waiting.

    A thread cannot be interrupted, so tasks call this between their items.
    """
    if _stop.get().is_set():
        raise Abandoned


def run_tasks(
    work: Callable[[int], Result], count: int, threads: int, too_large: Refusal
) -> list[Result]:
    """Run `work(0)` to `work(count - 1)` on threads, and return their results in order.

    The first failure stops the other tasks, and is raised here. The calling thread only waits, so
    Ctrl-C reaches it at once. The threads are daemons, because a pool from concurrent.futures would
    hold up the process's exit until a long kernel ends.
    """
    results: list[Any] = [None] * count
    failures: list[BaseException] = []
    waiting, stop = iter(range(count)), threading.Event()

    def serve() -> None:
        _stop.set(stop)
        try:
            for task in waiting:
                stop_if_abandoned()
                results[task] = work(task)
        except BaseException as error:
            failures.append(error)
            stop.set()

    workers = [
        threading.Thread(target=copy_context().run, args=[serve], daemon=True)
        for _ in range(min(count, threads))
    ]
    # Limit BLAS to one thread, so that a task uses one core as it does on Spark. That also fixes
    # the order in which BLAS adds floats.
    with threadpool_limits(1, user_api="blas"):
        try:
            for worker in workers:
                worker.start()
            for worker in workers:
                _wait_for(worker, too_large)
        finally:
            stop.set()
    if failures:
        raise failures[0]
    return results


def _wait_for(worker: threading.Thread, too_large: Refusal) -> None:
    """Wait for a thread to end, but raise an error if the machine is running out of memory.

    Jobs estimate their memory before they start. This check catches an estimate that was too low.
    """
    while True:
        worker.join(_POLL_SECONDS)
        if not worker.is_alive():
            return
        if free_bytes() < _MIN_FREE_BYTES:
            raise too_large("the machine has almost no memory left")
