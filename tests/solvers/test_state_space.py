"""The state-space solver against the dense one, method by method."""

import numpy as np
import pytest
from references.markov import (
    AWKWARD,
    assert_close,
    average_information,
    awkward_times,
    random_tree,
)
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as k
from skgeorge._engine.compile import compile_kernel
from skgeorge._solvers import make_solver
from skgeorge._solvers.base import Columns
from skgeorge._solvers.options import Options
from skgeorge._solvers.state_space import chain


def solver(name, kernel, X, noise):
    X = X.reshape(len(X), -1)
    noise = np.broadcast_to(noise, len(X))
    return make_solver(name, *compile_kernel(kernel, X), noise, Options(30, 0))


def assert_same_answers(kernel, X, X_new, rng):
    noise, Z = rng.uniform(0.05, 0.2, len(X)), rng.normal(size=(len(X), 2))
    Z.flags.writeable = False
    fast, dense = (solver(name, kernel, X, noise) for name in ("state_space", "dense"))
    query = dense.program.points(X_new.reshape(len(X_new), -1))
    columns = Columns(Z, dense.solve(Z))

    def answers(s):
        white, log_determinant = s.whiten(Z)
        yield from (white.T @ white, log_determinant, s.solve(Z), s.inverse_diagonal())
        yield from s.score(Z, 1.7)[:2]
        yield s.predict(query, columns)[0]
        yield from s.predict(query, columns, "variance")
        yield from s.predict(query, columns, "covariance")
        yield from s.predict(query, columns, "variance", noise=False)
        for term in s.program.code.terms:
            yield from s.predict(query, columns, "variance", term=term)
        yield s.predict_gradient(query, columns, False)[0]
        yield from s.predict_gradient(query, columns, True)

    for actual, expected in zip(answers(fast), answers(dense), strict=True):
        assert_close(actual, expected)
    assert_same_curvature(fast, rng.normal(size=(len(X), 2)), rng)


def assert_same_curvature(fast, Y, rng, tolerance=1e-7):
    """With a mean's basis, and two parameters of the noise."""
    n, (K, changes) = len(Y), fast.program.jacobian(fast.points)
    slopes, H = rng.uniform(size=(n, 2)), np.c_[np.ones(n), rng.normal(size=n)]
    changes = np.dstack([changes, np.eye(n)[..., None] * slopes])
    V, gradient, curvature = average_information(K + np.diag(fast.noise), changes, Y, H)
    score = fast.score(V, Y.shape[1], slopes, curved=True)
    assert_close(score.gradient, gradient)
    scales = np.sqrt(curvature.diagonal() + 1e-3)
    errors = (score.curvature - curvature) / np.outer(scales, scales)
    assert np.abs(errors).max() < tolerance
    assert np.linalg.eigvalsh(score.curvature / np.outer(scales, scales))[0] > -1e-14


def around(times, rng):
    """Query times on, between and beyond the data, some of them twice."""
    near = rng.choice(times, 12) + rng.normal(size=12)
    return np.concatenate(
        [times[:5], near, near[:2], [times.min() - 1, times.max() + 1]]
    )


KERNELS = [
    k.ExpKernel(2.0),
    2.0 * k.Matern32Kernel(2.0) + k.WhiteKernel(0.1),
    k.Matern52Kernel([2.0]),
    k.Matern52Kernel([[2.0]]),
    k.MaternKernel(2.0, nu=3.5),
    k.CosineKernel(1.0),
    *(k.SHOKernel(1.0, np.log(q)) for q in [1e-3, 0.2, 0.3, 0.5, 0.5 + 1e-9, 3, 1e6]),
    k.ConstantKernel(0.3),
    k.WhiteKernel(0.3),
    k.EmptyKernel() + k.ExpKernel(),
    *(k.SplineKernel(origin) for origin in [-7.0, 0.0, 0.3, 7.0]),
    *(k.BrownianKernel(origin) for origin in [-7.0, 0.0, 0.3, 1.0, 7.0]),
    k.BrownianKernel(1.0) * k.CosineKernel(0.3) + k.ExpKernel(),
    k.BrownianKernel(-2.0) * k.BrownianKernel(0.5) * k.Matern32Kernel()
    + k.SplineKernel(),
    k.SplineKernel(1.0) * k.ExpKernel(3.0) + k.SplineKernel(-1.0),
    k.SplineKernel(0.5) * k.WhiteKernel(0.2) * k.CosineKernel() + k.Matern32Kernel(),
    (k.Matern32Kernel(2.0) + k.WhiteKernel(0.1)) * (k.ExpKernel() + k.WhiteKernel(0.2)),
    k.MaternKernel(2.0, nu=3.5) * k.Matern52Kernel(5.0) * k.SHOKernel(1.0, 1.0),
    (k.ExpKernel(2.0) + k.CosineKernel(1.0)) ** 2 + k.ExpKernel() ** 0,
    k.SHOKernel(1.0, 1.0, log_period_bounds="fixed") * sk.ConstantKernel(2.0, "fixed"),
    sk.ConstantKernel(2.0) * sk.Matern([1.5], nu=3.5) + sk.WhiteKernel(0.1),
]


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("spacing", ["scattered", "tied"])
def test_each_kernel(kernel, spacing):
    rng = np.random.default_rng(0)
    times = awkward_times(spacing, rng, 60)
    assert_same_answers(kernel, times, around(times, rng), rng)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("spacing", AWKWARD)
def test_random_trees_in_short_chunks(spacing, seed, monkeypatch):
    monkeypatch.setattr(chain, "_MAX_STEPS", 11)
    monkeypatch.setattr(chain, "_MAX_STRETCH", 1 + seed)
    rng = np.random.default_rng([seed, AWKWARD.index(spacing)])
    times = awkward_times(spacing, rng, 50)
    origin = None if spacing == "gaps" else np.median(times)
    kernel = random_tree(rng, 2 + seed % 3, origin)
    assert_same_answers(kernel, times, around(times, rng), rng)


class Foreign(sk.DotProduct):
    pass


def jitter(level, instrument):
    return k.ScaledKernel(
        k.WhiteKernel(level), lambda x: np.round(x[:, 0]) == instrument, axes=0
    )


WHITES = [
    jitter(0.1, 0) + jitter(0.3, 1),
    k.ScaledKernel(k.WhiteKernel(0.1), lambda x: 1 + np.sin(x.sum(axis=1)) / 2),
    k.WhiteKernel(0.1) * k.LinearKernel(order=1) * k.LocalGaussianKernel(axes=1),
    k.WhiteKernel(0.1) * (k.ExpSquaredKernel([1.0, 2.0]) + sk.DotProduct()) ** 2,
    sk.WhiteKernel(0.1) * Foreign(),
    k.ChangepointKernel(k.WhiteKernel(0.1), k.WhiteKernel(0.4), 0.3, axes=0),
    k.WarpedKernel(k.WhiteKernel(0.1) * k.SplineKernel(axes=0), np.exp, axes=0),
    (k.WhiteKernel(0.1) * sk.DotProduct()) ** 0.5,
    k.WhiteKernel(0.1) * (k.Matern52Kernel() + k.ExpKernel() + k.WhiteKernel(0.1)) ** 9,
    k.ExpKernel(axes=1) * (k.SHOKernel(axes=1) + jitter(0.2, 1)),
]


@pytest.mark.parametrize("noise", WHITES)
def test_white_noise_times_any_kernel(noise, monkeypatch):
    monkeypatch.setattr(chain, "_MAX_STEPS", 17)
    rng = np.random.default_rng(0)
    X, X_new = (rng.uniform([-0.4, -5], [1.4, 5], (n, 2)) for n in (50, 20))
    assert_same_answers(noise + k.Matern32Kernel(axes=1), X, X_new, rng)


@pytest.mark.parametrize(
    "kernel",
    [
        k.CosineKernel(0.0) + k.Matern32Kernel(1e6),
        k.SHOKernel(0.0, 9.0) + k.ConstantKernel() + k.WhiteKernel(0.1),
        1e4 * k.Matern52Kernel(1e6) + 1e-3 * k.SplineKernel(500.0),
    ],
)
def test_curvature_sees_what_spans_the_whole_series(kernel, monkeypatch):
    monkeypatch.setattr(chain, "_MAX_STEPS", 40)
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 1000, 300)
    y = np.cos(2 * np.pi * t) + np.sin(t / 300) + 0.3 * rng.normal(size=len(t))
    fast = solver("state_space", kernel, t, 0.1)
    assert_same_curvature(fast, y[:, None], rng, 1e-5)


@pytest.mark.parametrize("method", ["score", "solve"])
@pytest.mark.parametrize("change", [None, "one row", "whitened columns"])
def test_only_mixtures_of_whitened_columns_save_a_pass(method, change, monkeypatch):
    monkeypatch.setattr(chain, "_MAX_STEPS", 100)
    rng, kernel = np.random.default_rng(0), k.Matern32Kernel(100.0) + k.SHOKernel()
    t, Z = np.sort(rng.uniform(0, 50, 600)), rng.normal(size=(600, 3)) * [1e-6, 1, 1e6]
    fast, dense = (solver(name, kernel, t, 0.1) for name in ("state_space", "dense"))
    fast.whiten(Z)
    if change == "whitened columns":
        Z[1] = 0
    V = Z @ [[1e6, 0], [2, 0], [1e-6, 3e-6]]
    V[1] += 1e-6 * (change == "one row")
    assert (fast.cache["pass"].states_for(V) is None) == bool(change)
    actual, expected = (
        s.solve(V) if method == "solve" else np.hstack(s.score(V, 2)[:2])
        for s in (fast, dense)
    )
    assert_close(actual, expected, 1e-11)
