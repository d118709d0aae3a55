"""The space, the order and the neighbours, against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as k
from skgeorge._engine.compile import compile_kernel
from skgeorge._solvers.options import REVISION, Options
from skgeorge._solvers.vecchia import search
from skgeorge._solvers.vecchia.graph import Graph
from skgeorge._solvers.vecchia.maximin import maximin_order
from skgeorge._solvers.vecchia.sites import Sites
from skgeorge._solvers.vecchia.space import find_space

RNG = np.random.default_rng(0)
GRID = np.mgrid[:30.0, :30.0].reshape(2, -1).T
CLOUDS = {
    "line": RNG.random((700, 1)),
    "plane": RNG.random((1000, 2)),
    "cluster": RNG.standard_normal((800, 2)) ** 3,
    "cube": RNG.random((600, 3)),
    "grid": GRID,
    "repeats": np.repeat(RNG.random((9, 2)), 70, axis=0),
    "one place": np.ones((100, 2)),
    "few": RNG.random((17, 3)),
}
every_cloud = pytest.mark.parametrize("X", CLOUDS.values(), ids=CLOUDS)


def graph_of(kernel, X, m=8, seed=0):
    program, points = compile_kernel(kernel, X)
    return Graph(program, Sites(program, points, False), Options(m, seed, 0, REVISION))


def predecessors(X, m):
    """Return the distances to those found, and to all, for the rows that have m."""
    ordering = search.Ordering(X)
    sets, ranks = ordering.link(m)
    sets, ranks = sets[ranks >= m], ranks[ranks >= m]
    assert_array_equal(sets[:, -1], ordering.order[ranks])
    distances = cdist(X[sets[:, -1]], X)
    distances[ranks[:, None] <= np.argsort(ordering.order)] = np.inf
    return np.take_along_axis(distances, sets[:, :-1], 1), np.sort(distances)[:, :m]


@every_cloud
def test_each_point_of_the_order_is_the_farthest_from_those_before(X):
    order = search.Ordering(X).order
    assert_array_equal(np.sort(order), np.arange(len(X)))
    gaps = np.minimum.accumulate(cdist(X[order], X[order]))
    assert_allclose(gaps.diagonal(1), gaps.max(axis=1)[:-1], rtol=1e-12)


@every_cloud
@pytest.mark.parametrize("m", [1, 12])
def test_predecessors_are_the_nearest(X, m):
    assert_allclose(*predecessors(X, m))


@every_cloud
def test_every_row_is_conditioned_once_and_with_no_cycle(X):
    links = graph_of(k.ExpKernel(), X).links
    assert_array_equal(np.sort(links.sets[:, -1]), np.arange(len(X)))
    ranks = links.ranks[np.argsort(links.sets[:, -1])]
    for rows, count, rank in zip(links.sets, links.counts, links.ranks):
        assert len(set(rows[:count])) == count == min(rank, 8)
        assert (ranks[rows[:count]] < rank).all()


def test_in_many_columns_order_and_neighbours_are_nearly_the_best():
    X = np.random.default_rng(3).random((1500, 10))
    order = search.Ordering(X).order
    assert_array_equal(np.sort(order), np.arange(1500))
    distances = cdist(X[order], X[order])
    gaps = np.minimum.accumulate(distances)
    assert (2 * gaps.diagonal(1) >= gaps.max(axis=1)[:-1]).all()
    chosen, best = predecessors(X, 10)
    assert chosen.mean() < 1.01 * best.mean()


@every_cloud
def test_surroundings_are_the_nearest_and_then_distinct_others(X):
    places = X[:40] + 0.01
    found, squares = search.Ordering(X).surround(places, 7, 10)
    distances = cdist(places, X, "sqeuclidean")
    assert_allclose(squares, np.take_along_axis(distances, found, 1))
    assert_allclose(squares[:, :7], np.sort(distances)[:, :7])
    assert np.diff(np.sort(found)).all()


def test_the_seed_breaks_ties_and_units_do_not():
    def sets(scale, offset, seed):
        kernel = k.ExpKernel(np.square(scale))
        return graph_of(kernel, GRID * scale + offset, seed=seed).links.sets

    assert_array_equal(sets([1, 1], 0, 0), sets([0.1, 7e3], [-0.3, 1.7e9], 0))
    assert (sets([1, 1], 0, 0) != sets([1, 1], 0, 1)).any()


FULL = np.array([[2.0, 0.9, 0.1], [0.9, 1.0, 0.2], [0.1, 0.2, 3.0]])
FIRST, LAST = k.ExpKernel(axes=0), k.ExpKernel(axes=2)
METRICS = {
    "isotropic": (3.0 * k.ExpKernel(5.0) + k.WhiteKernel(), [1, 1, 1]),
    "ard": (k.Matern32Kernel([1.0, 4.0, 0.25]), [1, 0.25, 4]),
    "scikit-learn": (sk.RBF([1.0, 2.0, 0.5]), [1, 0.25, 4]),
    "full": (k.ExpKernel(FULL), np.linalg.inv(FULL)),
    "axes": (k.ExpKernel([1.0, 4.0], axes=[2, 0]), [0.25, 0, 1]),
    "product": (FIRST * (7.0 * k.ExpKernel(4.0, axes=1)), [1, 0.25, 0]),
    "sum": (9.0 * FIRST + LAST, [9, 0, 1]),
    "period": (k.SHOKernel(np.log(np.pi), axes=0) * LAST, [4, 0, 1]),
    "trend": (FIRST + k.LinearKernel(axes=1), [1, 0, 0]),
    "warp": (k.WarpedKernel(k.ExpKernel(), lambda X: X[:, :2] * [1, 3]), [1, 9, 0]),
    "scale": (k.ScaledKernel(LAST, lambda X: X[:, 0]), [0, 0, 1]),
    "spline": (k.SplineKernel(axes=1), [0, 1, 0]),
    "none": (k.DotProductKernel(axes=2), [0, 0, 1]),
}


@pytest.mark.parametrize(("kernel", "inverse"), METRICS.values(), ids=METRICS)
def test_distances_are_in_proportion_to_the_kernels(kernel, inverse):
    X = np.random.default_rng(1).random((20, 3)) * [1, 5, 0.3]
    program, points = compile_kernel(kernel, X)
    inverse = np.diag(inverse) if np.ndim(inverse) == 1 else inverse
    found = pdist(find_space(program, points).locate(points))
    ratios = found / pdist(X, "mahalanobis", VI=inverse)
    assert_allclose(ratios, ratios[0], rtol=1e-8)


def test_distances_follow_a_shape_that_repeats():
    t = np.random.default_rng(2).uniform(0, 4, (30, 1))
    kernel = k.QuasiPeriodicKernel(2.0, -1.0, 3.0) * k.ExpSine2Kernel(0.7, 0.3)
    program, points = compile_kernel(kernel, t)
    found = pdist(find_space(program, points).locate(points), "sqeuclidean")
    ratios = found / np.log(kernel(t)[np.triu_indices(30, 1)])
    assert_allclose(ratios, ratios[0], rtol=1e-8)


@pytest.mark.parametrize(
    "kernel",
    [k.ExpKernel([1.0, 1.0]), k.ExpKernel(FULL[:2, :2]), k.ExpSine2Kernel()],
)
@pytest.mark.parametrize("theta", [[800, 0], [-800, -800], [1500, 1500], [-1500, 0]])
def test_an_absurd_metric_still_gives_finite_places(kernel, theta):
    program, points = compile_kernel(kernel, GRID)
    theta = np.resize(theta, kernel.n_dims)
    places = find_space(program.at(theta), points).rounded().locate(points)
    assert np.isfinite(places).all() and places.std() > 0


@pytest.mark.parametrize(
    ("places", "first"), [(GRID, -1), (GRID, 900), (GRID[:0], 0), (GRID * np.nan, 0)]
)
def test_the_order_refuses_what_it_cannot_sort(places, first):
    with pytest.raises(ValueError, match="finite points"):
        maximin_order(np.ascontiguousarray(places), first, 0)
