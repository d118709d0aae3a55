"""Threads take whole boxes, and meanwhile BLAS keeps to one.

A box's matrices are so small that BLAS's own threads mostly wait for each other, and on
a busy machine they make it many times slower.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ..._engine.program import Program
from ..._support.threads import map_ranges, thread_count

T = TypeVar("T")

_MOST_BOXES = 16  # in one thread's task
_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Only the thread that set a limit can lift it, so any other leaves it alone."""
    limit = ExitStack()
    try:
        with _lock:
            if any(each.num_threads != 1 for each in _blas().lib_controllers):
                limit.enter_context(_blas().limit(limits=1))
        yield
    finally:
        with _lock:  # or another thread could record limits that are half restored
            limit.close()


def map_boxes(
    task: Callable[[range], list[T]], count: int, program: Program
) -> list[T]:
    """Join a task's results on runs of boxes, which the threads do not change."""

    def run(start: int, stop: int) -> list[T]:
        with serial_blas():  # in some libraries each thread has a limit of its own
            return task(range(start, stop))

    compiled = all(node.hook is None for node in program.code.nodes)
    size = min(-(-count // 4), _MOST_BOXES)
    threads = thread_count()  # before our own limit hides the user's
    with serial_blas():
        parts = map_ranges(run, count, size, compiled, threads)
    return [each for part in parts for each in part]
