"""How many threads the loops take, and that they run wherever Python does."""

import _thread
import subprocess
import sys
import threading
from pathlib import Path

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skgeorge._support import threads
from skgeorge._support.threads import map_ranges, serial_blas, thread_count

pytestmark = pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2):
        yield
    threads._cores.cache_clear()


def test_thread_limits_are_followed():
    assert thread_count() == 2
    with threadpool_limits(1):
        assert thread_count() == 1


def test_a_cpu_quota_is_followed(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # joblib reads it as it does a quota
    threads._cores.cache_clear()
    assert thread_count() == 1


def counts(n_jobs):
    return joblib.Parallel(n_jobs)(joblib.delayed(thread_count)() for _ in range(2))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_workers_take_one_thread_each(backend):
    with joblib.parallel_config(backend):
        assert counts(2) == [1, 1]
        assert counts(1) == [2, 2] and thread_count() == 2


def test_dask_workers_take_one_thread_each():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(n_workers=1, **options), joblib.parallel_config("dask"):
        assert counts(2) == [1, 1] and thread_count() == 2


def test_loky_workers_keep_their_share():
    with joblib.parallel_config("loky", inner_max_num_threads=2):
        assert counts(2) == [2, 2]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    both, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def task(start, stop):
        both.wait()
        return 1 / ((threading.get_ident() == caller) != in_caller)

    with pytest.raises(ZeroDivisionError):
        map_ranges(task, 2, 1)


def test_the_caller_works_alone_if_no_thread_starts(monkeypatch):
    def refuse(*arguments):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(_thread, "start_new_thread", refuse)
    assert map_ranges(lambda *ends: ends, 5, 2) == [(0, 2), (2, 4), (4, 5)]


def test_fits_after_the_main_thread_has_ended():
    script = """if True:
        import atexit, threading, numpy as np, skgeorge, threadpoolctl
        threadpoolctl.threadpool_limits(2)
        def fit():
            X = np.linspace(0, 9, 900)[:, None]
            gp = skgeorge.GaussianProcessRegressor(alpha=0.1, optimizer=None)
            gp.fit(X, X[:, 0])
            print(gp.log_marginal_likelihood_value_)
        fit()
        atexit.register(fit)
        threading.Thread(target=lambda: (threading.main_thread().join(), fit())).start()
    """
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    values = result.stdout.split()
    assert len(values) == 3 and len(set(values)) == 1, result.stderr


def test_ctrl_c_at_any_point_leaves_the_limits_as_they_were():
    # In a process of its own, as it also interrupts threadpoolctl's bookkeeping.
    script = Path(__file__).with_name("interrupts.py")
    result = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
    tried, wrong = map(int, result.stdout.split())
    assert tried > 50 and wrong == 0


def test_blas_has_one_thread_inside_and_its_own_after_an_error():
    def blas_threads():
        pools = threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    @serial_blas()
    def nested(depth):
        if depth:
            with pytest.raises(ZeroDivisionError):
                nested(depth - 1)
        assert blas_threads() <= {1}
        raise ZeroDivisionError

    before = blas_threads()
    with pytest.raises(ZeroDivisionError):
        nested(1)
    assert blas_threads() == before
