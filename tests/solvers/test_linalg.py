"""The recursive factor, inverse and solves against LAPACK, across their block edges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgeorge._solvers.dense import linalg


@pytest.fixture(params=[1, 2, 31, 32, 33, 64, 65, 257, 600])
def matrix(request):
    root = np.random.default_rng(0).normal(size=(request.param, 20))
    return root @ root.T + np.eye(request.param)


def with_poison(lower):
    """NaN above the diagonal shows any read of it, and any write."""
    return np.asfortranarray(lower + np.triu(np.full(lower.shape, np.nan), 1))


def test_factor_inverse_and_seed(matrix):
    expected, lower = np.linalg.cholesky(matrix), with_poison(matrix)
    assert linalg.cholesky(lower)
    assert_allclose(lower, with_poison(expected), atol=1e-12)
    assert_allclose(linalg.inverse_diagonal(lower), np.diag(np.linalg.inv(matrix)))
    inverse = lower.copy(order="F")
    linalg.invert(inverse)
    assert_allclose(inverse, with_poison(np.linalg.inv(expected)), atol=1e-12)
    v = np.asfortranarray(matrix[:, :2] / 20)
    linalg.gradient_seed(lower, v, 3.0)
    seed = (v @ v.T - 3 * np.linalg.inv(matrix)) * (1 - np.eye(len(v)) / 2)
    assert_allclose(lower, with_poison(seed), atol=1e-12)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("width", [0, 1, 7])
def test_solve(matrix, width, transpose):
    lower = np.linalg.cholesky(matrix)
    b = np.random.default_rng(1).normal(size=(width, len(lower))).T
    expected = np.linalg.solve(lower.T if transpose else lower, b)
    linalg.solve(with_poison(lower), b, transpose)
    assert_allclose(b, expected, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e60])
def test_decaying_matrix_gives_no_subnormals_and_keeps_its_small_entries(unit):
    # For correlations r ** abs(i - j), both the factor and its inverse are known.
    r, n = 0.01, 300
    gaps = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    lower = np.asfortranarray(np.tril(unit**2 * r**gaps))
    assert linalg.cholesky(lower)
    expected = np.tril(r**gaps) * np.r_[1, np.full(n - 1, np.sqrt(1 - r**2))]
    assert_allclose(lower / unit, expected, rtol=1e-10, atol=2e-100)
    assert np.abs(lower[lower != 0]).min() >= 1e-101 * unit
    precisions = np.r_[1, np.full(n - 2, 1 + r**2), 1] / (1 - r**2)
    assert_allclose(linalg.inverse_diagonal(lower) * unit**2, precisions, rtol=1e-13)
    linalg.invert(lower)
    assert_allclose(lower * unit @ expected, np.eye(n), atol=1e-14)
    assert np.abs(lower[lower != 0]).min() >= 1e-101 / unit


def test_subtract_gram(matrix):
    b, a = np.asfortranarray(matrix[:, :5]), np.eye(min(len(matrix), 5), order="F")
    linalg.subtract_gram(a, b)
    assert_allclose(a, np.eye(len(a)) - b.T @ b, rtol=1e-12)


def test_updates_too_wide_for_one_call_of_blas():
    n = 4400
    b = np.random.default_rng(0).normal(size=(n, 3)).T / 100
    a = np.eye(n, order="F")
    linalg.subtract_gram(a, b)
    rows = np.r_[0:n:97]
    expected = np.eye(n)[rows] - b.T[rows] @ b
    assert_allclose(a[rows], expected, atol=1e-15)
    assert linalg.cholesky(a)
    lower = np.tril(a)
    assert_allclose(lower[rows] @ lower.T, expected, atol=1e-13)


@pytest.mark.parametrize("value", [-1.0, 0.0, np.nan, np.inf])
def test_matrix_without_a_factor(matrix, value):
    matrix[-1, -1] = value
    assert not linalg.cholesky(with_poison(matrix))


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="do not fit"):
        linalg.solve(np.eye(3, order="F"), np.ones((2, 1), order="F"))
