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
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads the BLAS whose limit we follow)
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
T = TypeVar("T")

_lock = threading.RLock()  # which only its owner can release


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


class serial_blas:
    """Keep BLAS to one thread, so that none of its own is left spinning beside ours.

    Only the thread that set a limit can lift it, so any other leaves it alone.

    Use it as a decorator. A `with` block works too, but Ctrl-C can arrive as its
    `__exit__` begins, and then nothing lifts the limit.
    """

    def __init__(self) -> None:
        self._limit = ExitStack()
        self._before: dict[Any, int] = {}  # each library's threads

    def __call__(self, function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def limited(*arguments: P.args, **keywords: P.kwargs) -> T:
            limit = serial_blas()  # calls may be nested, or in several threads
            try:
                with limit:
                    return function(*arguments, **keywords)
            finally:
                # Python 3.15 hears Ctrl-C between taking a lock and its `with` block.
                with suppress(RuntimeError):
                    _lock.release()
                limit.__exit__()  # an interrupt cuts short only one of the two

        return limited

    def __enter__(self) -> None:
        with _lock:
            counts = {each: each.num_threads for each in _blas().lib_controllers}
            if set(counts.values()) - {1}:
                self._before = counts
                self._limit.enter_context(_blas().limit(limits=1))

    def __exit__(self, *error: object) -> None:
        """Lift the limit, however far the setting or an earlier lifting of it got."""
        if not self._before:
            return
        with _lock:  # or another thread could record limits that are half restored
            self._limit.close()
            for library, count in self._before.items():
                if library.num_threads != count:
                    library.set_num_threads(count)
            self._before = {}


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
