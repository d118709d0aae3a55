"""The compiled step and one-row predictions, against explicit inverses."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.markov import assert_close, average_information
from references.textbook import problem, regression, slopes

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._engine.compile import compile_kernel
from skgeorge._solvers.dense import DenseSolver, one_row
from skgeorge._solvers.options import Options

KERNEL = (
    2.0 * kernels.Matern52Kernel([1.0, 3.0])
    + kernels.LinearKernel(1.0, 1) * kernels.ExpSine2Kernel(0.7, 0.4, axes=0)
    + kernels.WhiteKernel(0.2)
)


def solver_for(kernel, X, noise):
    return DenseSolver(*compile_kernel(kernel, X), noise, Options(30, 0, 0))


# The sizes straddle a block, a strip and a tile.
@pytest.mark.parametrize("n", [4, 5, 8, 9, 15, 33, 128, 131, 400])
@pytest.mark.parametrize(
    ("n_targets", "q", "n_noise"), [(1, 0, 0), (1, 1, 2), (3, 3, 1)]
)
def test_value_gradient_and_information(n, n_targets, q, n_noise):
    (X, Y, noise), rng = problem(n, 2, n_targets), np.random.default_rng(n)
    H, rates = np.linalg.qr(rng.normal(size=(n, q)))[0], rng.uniform(size=(n, n_noise))
    K, changes = KERNEL(X, eval_gradient=True)
    changes = np.dstack([changes, np.eye(n)[..., None] * rates])
    _, gradient, curvature = average_information(K + np.diag(noise), changes, Y, H)
    value = n_targets * (n - q) * np.log(2 * np.pi) / 2
    value += sum(regression(KERNEL, X, y, noise, lambda _: H, X)[0] for y in Y.T)

    start = KERNEL.clone_with_theta(KERNEL.theta + 1)
    step = solver_for(start, X, noise).step(Y, H, rates)
    score = step.score(KERNEL.theta, 7.0, -np.inf, True)
    assert_allclose([score.value - 7, step.regress(KERNEL.theta)[0]], value, 1e-10)
    assert_close(score.gradient, gradient, 1e-10)
    assert_close(score.curvature, curvature, 1e-10)
    assert_close(step.score(KERNEL.theta, 0, -np.inf, False).gradient, gradient, 1e-10)
    assert not step.score(KERNEL.theta, 0, value + 1, True).gradient.size


def test_many_targets_give_the_solvers_own_score():
    X, Y, noise = problem(30, 2, 9)
    solver, rates = solver_for(KERNEL, X, noise), np.ones((30, 1))
    found = solver.step(Y, np.empty((30, 0)), rates).score(
        KERNEL.theta, 0, -1e300, True
    )
    for ours, theirs in zip(found, solver.score(Y, 9, rates, True)):
        assert_close(ours, theirs, 1e-9)


@pytest.mark.parametrize("unit", [1e-130, 1e130])
def test_any_units_of_y(unit):
    X, y, _ = problem(45)

    def gradient(unit):
        kernel = unit**2 * kernels.ExpSquaredKernel(0.01) + kernels.WhiteKernel(unit**2)
        gp = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(X, y * unit)
        return gp.log_marginal_likelihood(gp.theta_, True)[1]

    assert_allclose(gradient(unit), gradient(1.0), rtol=1e-10)


def test_it_accepts_just_the_thetas_that_the_solver_can_factor():
    (X, Y, _), verdicts = problem(70, 1, 1), set()
    solver = solver_for(kernels.ExpSquaredKernel(), X, np.full(70, 1e-15))
    step = solver.step(Y, np.empty((70, 0)))

    def factors(function, *arguments):
        try:
            return bool(function(*arguments))
        except np.linalg.LinAlgError:
            return False

    for theta in np.linspace(-6, 6, 200)[:, None]:
        verdicts.add(
            (factors(step.regress, theta), factors(solver.at(theta).whiten, Y))
        )
    assert verdicts == {(True, True), (False, False)}


def test_threads_share_a_fitted_model():
    X, y, _ = problem(150)
    gp = GaussianProcessRegressor(KERNEL, mean="linear", optimizer=None).fit(X, y)

    def work(i):
        row, theta = X[[i]] + 0.1, gp.theta_ + i / 100
        parts = *gp.predict(row, True), *gp.predict_gradient(row, True)
        parts += gp.log_marginal_likelihood(theta, True)
        return np.concatenate([np.ravel(part) for part in parts])

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(
            list(pool.map(work, range(100))), list(map(work, range(100)))
        )


@pytest.mark.parametrize("n", [3, 40, 300])
@pytest.mark.parametrize("mean", [None, "constant", "linear"])
def test_one_row(n, mean):
    X, Y, yerr = problem(n + 2, 2, 2)
    gp = GaussianProcessRegressor(KERNEL, alpha=0, optimizer=None, mean=mean)
    gp.fit(X, Y, yerr)
    width, row = {None: 0, "constant": 1, "linear": 3}[mean], np.array([[0.3, -0.8]])

    def textbook(row):
        def basis(rows):
            return np.column_stack([np.ones(len(rows)), rows])[:, :width]

        fits = [regression(KERNEL, X, y, yerr**2, basis, row) for y in Y.T]
        return np.array([[mean[0], cov[0, 0] ** 0.5] for _, mean, cov, _ in fits]).T

    assert_close(np.vstack(gp.predict(row, True)), textbook(row), 1e-9)
    assert_close(gp.predict(row), textbook(row)[:1], 1e-9)
    expected = slopes(textbook, row, 1e-3).swapaxes(0, 1)
    assert_close(np.vstack(gp.predict_gradient(row, True)), expected, 1e-7)
    assert_close(gp.predict_gradient(row), expected[:1], 1e-7)
    quiet = gp.predict(row, True, include_noise=False)[1]
    assert_close(quiet[0] ** 2, textbook(row)[1] ** 2 - 0.2, 1e-9)


def test_arrays_that_do_not_fit_are_refused():
    X, Y, noise = problem(10, 2, 1)
    solver, H = solver_for(KERNEL, X, noise), np.empty((10, 0))
    program, points, lower = solver.program, solver.points, solver.cholesky()
    for call in (
        lambda: solver.step(Y[:9], H),
        lambda: solver.step(Y, H[:9]),
        lambda: solver.step(Y, H, np.ones((9, 1))),
        lambda: solver.step(Y, H).regress(np.zeros(2)),
        lambda: one_row.predict(program, points[:1], points, Y[:9], lower, True),
        lambda: one_row.predict(program, points[:1], points, Y, lower[:9, :9], True),
        lambda: one_row.predict_gradient(program, points[:2], points, Y, lower),
    ):
        with pytest.raises(ValueError, match=r"fit together|must"):
            call()
