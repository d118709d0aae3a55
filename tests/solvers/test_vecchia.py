"""The Vecchia solver against the dense one, and against its definition in NumPy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.vecchia import (
    KERNELS,
    MATERN,
    Identity,
    columns_of,
    covariance_of,
    every_kernel,
    precision_by_definition,
    problem,
    queries,
)
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from skgeorge import kernels as k
from skgeorge._engine.compile import compile_kernel
from skgeorge._engine.tape import Worker
from skgeorge._solvers import make_solver
from skgeorge._solvers.base import Columns
from skgeorge._solvers.options import Options
from skgeorge._solvers.vecchia import blocks, draws, kriging
from skgeorge._support.simd import vectorised


def score_by_definition(kernel, made, V, weight):
    Q = precision_by_definition(covariance_of(kernel, made), made.graph.links)
    return -0.5 * (np.trace(V.T @ Q @ V) - weight * np.linalg.slogdet(Q)[1])


@every_kernel
@pytest.mark.parametrize("m", [39, 40, 10**9])
def test_enough_neighbours_give_the_dense_solver(kernel, m):
    (ours, V), (dense, _) = problem(kernel, 40, m), problem(kernel, 40, m, name="dense")
    query, columns = queries(ours), columns_of(dense, V)
    for ask in (
        lambda s: s.score(V, 2.0)[:2],
        lambda s: (s.whiten(V)[1], s.solve(V), s.inverse_diagonal(), s.cholesky()),
        lambda s: s.predict(query, columns, "variance"),
        lambda s: s.predict(query, columns, "variance", noise=False),
        lambda s: s.predict(query, columns, "covariance"),
        lambda s: s.predict(query, columns, "covariance", noise=False),
        lambda s: s.predict(query, columns, "variance", term=s.program.code.terms[0]),
        lambda s: s.predict(
            query, columns, "covariance", term=s.program.code.terms[-1]
        ),
        lambda s: s.predict_gradient(query, columns, True),
    ):
        for found, expected in zip(ask(ours), ask(dense), strict=True):
            assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("m", [1, 2, 3, 4, 7, 15, 16, 17, 30, 32, 33, 66])
def test_every_block_size_follows_the_definition(m):
    made, V = problem(KERNELS["ard"], 91, m)
    Q = precision_by_definition(covariance_of(KERNELS["ard"], made), made.graph.links)
    white, log_determinant = made.whiten(V)
    assert_allclose(white.T @ white, V.T @ Q @ V, rtol=1e-9)
    assert_allclose(log_determinant, -np.linalg.slogdet(Q)[1], rtol=1e-10)
    assert_allclose(made.solve(V), Q @ V, atol=1e-9)
    assert_allclose(made.inverse_diagonal(), Q.diagonal(), rtol=1e-10)
    assert_allclose(made.cholesky(), np.linalg.cholesky(np.linalg.inv(Q)), atol=1e-9)


@pytest.mark.parametrize(
    ("kernel", "m"),
    [(kernel, 6) for kernel in KERNELS.values()] + [(MATERN, m) for m in (1, 16, 33)],
)
def test_score_and_gradient_follow_the_definition(kernel, m):
    made, V = problem(kernel, 45, m)
    value, gradient = made.score(V, 1.7)[:2]
    assert_allclose(value, score_by_definition(kernel, made, V, 1.7), rtol=1e-10)
    assert gradient.shape == kernel.theta.shape
    for step, slope in zip(1e-5 * np.eye(len(gradient)), gradient):
        up, down = (
            score_by_definition(kernel.clone_with_theta(theta), made, V, 1.7)
            for theta in (kernel.theta + step, kernel.theta - step)
        )
        assert_allclose(slope, (up - down) / 2e-5, rtol=1e-6, atol=1e-5)


def test_the_first_revision_krigs_from_twice_as_many_nearest_rows(monkeypatch):
    monkeypatch.setattr(kriging, "_CHUNK", 150)
    kernel = KERNELS["ard"]
    made, V = problem(kernel, 200, 5)
    made = make_solver("vecchia", made.program, made.points, made.noise, Options(5, 0))
    X, query, K = made.points.X, queries(made, 30), covariance_of(kernel, made)
    cross, B = kernel(query.X, X), np.zeros((30, 200))
    distances = cdist(query.X, X, "seuclidean", V=[0.1, 0.9])
    for i, rows in enumerate(distances.argsort()[:, :10]):
        B[i, rows] = np.linalg.solve(K[np.ix_(rows, rows)], cross[i, rows])
    errors = kernel(query.X) - B @ cross.T - cross @ B.T + B @ K @ B.T
    for spread, expected in (("variance", errors.diagonal()), ("covariance", errors)):
        mean, found = made.predict(query, columns_of(made, V), spread)
        assert_allclose(mean, B @ V, atol=1e-11)
        assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("name", ["ard", "warped", "scaled", "no metric", "profile"])
@pytest.mark.parametrize(("m", "rank"), [(9, 0), (5, 12)])
def test_slopes_are_those_of_the_prediction(name, m, rank):
    made, V = problem(KERNELS[name], 200, m, rank)
    query, columns = queries(made), columns_of(made, V)
    slopes = made.predict_gradient(query, columns, True)
    for axis, step in enumerate(1e-6 * np.eye(2)):
        up, down = (
            made.predict(made.program.points(X), columns, "variance")
            for X in (query.X + step, query.X - step)
        )
        for slope, a, b in zip(slopes, up, down):
            assert_allclose(slope[:, axis], (a - b) / 2e-6, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kernel", [MATERN, MATERN.k1], ids=["noisy", "latent"])
def test_draws_approach_the_posterior_covariance(kernel, monkeypatch):
    monkeypatch.setattr(draws, "_EXACT_POINTS", 0)
    monkeypatch.setattr(draws, "further", lambda inducing, points, rng: points[:0])
    dense, V = problem(kernel, 300, 1, name="dense")
    query = queries(dense, 80)
    exact = dense.predict(query, columns_of(dense, V), "covariance")[1]
    roots = [
        problem(kernel, 300, m)[0].deviations(query, 800, Identity())
        for m in (4, 15, 60, 300)
    ]
    errors = np.array([np.abs(root @ root.T - exact).max() for root in roots])
    assert (errors[1:] < errors[:-1] / 3).all() and errors[-1] < 1e-12


def test_smooth_draws_at_crowded_and_repeated_points_stay_in_their_band():
    made, V = problem(k.ExpSquaredKernel(0.1), 300, 15)
    line = np.linspace([0.2, 0.2], [1.5, 0.6], 2100)
    query = made.program.points(np.vstack([line, line[:50]]))
    found = made.deviations(query, 400, np.random.RandomState(0))
    variance = made.predict(query, columns_of(made, V), "variance")[1]
    assert_allclose(found.std(axis=1), np.sqrt(variance), rtol=0.3)
    assert_allclose(found[-50:], found[:50], atol=1e-3)


def test_a_prediction_leaves_out_neighbours_that_rounding_makes_redundant():
    X = np.linspace(0, 1, 400)[:, None]
    program, points = compile_kernel(k.ExpSquaredKernel(0.01), X)
    made = make_solver("vecchia", program, points, np.zeros(400), Options(30, 0))
    query, y = program.points(X[:-1] + 1e-3), np.sin(9 * X)
    mean, variance = made.predict(query, Columns(y, y), "variance")
    assert_allclose(mean, np.sin(9 * query.X), atol=1e-6)
    assert np.abs(variance).max() < 1e-11


@pytest.mark.parametrize("ask", [lambda s, V: s.whiten(V), lambda s, V: s.score(V, 1)])
@pytest.mark.parametrize("rank", [0, 20, 58])
def test_a_covariance_that_is_not_positive_definite_is_refused(ask, rank):
    made, V = problem(MATERN, 60, 5)
    noise = made.noise.copy()
    noise[made.graph.ordering.order[rank]] = -5
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        ask(made.at(made.program.theta, noise), V)


def test_results_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(blocks, "_PAIRS_PER_TASK", 2000)
    results = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            made, V = problem(MATERN, 3000, 10)
            results.append((*made.score(V, 1)[:2], made.solve(V)))
    for one, three in zip(*results):
        assert_array_equal(one, three)


def test_at_keeps_the_neighbours_and_a_pickle_finds_them_again():
    made, V = problem(KERNELS["ard"], 500, 10)
    moved = made.at(made.program.theta + np.array([0, 3, -3, 0]))
    assert moved.graph.links is made.graph.links
    stored = pickle.dumps(moved)
    assert len(stored) < made.graph.links.sets.nbytes
    assert pickle.loads(stored).score(V, 1)[0] == moved.score(V, 1)[0]


@pytest.mark.parametrize("index", [-1, 5])
def test_the_loops_refuse_a_neighbour_outside_the_table(index):
    program, points = compile_kernel(MATERN, np.zeros((5, 2)))
    worker = Worker(program.code.subtree(program.root).tape, program.theta, {})
    side = worker, points.table, np.ones(5), np.ones((5, 1))
    neighbors = np.full((5, 2), index, dtype=np.intp)
    with pytest.raises(ValueError, match="do not fit together"):
        vectorised("skgeorge._solvers.vecchia", "neighbors").Blocks(
            *side, *side, neighbors, np.full(5, 2, np.intp), True, False
        )
