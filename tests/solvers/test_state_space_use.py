"""When the state-space solver is chosen or refused, and how it behaves at scale."""

import _thread
import pickle
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from references.markov import assert_close
from sklearn.gaussian_process import kernels as sk

from skgeorge import GaussianProcessRegressor
from skgeorge import kernels as k
from skgeorge._engine.compile import compile_kernel
from skgeorge._solvers.state_space import chain, model
from skgeorge._support import threads

M32 = k.Matern32Kernel(1.0)
M72 = k.MaternKernel(1.0, nu=3.5)


def series(n, width=1):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, n / 10, (n, width))
    return X, np.sin(X[:, 0]) + 0.3 * rng.normal(size=n)


def regressor(kernel, solver="auto", **settings):
    return GaussianProcessRegressor(
        kernel, alpha=0.1, optimizer=None, solver=solver, **settings
    )


class Subclass(sk.Matern):
    pass


@pytest.mark.parametrize(
    ("kernel", "width", "message"),
    [
        (M32 + k.ExpSquaredKernel(), 1, "ExpSquaredKernel"),
        (M32 * sk.RBF(), 1, "RBF"),
        (M32 + Subclass(), 1, "Subclass"),
        (k.MaternKernel(nu=1.0), 1, "MaternKernel with this nu"),
        (sk.Matern(nu=4.5), 1, "Matern with this nu"),
        (k.ExpKernel(block=(0, 5)), 1, "ExpKernel with a block"),
        (k.ExpKernel() ** 0.5, 1, "Exponentiation"),
        (k.WarpedKernel(M32, np.sqrt), 1, "WarpedKernel"),
        (k.ScaledKernel(M32, np.cos), 1, "ScaledKernel"),
        (k.ChangepointKernel(M32, M32), 1, "ChangepointKernel"),
        (M32, 2, "Matern32Kernel.*second column.*axes=0"),
        (k.ExpKernel(axes=0) + k.SHOKernel(axes=1), 2, "SHOKernel.*second column"),
        (M72**5, 1, "more than 256"),
        ((k.ExpKernel() ** 200) ** 200, 1, "more than 256"),
    ],
)
def test_other_kernels_are_named_and_stay_dense(kernel, width, message):
    X, y = series(300, width)
    with pytest.raises(ValueError, match=message) as caught:
        regressor(kernel, "state_space").fit(X, y)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert regressor(kernel).fit(X, y).solver_ == "dense"


@pytest.mark.parametrize(
    ("kernel", "n", "expected"),
    [
        (M32, 20, "dense"),
        (k.SplineKernel(), 20, "state_space"),
        ((k.SHOKernel() * k.SplineKernel()) ** 4, 40, "dense"),
        (M32, 300, "state_space"),
        (M32 + k.ScaledKernel(k.WhiteKernel(), np.cos), 300, "state_space"),
        (1.0 * sk.Matern() + sk.WhiteKernel(), 300, "state_space"),
        (M72 * M72, 300, "dense"),
        (M72 * M72, 3000, "state_space"),
    ],
)
def test_auto_takes_the_faster(kernel, n, expected):
    assert regressor(kernel).fit(*series(n)).solver_ == expected


@pytest.mark.parametrize(
    ("kernel", "spacing", "alpha", "expected"),
    [
        (M72, 1e-6, 1e-10, "state_space"),
        (M72 + M32, 1e-6, 1e-10, "dense"),
        (M72 + M32, 1e-6, 1e-4, "state_space"),
        (M72 + M32, 0.1, 1e-10, "state_space"),
        (M32 + 1e12, 0.1, 1e-10, "state_space"),
    ],
)
def test_auto_leaves_a_sum_without_noise_to_dense(kernel, spacing, alpha, expected):
    X = spacing * np.arange(600)[:, None]
    gp = regressor(kernel).set_params(alpha=alpha).fit(X, np.sin(X[:, 0]))
    assert gp.solver_ == expected


def test_the_order_of_rows_and_queries_is_the_callers():
    (X, y), rng = series(20_000), np.random.default_rng(1)
    new = rng.uniform(-10, 2010, (9000, 1))
    rows, queries = X[:, 0].argsort(), new[:, 0].argsort()
    gp = regressor(M32 + k.SHOKernel()).fit(X, y)
    ordered = regressor(M32 + k.SHOKernel()).fit(X[rows], y[rows])
    assert_close(gp.alpha_[rows], ordered.alpha_, 1e-13)
    assert_close(gp.leave_one_out().std[rows], ordered.leave_one_out().std, 1e-13)
    together = np.array(gp.predict(new, return_std=True))
    assert_close(together[:, queries], ordered.predict(new[queries], True), 1e-13)
    assert_close(together[:, :2], gp.predict(new[:2], return_std=True), 1e-12)


@pytest.mark.parametrize(
    "kernel", [M32**8 + k.WhiteKernel(), (M32 + k.WhiteKernel()) ** 8]
)
def test_white_noise_has_no_state_to_count(kernel):
    program, _ = compile_kernel(kernel, np.zeros((1, 1)))
    assert model.StateSpaceModel.read(program.code).size == model.MAX_STATE


def test_a_fit_finds_each_instruments_jitter():
    (X, _), rng = series(3000), np.random.default_rng(1)
    instrument, jitters = rng.integers(2, size=len(X)), np.array([0.1, 0.5])
    y = np.sin(X[:, 0]) + jitters[instrument] * rng.normal(size=len(X))
    kernel = 1.0 * k.Matern52Kernel(axes=0) + sum(
        k.ScaledKernel(k.WhiteKernel(), lambda x, i=i: x[:, 0] == i, axes=1)
        for i in (0, 1)
    )
    gp = GaussianProcessRegressor(kernel).fit(np.c_[X, instrument], y)
    assert gp.solver_ == "state_space"
    np.testing.assert_allclose(np.exp(gp.kernel_.theta[-2:] / 2), jitters, rtol=0.08)
    new = np.c_[np.full(300, 150.0), np.arange(300) % 2]
    draws = gp.sample_y(new, 20).reshape(150, 2, 20)
    np.testing.assert_allclose(draws.std(axis=0).mean(axis=1), jitters, rtol=0.1)


def test_results_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(chain, "_MAX_STEPS", 100)
    X, y = series(3000)

    def answers(count):
        monkeypatch.setattr(threads, "thread_count", lambda: count)
        gp = regressor(2.0 * M32 + k.SHOKernel(), mean="linear").fit(X, y)
        return np.hstack(
            [
                *gp.log_marginal_likelihood(gp.kernel_.theta, True),
                gp.alpha_,
                gp.leave_one_out().std,
                *gp.predict(X + 0.01, return_std=True),
            ]
        )

    np.testing.assert_array_equal(answers(3), answers(1))


@pytest.mark.parametrize("row", [1, 1500, 2999])
def test_a_failure_on_one_thread_stops_the_others(row, monkeypatch):
    monkeypatch.setattr(chain, "_MAX_STEPS", 100)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    X = np.arange(3000.0)[:, None]
    X[row] = X[row - 1]
    with pytest.raises(np.linalg.LinAlgError):
        regressor(M32).set_params(alpha=0.0).fit(X, np.sin(X[:, 0]))


QUESTIONS = [
    lambda gp, X: gp.predict(X),
    lambda gp, X: gp.predict(X, return_std=True),
    lambda gp, X: gp.predict_gradient(X, return_std=True),
    lambda gp, X: gp.predict_components(X, return_std=True),
]


@pytest.mark.parametrize("question", QUESTIONS)
def test_later_predictions_filter_only_nearby_rows(question, monkeypatch):
    X, y = series(30_000)
    gp = regressor(k.ExpKernel() + k.SplineKernel(1.0), mean="constant").fit(X, y)
    question(gp, np.array([[-1.0]]))
    lengths, advance = [], chain.Chain.advance

    def counted(self, chunk, *rest):
        lengths.append(len(chunk.variances))
        return advance(self, chunk, *rest)

    monkeypatch.setattr(chain.Chain, "advance", counted)
    question(gp, np.array([[-2.0], X[0], [1500.0], [4000.0]]))
    assert 0 < sum(lengths) < 2000


def test_threads_share_a_model_in_any_order_of_calls():
    (X, y), rng = series(10_000), np.random.default_rng(1)
    gp = regressor(M32 + k.SHOKernel(), mean="constant").fit(X, y)
    new, stored = rng.uniform(-5, 1005, (6, 1, 1)), pickle.dumps(gp)
    jobs = [(ask, row) for ask in QUESTIONS[::-1] for row in new]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda job: job[0](gp, job[1]), jobs))
    for (ask, row), actual in list(zip(jobs, found))[::3]:
        assert_close(np.array(actual), ask(pickle.loads(stored), row), 1e-12)


def test_gradient_of_a_long_series():
    kernel = 2.0 * M32 * k.CosineKernel(2.0) + k.SHOKernel() + k.WhiteKernel(0.1)
    gp = regressor(kernel).fit(*series(10_000))
    value, theta = gp.log_marginal_likelihood, kernel.theta
    steps = 1e-5 * np.eye(len(theta))
    differences = [(value(theta + h) - value(theta - h)) / 2e-5 for h in steps]
    assert_close(value(theta, eval_gradient=True)[1], differences, 1e-7)


@pytest.mark.parametrize("log_value", [-230.0, -30.0, 30.0, 230.0])
@pytest.mark.parametrize("kernel", [M72, k.SHOKernel(), M32 * k.SHOKernel(1.0, -2.0)])
def test_extreme_parameters(kernel, log_value):
    X, y = series(40)
    X[1] = X[0]
    ours, dense = (regressor(kernel, s).fit(X, y) for s in ("state_space", "dense"))
    for theta in kernel.theta + log_value * np.eye(kernel.n_dims):
        actual, expected = (
            gp.log_marginal_likelihood(theta, True) for gp in (ours, dense)
        )
        assert_close(np.hstack(actual), np.hstack(expected))


def test_a_long_forecast_ends_at_the_prior():
    gp = regressor(M32 + k.ExpKernel()).fit(*series(500))
    mean, std = gp.predict(np.arange(50, 2000, 0.1)[:, None], return_std=True)
    assert mean[0] and not mean[-100:].any()
    assert_close(std[-1], 2**0.5, 1e-13)
    assert np.float64(1e-300) * 1e-10 > 0  # subnormals are allowed again


def test_memory_does_not_grow_with_the_square_of_the_state():
    n, kernel = 100_000, M32 + k.SHOKernel() + k.SHOKernel(1.0)
    X, y = series(n)
    tracemalloc.start()
    try:
        gp = regressor(kernel).fit(X, y)
        gp.log_marginal_likelihood(kernel.theta, eval_gradient=True)
        gp.predict(X + 0.01, return_std=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * 6**2  # one covariance of the state for each row


def test_what_needs_a_square_matrix_says_so():
    X, y = series(300_000)
    gp = regressor(k.ExpKernel()).fit(X, y)
    with pytest.raises(MemoryError, match="L_"):
        gp.L_  # noqa: B018
    with pytest.raises(MemoryError, match="std"):
        gp.predict(X, return_cov=True)
    assert np.isfinite(gp.sample_y(X)).all()


def test_ctrl_c_is_heard_and_leaves_the_model_as_it_was():
    X, y = series(1_000_000)
    gp = regressor(M72**3, "state_space").fit(X[:3], y[:3])  # all would take minutes
    before, began = gp.predict(X[:2]), time.monotonic()
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        gp.fit(X, y)
    assert time.monotonic() - began < 30
    np.testing.assert_array_equal(gp.predict(X[:2]), before)
