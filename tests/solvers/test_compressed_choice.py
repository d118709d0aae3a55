"""When the compressed solver is taken, what it refuses, and the way back to dense."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from references.markov import assert_close
from references.series import assert_same_predictions, both
from threadpoolctl import threadpool_info, threadpool_limits

from skgeorge import GaussianProcessRegressor
from skgeorge import kernels as k
from skgeorge._solvers.compressed import choice, compression, factor, limits
from skgeorge._solvers.dense import DenseSolver

N = choice.CROSSOVER
T = np.random.default_rng(0).uniform(0, 100, N)
X, WAVE = T[:, None], np.sin(T / 3)
Y = WAVE + 0.1 * np.random.default_rng(1).normal(size=N)
SMOOTH = 1.0 * k.ExpSquaredKernel(9.0)
NOISY = SMOOTH + k.WhiteKernel(0.01)
QUIET = np.log([1.0, 9.0, 1e-12])  # a theta of NOISY that is beyond compression


def fixed(kernel, **settings):
    return GaussianProcessRegressor(kernel, optimizer=None, **settings)


@pytest.fixture
def no_room(monkeypatch):
    def refuse(self):
        raise MemoryError

    monkeypatch.setattr(DenseSolver, "check_room", refuse)


@pytest.mark.parametrize(
    ("kernel", "rows", "expected"),
    [
        (NOISY, X, "compressed"),
        (NOISY, X[1:], "dense"),
        (NOISY, np.c_[T, Y], "dense"),
        (k.ExpSquaredKernel(axes=1) + k.WhiteKernel(), np.c_[Y, T], "compressed"),
        (k.Matern32Kernel() + k.WhiteKernel(), X, "state_space"),
        (k.ExpSine2Kernel(3000.0) + k.WhiteKernel(), X, "dense"),
        (SMOOTH, X, "dense"),
    ],
    ids=["smooth", "few", "columns", "axes", "Markov", "high rank", "no noise"],
)
def test_what_auto_takes(kernel, rows, expected):
    assert fixed(kernel).fit(rows, WAVE[: len(rows)]).solver_ == expected


def test_a_search_ends_where_the_dense_one_does():
    gp, dense = both(NOISY, T, Y, solver="auto", optimizer="fmin_l_bfgs_b")
    assert gp.solver_ == "compressed"
    assert_close(gp.theta_, dense.theta_, 1e-6)


def test_auto_goes_dense_in_the_middle_of_a_search():
    y = WAVE + 1.5e-4 * np.random.default_rng(2).normal(size=N)
    gp = GaussianProcessRegressor(NOISY, alpha=0.0).fit(X, y)
    assert gp.solver_ == "dense"
    assert gp.kernel_.k2.noise_level == pytest.approx(1.5e-4**2, rel=0.15)
    with pytest.raises(ValueError, match=r"cannot reach the best fit.*ill-conditioned"):
        GaussianProcessRegressor(NOISY, solver="compressed").fit(X, y)


def test_a_search_leaves_a_start_that_is_refused():
    start = NOISY.clone_with_theta(QUIET)
    gp = GaussianProcessRegressor(start, solver="compressed").fit(X, Y)
    assert gp.kernel_.k2.noise_level == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize("stored", [False, True])
def test_a_fitted_model_keeps_its_way_back(stored):
    gp, dense = both(SMOOTH, T, WAVE, 0.1, solver="auto")
    gp = pickle.loads(pickle.dumps(gp)) if stored else gp
    assert gp.solver_ == "compressed"
    loud = np.log([1e9, 9.0])
    assert gp.log_marginal_likelihood(loud) == dense.log_marginal_likelihood(loud)
    for yerr, expected in [(0.1, "compressed"), (1e-5, "dense")]:
        for each in (gp, dense):
            each.partial_fit(X[:200] + 0.01, np.sin((T[:200] + 0.01) / 3), yerr)
        assert gp.solver_ == expected
        assert_close(gp.predict(X), dense.predict(X), 1e-6)


@pytest.mark.parametrize("stored", [False, True])
def test_a_refused_theta_is_an_error_and_no_number(stored):
    gp = fixed(NOISY, solver="compressed").fit(X, Y)
    gp = pickle.loads(pickle.dumps(gp)) if stored else gp
    for gradient in (False, True):
        with pytest.raises(ValueError, match=r"ill-conditioned.*solver=\"dense\""):
            gp.log_marginal_likelihood(QUIET, gradient)


def test_without_room_for_dense_the_error_names_the_cause(no_room, monkeypatch):
    with pytest.raises(ValueError, match=r"ill-conditioned.*WhiteKernel"):
        fixed(SMOOTH).fit(X, WAVE)
    monkeypatch.setattr(limits, "MAX_RANK", 100)
    with pytest.raises(ValueError, match=r"rank is too high.*vecchia"):
        fixed(k.ExpSine2Kernel(3000.0) + k.WhiteKernel()).fit(X, Y)


def test_several_columns_are_refused():
    with pytest.raises(ValueError, match="reads one column"):
        fixed(NOISY, solver="compressed").fit(np.c_[T, Y], Y)


def test_whole_rows_catch_what_the_samples_let_through(monkeypatch):
    monkeypatch.setattr(compression, "_MARGIN", np.inf)
    monkeypatch.setattr(factor, "EFFORTS", (1,))
    kernel = k.ExpSine2Kernel(50.0) + k.WhiteKernel()
    with pytest.raises(ValueError, match="failed its check"):
        fixed(kernel, solver="compressed").fit(X, Y)


@pytest.mark.parametrize(
    "sparse",
    [
        k.ExpSine2Kernel(1e7, 1.0),
        k.WarpedKernel(k.ExpSquaredKernel(1e-3), lambda X: np.abs(X - 80)),
    ],
    ids=["sharp period", "fold"],
)
def test_few_distant_pairs_are_not_lost(sparse):
    gp, dense = both(sparse + NOISY, T, Y, solver="auto")
    assert_close(gp.alpha_, dense.alpha_)
    assert_same_predictions(gp, dense, np.linspace(0, 100, 500))


def test_threads_change_no_result_and_leave_the_limits_as_they_were():
    gp = fixed(NOISY, solver="compressed").fit(X, Y)

    def step(_):
        return np.hstack(gp.log_marginal_likelihood(NOISY.theta, True))

    with threadpool_limits(1):
        expected = step(0)
    before = threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        found = [*map(step, range(10)), *pool.map(step, range(10))]
    assert threadpool_info() == before
    with threadpool_limits(2):
        before = threadpool_info()
        found += map(step, range(10))
        assert threadpool_info() == before
    assert_close(found, [expected] * 30, 1e-10)
