"""Share out work whose loops release the GIL.

The threads live for one call. They never spin beside OpenBLAS's, as OpenMP's would,
and a forked child finds no pool in a broken state.
"""

import _thread
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, lru_cache
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads the BLAS whose limit we follow)
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_lock = threading.Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _libraries() -> list[Any]:
    return _controller().lib_controllers


@lru_cache(maxsize=1)
def _cores(process: int, second: int) -> int:
    """Return what affinity and a CPU quota allow. Asking is slow, and both can move."""
    return joblib.cpu_count()


def _shares_the_cores() -> bool:
    """Whether this is one of joblib's workers, and nobody has limited its threads."""
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):  # outside Dask's workers
            get_worker()
            return True
    level = get_active_backend()[0].nesting_level or 0
    # loky gives each of its processes a share, through the libraries' limits.
    return level > multiprocessing.current_process().name.startswith("LokyProcess")


def thread_count() -> int:
    """Return how many threads a loop may use.

    It is the tightest limit on any BLAS or OpenMP library in this process, on which
    `OMP_NUM_THREADS` and `threadpool_limits` act, and at most the cores that we have.
    """
    limits = [limit for library in _libraries() if (limit := library.num_threads)]
    if not limits and (setting := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        limits = [max(int(setting), 1)]
    if 1 in limits or _shares_the_cores():
        return 1
    return min([*limits, _cores(os.getpid(), int(time.monotonic()))])


@cache
def _blas() -> ThreadpoolController:
    return _controller().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread, so that none of its own is left spinning beside ours.

    Only the thread that set a limit can lift it, so any other leaves it alone.
    """
    limit = ExitStack()
    try:
        with _lock:
            if any(each.num_threads != 1 for each in _blas().lib_controllers):
                limit.enter_context(_blas().limit(limits=1))
        yield
    finally:
        with _lock:  # or another thread could record limits that are half restored
            limit.close()


def map_ranges(
    task: Callable[[int, int], T],
    n: int,
    size: int,
    threaded: bool = True,
    threads: int | None = None,
) -> list[T]:
    """Return `task(start, stop)` for each range of `size` items out of `n`, in order.

    The ranges do not depend on the number of threads, so neither does a sum of the
    results. Ctrl-C is heard between ranges. `threads` replaces `thread_count()`.
    """
    starts = range(0, n, size)
    shared = threaded and n > size
    n_threads = min(threads or thread_count(), len(starts)) if shared else 1
    if n_threads == 1:
        return [task(start, min(start + size, n)) for start in starts]

    results: dict[int, T] = {}
    errors: list[BaseException] = []
    waiting = iter(starts)

    def work() -> None:
        for start in waiting:
            results[start] = task(start, min(start + size, n))

    def assist(busy: _thread.LockType) -> None:
        with busy:
            try:
                work()
            except BaseException as error:
                errors.append(error)
                list(waiting)  # so that the other threads find nothing left to do

    # Unlike an executor or a Thread, this neither needs a living main thread nor waits
    # for the new one to run. One that comes too late finds nothing to do.
    locks = [_thread.allocate_lock() for _ in range(n_threads - 1)]
    try:
        with suppress(RuntimeError):  # Python is ending, or the system has no threads
            for busy in locks:
                _thread.start_new_thread(assist, (busy,))
        work()
    finally:
        list(waiting)
        for busy in locks:
            with busy:
                pass
    if errors:
        raise errors[0]
    return [results[start] for start in starts]
