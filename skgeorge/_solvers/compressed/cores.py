"""Threads take whole boxes, and meanwhile BLAS keeps to one.

A box's matrices are so small that BLAS's own threads mostly wait for each other, and on
a busy machine they make it many times slower.
"""

from collections.abc import Callable
from typing import TypeVar

from ..._engine.program import Program
from ..._support.threads import map_ranges, serial_blas, thread_count

T = TypeVar("T")

_MOST_BOXES = 16  # in one thread's task


def map_boxes(
    task: Callable[[range], list[T]], count: int, program: Program
) -> list[T]:
    """Join a task's results on runs of boxes, which the threads do not change."""

    @serial_blas()  # in some libraries each thread has a limit of its own
    def run(start: int, stop: int) -> list[T]:
        return task(range(start, stop))

    compiled = all(node.hook is None for node in program.code.nodes)
    size = min(-(-count // 4), _MOST_BOXES)
    threads = thread_count()  # before our own limit hides the user's
    parts = serial_blas()(map_ranges)(run, count, size, compiled, threads)
    return [each for part in parts for each in part]
