"""Share out work whose loops release the GIL.

The threads live for one call. They never spin beside OpenBLAS's, as OpenMP's would,
and a forked child finds no pool in a broken state.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads the BLAS whose limit we follow)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().lib_controllers


def thread_count() -> int:
    """Return the tightest limit on any BLAS or OpenMP library in this process.

    `OMP_NUM_THREADS`, `threadpool_limits` and joblib's workers all act on those.
    """
    limits = [library.num_threads for library in _libraries()]
    if any(limits):
        return min(filter(None, limits))
    setting = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(setting), 1) if setting.isdecimal() else joblib.cpu_count()


def map_ranges(
    task: Callable[[int, int], T], n: int, size: int, threaded: bool = True
) -> list[T]:
    """Return `task(start, stop)` for each range of `size` items out of `n`, in order.

    The ranges do not depend on the number of threads, so neither does a sum of the
    results. Ctrl-C is heard between ranges.
    """
    starts = range(0, n, size)
    n_threads = min(thread_count(), len(starts)) if threaded and n > size else 1
    if n_threads == 1:
        return [task(start, min(start + size, n)) for start in starts]

    results: dict[int, T] = {}
    waiting = iter(starts)

    def work() -> None:
        try:
            for start in waiting:
                results[start] = task(start, min(start + size, n))
        finally:
            list(waiting)  # after an error, the other threads find nothing left to do

    with ThreadPoolExecutor(n_threads - 1) as pool:
        helpers = [pool.submit(work) for _ in range(n_threads - 1)]
        work()
    for helper in helpers:
        helper.result()
    return [results[start] for start in starts]
