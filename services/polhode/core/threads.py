"""Parallel work on short-lived threads, which is safe in forked workers."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_count() -> int:
    """Return the threads that one job may use: `OMP_NUM_THREADS`, as for BLAS, else all usable cores."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Apply a function that releases the interpreter lock to each item, and keep the order."""
    threads = thread_count()
    if threads == 1:
        return [function(item) for item in items]
    context = copy_context()  # it holds the job's leap seconds
    with _one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))


@contextmanager
def started_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item]
) -> Iterator[Callable[[], list[_Result]]]:
    """Start a `parallel_map` on all threads but this one, which is free for other work meanwhile.

    The function that is given lets this thread join in, and returns the results. Items that have not begun when the
    block ends are dropped.
    """
    waiting, context = deque(enumerate(items)), copy_context()
    results: dict[int, _Result] = {}

    def work() -> None:
        while (next_item := _first_of(waiting)) is not None:
            results[next_item[0]] = function(next_item[1])

    def finish() -> list[_Result]:
        work()
        for helper in helpers:
            helper.result()
        return [results.pop(place) for place in range(len(results))]

    with _one_blas_thread(), ThreadPoolExecutor(thread_count()) as pool:
        helpers = [pool.submit(context.copy().run, work) for _ in range(thread_count() - 1)]
        try:
            yield finish
        finally:
            waiting.clear()


def _one_blas_thread() -> AbstractContextManager[Any]:
    """The threads fill the cores already, and those of BLAS would only make them wait."""
    limit: AbstractContextManager[Any] = _blas("scipy.linalg" in sys.modules).limit(limits=1)
    return limit


@cache
def _blas(with_scipy: bool) -> ThreadpoolController:
    """A controller knows the libraries that were loaded when it was made, and scipy brings a BLAS of its own."""
    return ThreadpoolController()


def _first_of(waiting: deque[_Item]) -> _Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
