"""Threads, forks, Ctrl-C and long-running processes."""

import gc
import multiprocessing
import pickle
import signal
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.textbook import problem
from threadpoolctl import threadpool_limits

import skgeorge
from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._support import simd

KERNEL = 1.0 * kernels.Matern32Kernel() + kernels.WhiteKernel(0.1)
SOLVERS = ["dense", "state_space", "vecchia"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and timers")


def fitted(solver, n=1200):
    gp = GaussianProcessRegressor(
        KERNEL, solver=solver, mean="linear", optimizer=None, random_state=0
    )
    return gp.fit(*problem(n, d=1))


def step(solver):
    return fitted(solver).log_marginal_likelihood(KERNEL.theta, True)[1]


@pytest.mark.parametrize("solver", SOLVERS)
def test_eight_threads_get_the_serial_answers(solver):
    gp = fitted(solver, 400)
    queries = [problem(300, d=1, seed=seed)[0] for seed in range(24)]
    serial = [gp.predict(query, True) for query in queries]
    with ThreadPoolExecutor(8) as pool:
        assert_array_equal(
            list(pool.map(lambda X: gp.predict(X, True), queries)), serial
        )
        loaded = pickle.loads(pickle.dumps(gp))  # all race to rebuild its factor
        answers = list(pool.map(lambda X: loaded.predict(X, True), queries))
    assert_allclose(answers, serial, rtol=1e-10)


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_pool_after_a_threaded_fit():
    with threadpool_limits(2):
        expected = [step(solver) for solver in SOLVERS]
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert_array_equal(pool.map_async(step, SOLVERS).get(timeout=120), expected)


@posix
@pytest.mark.parametrize("work", ["fit", "mean", "std"])
def test_interrupt_stops_work_that_would_take_minutes(work):
    gp = GaussianProcessRegressor(kernels.ExpSquaredKernel(), alpha=1, optimizer=None)
    before = gp.fit(*problem(2000, d=1)).predict([[0.0]])
    gp.set_params(optimizer="fmin_l_bfgs_b", n_restarts_optimizer=1000)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.5)
    try:
        with pytest.raises(KeyboardInterrupt):
            if work == "fit":
                gp.fit(*problem(4000, d=1))
            gp.predict(np.zeros((20_000_000, 1)), return_std=work == "std")
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert gp.predict([[0.0]]) == before


@pytest.mark.parametrize("solver", SOLVERS)
def test_small_fits_leave_nothing_behind(solver):
    def held_after(count):
        for _ in range(count):
            gp = fitted(solver, 10)
            gp.log_marginal_likelihood(KERNEL.theta, True)
            gp.predict([[0.0]], return_std=True)
        gc.collect()
        # CPython keeps a few thousand attribute names.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]

    held_after(3)
    tracemalloc.start()  # it sees the engine's allocations too
    try:
        settled = held_after(15)
        assert held_after(30) - settled < 30 * 100
    finally:
        tracemalloc.stop()


def test_show_versions(capsys):
    with threadpool_limits(1):
        skgeorge.show_versions()
    shown = capsys.readouterr().out
    assert f"instruction set: {simd.INSTRUCTION_SET}" in shown and "threads: 1" in shown
