"""The low-rank term and pooled sites, against definitions and the dense solver."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.vecchia import (
    KERNELS,
    Identity,
    columns_of,
    covariance_of,
    every_kernel,
    precision_by_definition,
    problem,
    queries,
)

from skgeorge import GaussianProcessRegressor
from skgeorge import kernels as k
from skgeorge._solvers import make_solver
from skgeorge._solvers.vecchia import draws, precision
from skgeorge._solvers.vecchia.inducing import JITTER


def global_part(kernel, made, X):
    Z = made.inducing.X
    own = kernel(Z, Z)
    own += np.diag(JITTER * own.diagonal() + 1e-200)
    return kernel(X, Z) @ np.linalg.solve(own, kernel(Z, X))


def covariance_by_definition(kernel, made):
    part = global_part(kernel, made, made.points.X)
    rest = covariance_of(kernel, made) - part
    return part + np.linalg.inv(precision_by_definition(rest, made.graph.links))


def answers(made, V, columns):
    query, terms = queries(made), made.program.code.terms
    noise_jacobian = np.column_stack([made.noise, np.cos(np.arange(len(V)))])
    white, log_determinant = made.whiten(V)
    return (
        *made.score(V, 2.0, noise_jacobian)[:2],
        white.T @ white,
        log_determinant,
        made.solve(V),
        made.inverse_diagonal(),
        made.cholesky(),
        *made.predict(query, columns, "variance", noise=False),
        *made.predict(query, columns, "covariance"),
        *made.predict(query, columns, "variance", term=terms[0]),
        *made.predict(query, columns, "covariance", term=terms[-1]),
        *made.predict_gradient(query, columns, True),
    )


@every_kernel
@pytest.mark.parametrize(
    ("m", "rank", "n_sites"), [(39, 7, None), (24, 0, 25), (24, 7, 25), (25, 7, 25)]
)
def test_all_sites_as_neighbours_give_the_dense_solver(kernel, m, rank, n_sites):
    ours, V = problem(kernel, 40, m, rank, n_sites=n_sites)
    dense = problem(kernel, 40, m, rank, "dense", n_sites)[0]
    columns = columns_of(dense, V)
    for found, expected in zip(answers(ours, V, columns), answers(dense, V, columns)):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


def test_full_rank_gives_the_dense_likelihood_with_one_neighbour():
    ours, V = problem(KERNELS["ard"], 60, 1, 1000)
    dense = problem(KERNELS["ard"], 60, 1, 0, "dense")[0]
    assert ours.rank == 60
    for found, expected in zip(ours.score(V, 1)[:2], dense.score(V, 1)[:2]):
        assert_allclose(found, expected, rtol=1e-7)


@every_kernel
def test_density_and_gradient_follow_the_definition(kernel, monkeypatch):
    monkeypatch.setattr(precision, "_BAND", 100)
    made, V = problem(kernel, 45, 4, 9)

    def score(theta):
        K = covariance_by_definition(kernel.clone_with_theta(theta), made)
        misfit = np.trace(V.T @ np.linalg.solve(K, V))
        return -0.5 * (misfit + 1.7 * np.linalg.slogdet(K)[1])

    Q = np.linalg.inv(covariance_by_definition(kernel, made))
    assert_allclose(made.solve(V), Q @ V, atol=1e-8)
    assert_allclose(made.inverse_diagonal(), Q.diagonal(), rtol=1e-8)
    value, gradient = made.score(V, 1.7)[:2]
    assert_allclose(value, score(kernel.theta), rtol=1e-9)
    for step, slope in zip(1e-5 * np.eye(len(gradient)), gradient):
        change = score(kernel.theta + step) - score(kernel.theta - step)
        assert_allclose(slope, change / 2e-5, rtol=1e-5, atol=1e-4)


def test_a_rank_far_above_the_kernels_own_stays_accurate():
    kernel = 2.0 * k.ExpSquaredKernel([1.0, 2.0]) + k.WhiteKernel(1e-3)
    ours, V = problem(kernel, 500, 5, 300)
    dense = problem(kernel, 500, 5, 0, "dense")[0]
    columns = columns_of(dense, V)
    for found, expected in zip(answers(ours, V, columns), answers(dense, V, columns)):
        assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max() + 1e-9)


@pytest.mark.parametrize("rank", [0, 15])
@pytest.mark.parametrize("n_sites", [None, 70])
@pytest.mark.parametrize(
    "kernel",
    [
        KERNELS["ard"],
        k.ExpKernel(0.1),
        k.ExpSquaredKernel(0.02),
        k.CosineKernel(-1.0, axes=0),
        k.CosineKernel(-2.0) + k.WhiteKernel(0.01),
        k.ExpSine2Kernel(3.0, -1.0),
        k.LinearKernel(0.0, 2),
    ],
    ids=repr,
)
@pytest.mark.parametrize("most", [0, 1000], ids=["sparse", "exact"])
def test_draws_have_the_predicted_std(kernel, n_sites, rank, most, monkeypatch):
    monkeypatch.setattr(draws, "_EXACT_POINTS", most)
    made, V = problem(kernel, 100, 15, rank, n_sites=n_sites)
    query = made.program.points(np.random.default_rng(2).uniform(-1, 2, (150, 2)))
    root = made.deviations(query, 800, Identity())
    columns = columns_of(made, V)
    variance = made.predict(query, columns, "variance")[1]
    covariance = made.predict(query, columns, "covariance")[1]
    assert_allclose(covariance.diagonal(), variance, rtol=1e-7, atol=1e-11)
    assert_allclose(np.linalg.norm(root, axis=1), np.sqrt(variance), rtol=1e-3)


def test_at_keeps_the_inducing_points_and_a_draft_has_none():
    made, V = problem(KERNELS["ard"], 300, 5, 20)
    moved = made.at(made.program.theta + np.array([0, 3, -3, 0]))
    assert moved.inducing is made.inducing and moved.draft().rank == 0
    assert pickle.loads(pickle.dumps(moved)).score(V, 1)[0] == moved.score(V, 1)[0]
    anew = make_solver("vecchia", moved.program, made.points, made.noise, made.options)
    assert_array_equal(moved.draft().refreshed().inducing.X, anew.inducing.X)
    assert (anew.inducing.X != made.inducing.X).any()


@pytest.mark.parametrize(("rank", "n_sites"), [(0, None), (8, None), (0, 30)])
def test_curvature_with_all_neighbours_is_fishers_information(rank, n_sites):
    kernel = KERNELS["ard"]
    made, V = problem(kernel, 50, (n_sites or 50) - 1, rank, n_sites=n_sites)
    made = made.at(made.program.theta, np.full(50, 0.03))
    slopes = kernel(made.points.X, eval_gradient=True)[1].T
    slopes = np.concatenate([slopes, [np.diag(made.noise)]])
    rates = np.linalg.inv(covariance_of(kernel, made)) @ slopes
    found = made.score(V, 3, made.noise[:, None], curved=True).curvature
    assert_allclose(found, 1.5 * np.einsum("aij,bji->ab", rates, rates), rtol=1e-7)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:The Vecchia approximation")
@pytest.mark.parametrize("decay", [1e5, 1e6, 1e8])
@pytest.mark.parametrize("rank", [0, 200, "auto"])
def test_a_profile_that_rounds_badly(rank, decay):
    class Blurred(k.StationaryKernel):
        def profile(self, r2):
            return (1 + r2 / decay) ** -decay

    rng = np.random.default_rng(0)
    X, query = rng.uniform(0, 5, (600, 2)), rng.uniform(0, 5, (2100, 2))
    y = np.sin(X[:, 0]) + rng.normal(0, 0.2, 600)
    gp = GaussianProcessRegressor(
        optimizer=None, solver="vecchia", n_neighbors=8, n_inducing=rank, random_state=0
    )
    accurate = k.RationalQuadraticKernel(np.log(decay), 4.5) + k.WhiteKernel(0.04)
    expected = gp.set_params(kernel=accurate).fit(X, y).predict(query)
    gp.set_params(kernel=Blurred(9.0) + k.WhiteKernel(0.04)).fit(X, y)
    mean, std = gp.predict(query, return_std=True)
    assert_allclose(mean, expected, atol=0.01)
    assert_allclose(np.std((gp.sample_y(query, 5).T - mean) / std), 1, atol=0.05)
