"""Combining kernels: operators, wrappers, random trees and deep ones."""

import copy
import functools
import operator
import pickle

import numpy as np
import pytest
from references.kernel_zoo import ZOO, assert_close, bend, envelope, points
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as K
from skgeorge._engine.compile import compile_kernel
from skgeorge.testing import check_kernel

X = points(12)


@pytest.mark.parametrize("number", [2, 2.0, np.float32(2), np.int64(2), np.array(2.0)])
@pytest.mark.parametrize(
    ("combine", "kind"), [(operator.add, K.Sum), (operator.mul, K.Product)]
)
def test_a_number_becomes_a_constant_in_the_first_place(number, combine, kind):
    kernel = K.ExpKernel(3.0)
    for combined in (combine(number, kernel), combine(kernel, number)):
        assert type(combined) is kind
        assert combined.k1 == K.ConstantKernel(np.log(2))
        assert_close(combined(X), combine(2, kernel(X)))
    assert_close((kernel**number)(X), kernel(X) ** 2)


def test_the_built_in_sum():
    terms = [K.ExpKernel(), K.CosineKernel(), K.WhiteKernel()]
    assert sum(terms) == K.Sum(K.Sum(*terms[:2]), terms[2])


def test_a_kernel_used_twice_has_two_sets_of_parameters():
    kernel = K.ExpKernel()
    twice = (kernel + 2.0 * kernel).clone_with_theta([1.0, 2.0, 3.0])
    assert_close(twice.theta, [1, 2, 3])
    theirs = sk.RBF()
    mixed = kernel + (theirs + theirs)
    mixed.theta = [1.0, 2.0, 3.0]
    assert_close(mixed.theta, [1, 2, 3])
    mixed.set_params(k2=mixed.k1)
    assert_close(mixed.clone_with_theta([4.0, 5.0]).theta, [4, 5])


def test_axes_of_a_sum_narrow_what_its_terms_see():
    kernel = K.Sum(K.ExpKernel(axes=0), sk.RBF([1.0, 2.0]), axes=[2, 1])
    assert_close(kernel(X), K.ExpKernel()(X[:, 2]) + sk.RBF([1.0, 2.0])(X[:, [2, 1]]))


@pytest.mark.parametrize("kind", [K.ScaledKernel, K.WarpedKernel])
def test_a_function_sees_each_row_once_and_the_rest_is_compiled(kind):
    seen = []

    def function(rows):
        seen.append(len(rows))
        return rows[:, 0]

    kernel = kind(K.ExpKernel(), function)
    kernel(X, eval_gradient=True)
    kernel(X, X[:5])
    assert seen == [12, 12, 5]
    assert all(node.hook is None for node in compile_kernel(kernel, X)[0].code.nodes)


def test_a_function_cannot_write_into_the_points():
    def destructive(rows):
        rows *= 2
        return rows

    A = np.asfortranarray(X)
    kernel = K.WarpedKernel(K.ExpKernel(4.0), destructive) + K.ExpKernel()
    assert_close(kernel(A), 2 * K.ExpKernel()(X))
    assert np.array_equal(A, X)


@pytest.mark.parametrize(
    ("warp", "slope", "t"),
    [
        (np.log, lambda t: 1 / t, np.geomspace(1e-8, 1e8, 9)),
        (np.sin, np.cos, np.linspace(0, 1e4, 9)),
        (lambda t: np.sin(1e6 * t), lambda t: 1e6 * np.cos(1e6 * t), X[:, 0] * 1e-5),
        (lambda t: 1e-9 * t, lambda t: 1e-9 + 0 * t, 1e9 * X[:, 0]),
        (np.exp, np.exp, np.array([-1, 0, 1e-30, 1e-9, 1])),
        (np.cos, lambda t: -np.sin(t), 2.45e6 + X[:, 0]),
    ],
)
def test_a_warp_is_differentiated_at_any_scale(warp, slope, t):
    found = K.WarpedKernel(K.DotProductKernel(), warp).get_x1_gradient(t, t[-1:])
    expected = slope(t) * warp(t[-1])
    np.testing.assert_allclose(found[:, 0, 0], expected, rtol=1e-7)


def test_a_sharp_changepoint_separates_its_sides():
    t = np.array([-1e6, -1.0, 1.0, 1e6])
    kernel = K.ChangepointKernel(K.ConstantKernel(), K.ConstantKernel(1.0), 0.0, -30.0)
    assert_close(kernel(t), np.kron(np.diag([1, np.e]), np.ones((2, 2))))
    assert abs(kernel.get_gradient(t)[..., 2:]).max() < 1e-200


def widen(rows):
    return np.column_stack([bend(rows), rows[:, 0]])


def random_tree(rng, depth):
    """Return a kernel, and a function that works out its matrix from its leaves'."""
    if depth == 0:
        kernel = ZOO[rng.choice(list(ZOO))][0]
        return clone(kernel), kernel
    (a, f), (b, g) = random_tree(rng, depth - 1), random_tree(rng, rng.integers(depth))

    def switched(A):
        s = 1 / (1 + np.exp(0.2 - A[:, 1]))
        return np.outer(1 - s, 1 - s) * f(A) + np.outer(s, s) * g(A)

    return [
        (a + b, lambda A: f(A) + g(A)),
        (a * b, lambda A: f(A) * g(A)),
        (K.Sum(sk.Product(a, b), sk.RBF()), lambda A: f(A) * g(A) + sk.RBF()(A)),
        (0.5 * a**2, lambda A: 0.5 * f(A) ** 2),
        (K.WarpedKernel(a, widen), lambda A: f(widen(A))),
        (K.ScaledKernel(a, envelope), lambda A: np.outer(*[envelope(A)] * 2) * f(A)),
        (K.ChangepointKernel(a, b, 0.2, axes=1), switched),
    ][rng.integers(7)]


@pytest.mark.parametrize("seed", range(12))
def test_random_trees(seed):
    rng = np.random.default_rng(seed)
    kernel, matrix = random_tree(rng, 2 + seed % 2)
    for name in kernel.get_parameter_names():
        if rng.random() < 0.4:
            kernel.freeze_parameter(name)
    assert_close(kernel(X), matrix(X))
    check_kernel(kernel, X)
    assert pickle.loads(pickle.dumps(kernel)) == clone(kernel) == kernel


def test_a_tree_of_200_terms():
    terms = [(1 + i) * K.ExpSquaredKernel(1.0 + i) for i in range(200)]
    kernel = sum(terms)
    matrix, gradient = kernel(X, eval_gradient=True)
    assert_close(matrix, sum(term(X) for term in terms))
    assert_close(gradient, np.dstack([term.get_gradient(X) for term in terms]))
    assert clone(kernel) == kernel == pickle.loads(pickle.dumps(kernel))
    assert repr(kernel) == " + ".join(map(repr, terms))
    changed = clone(kernel).set_params(**{"k1__" * 199 + "k2__metric": 9.0})
    assert changed != kernel
    changed.freeze_parameter(changed.get_parameter_names()[0])
    assert changed.theta[0] == pytest.approx(np.log(9))
    assert len(kernel.hyperparameters) == 400


@pytest.mark.parametrize(
    "grow", [lambda k: k + K.WhiteKernel(), lambda k: K.WarpedKernel(k), lambda k: k**1]
)
def test_the_deepest_tree_works_and_one_level_more_is_refused(grow):
    kernel = functools.reduce(lambda k, _: grow(k), range(256), K.ExpKernel())
    assert_close(kernel(X, X), K.ExpKernel()(X))
    assert copy.deepcopy(kernel) == pickle.loads(pickle.dumps(kernel))
    with pytest.raises(ValueError, match="limit of 256 levels"):
        grow(kernel)


def test_deep_trees_of_scikit_learns_operators():
    def chain(n):
        return K.ExpKernel() + functools.reduce(
            operator.add, [sk.RBF() for _ in range(n)]
        )

    kernel = chain(256)
    assert_close(kernel(X), K.ExpKernel()(X) + 256 * sk.RBF()(X))
    assert clone(kernel) == kernel == pickle.loads(pickle.dumps(kernel))
    assert_close(kernel.clone_with_theta(np.ones(257)).theta, np.ones(257))
    with pytest.raises(ValueError, match="limit of 256 levels"):
        chain(2000)


def test_a_sum_of_256_terms_can_be_shown_cloned_and_listed():
    lengths = np.arange(1.0, 257)
    kernel = sum(K.ExpKernel(float(length**2)) for length in lengths)
    twin = eval(repr(kernel), vars(K))
    assert twin == clone(kernel) and len(kernel.hyperparameters) == 256
    assert kernel.get_params()["k1__" * 255 + "metric"] == 1.0
    assert twin([0.0], [1.0]).item() == pytest.approx(np.exp(-1 / lengths).sum())
