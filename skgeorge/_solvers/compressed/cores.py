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
from ..._support.threads import map_ranges

T = TypeVar("T")

_MOST_BOXES = 16  # in one thread's task
_lock, _limit, _holders = threading.Lock(), ExitStack(), 0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is the process's, so the first in sets it and the last lifts it."""
    global _holders
    try:
        with _lock:
            _holders += 1
            if _holders == 1:
                _limit.enter_context(_blas().limit(limits=1))
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()


def map_boxes(
    task: Callable[[range], list[T]], count: int, program: Program
) -> list[T]:
    """Join a task's results on runs of boxes, which the threads do not change."""

    def run(start: int, stop: int) -> list[T]:
        with serial_blas():
            return task(range(start, stop))

    compiled = all(node.hook is None for node in program.code.nodes)
    size = min(-(-count // 4), _MOST_BOXES)
    return [each for part in map_ranges(run, count, size, compiled) for each in part]
