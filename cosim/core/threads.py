"""A second thread for compiled work that the step does not wait for. It changes no result."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, TypeVar

Value = TypeVar("Value")


def _has_second_core() -> bool:
    if "1" in (os.environ.get("OMP_NUM_THREADS"), os.environ.get("NUMBA_NUM_THREADS")):
        return False
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


@functools.cache
def _helper(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves the parent's thread behind."""
    return ThreadPoolExecutor(1, "cosim")


class Task(Generic[Value]):
    """Work offered to the second thread. If that has not begun it when it is needed, the caller does it."""

    def __init__(self, work: Callable[[], Value]) -> None:
        self._work = work
        self._future = None
        if _has_second_core():
            with suppress(RuntimeError):  # Python is shutting down, or may start no more threads.
                self._future = _helper(os.getpid()).submit(work)

    def result(self) -> Value:
        """Call once."""
        if self._future is None or self._future.cancel():
            return self._work()
        return self._future.result()
