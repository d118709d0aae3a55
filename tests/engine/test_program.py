"""The compiled program's fused passes against explicit matrices, at awkward sizes."""

import pickle

import numpy as np
import pytest
from references.kernel_zoo import ZOO, ForeignRBF, assert_close, points
from sklearn.gaussian_process import kernels as sk
from threadpoolctl import threadpool_limits

from skgeorge import kernels as K
from skgeorge._engine.compile import compile_kernel

REFERENCE = 2.0 * sk.Matern([1.0, 2.0, 3.0], nu=2.5) + sk.WhiteKernel(0.1)
SIZES = [1, 2, 7, 8, 9, 31, 33, 127, 128, 129, 255, 256, 257, 300]


def seed_for(n, m):
    return np.random.default_rng(2).standard_normal((m, n)).T


@pytest.mark.parametrize("n", SIZES)
def test_sizes_against_scikit_learn(n):
    X, Y, seed = points(n), points(5, seed=1), seed_for(n, n)
    program, left = compile_kernel(REFERENCE, X)
    right = program.points(Y)
    matrix, gradient = REFERENCE(X, eval_gradient=True)
    assert_close(program.matrix(left), matrix)
    assert_close(program.matrix(left, noise=False), REFERENCE(X, X))
    assert_close(program.matrix(left, right), REFERENCE(X, Y))
    assert_close(program.matrix(right, left), REFERENCE(Y, X))
    assert_close(np.tril(program.triangle(left)), np.tril(matrix))
    assert_close(program.diagonal(left), matrix.diagonal())
    assert_close(program.jacobian(left)[0], matrix)
    assert_close(program.jacobian(left)[1], gradient)
    weights = seed_for(n, 3)
    assert_close(program.apply(right, left, weights), REFERENCE(Y, X) @ weights)
    expected = np.einsum("ij,ijk", np.tril(seed), gradient)
    seed[np.triu_indices(n, 1)] = np.nan  # must not be read
    assert_close(program.contract(left, seed), expected)
    products, sums = program.tangents_and_contract(left, weights, seed)
    assert_close(products, np.einsum("ijp,jk->kip", gradient, weights))
    assert_close(sums, expected)
    assert_close(program.diagonal_jacobian(left), gradient.diagonal().T)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (9, 131), (700, 400)])
@pytest.mark.parametrize("shape", [K.Matern52Kernel([1.0, 2.0, 3.0]), ForeignRBF(2.0)])
def test_products_with_the_derivatives(shape, n, m):
    kernel, X, Y = (
        shape * K.ConstantKernel(0.3) + K.WhiteKernel(),
        points(n),
        points(m, seed=1),
    )
    program, left = compile_kernel(kernel, X)
    right, gradient = (
        program.points(Y),
        kernel(np.vstack([X, Y]), eval_gradient=True)[1],
    )
    vectors = seed_for(n, 2)
    products, _ = program.tangents_and_contract(left, vectors, seed_for(n, n))
    assert_close(products, np.einsum("ijp,jk->kip", gradient[:n, :n], vectors))
    seed = seed_for(m, n).T
    expected = np.einsum("ij,ijp", seed, gradient[:n, n:])
    assert_close(program.contract(left, seed, right), expected)


@pytest.mark.parametrize("width", [3, 4, 5, 8, 11])
def test_the_fit_gradient_for_any_number_of_columns(width):
    X, seed, lengths = points(139, width), seed_for(139, 139), np.linspace(2, 5, width)
    kernel = 2.0 * K.Matern52Kernel(lengths**2)
    kernel.freeze_parameter("k2:metric:log_M_1_1")
    by_length = (2.0 * sk.Matern(lengths, nu=2.5))(X, eval_gradient=True)[1]
    expected = np.einsum("ij,ijk", np.tril(seed), by_length) / [1, *[2] * width]
    program, left = compile_kernel(kernel, X)
    assert_close(program.contract(left, seed), np.delete(expected, 2))


@pytest.mark.parametrize("name", ZOO)
def test_fused_passes(name):
    kernel, X, Y = ZOO[name][0], points(37), points(5, seed=1)
    program, left = compile_kernel(kernel, X)
    right, seed = program.points(Y), seed_for(37, 37)
    assert_close(np.tril(program.triangle(left)), np.tril(kernel(X)))
    assert_close(program.apply(right, left, seed), kernel(Y, X) @ seed)
    expected = np.einsum("ij,ijk", np.tril(seed), kernel.get_gradient(X))
    assert_close(program.contract(left, seed), expected)
    expected = np.einsum("ij,ijk->ik", seed.T[:5], kernel.get_x1_gradient(Y, X))
    assert_close(program.input_contract(right, left, seed.T[:5]), expected)
    on_diagonal = 2 * np.einsum("iik->ik", kernel.get_x1_gradient(Y, Y))
    slopes = program.diagonal_input_jacobian(right, noise=False)
    np.testing.assert_allclose(slopes, on_diagonal, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("name", ["arithmetic", "block", "warped", "with_foreign"])
def test_hooks_and_features_across_tiles(name):
    (kernel, formula), X = ZOO[name], points(270)
    assert_close(kernel(X, X), formula(X[:, None], X[None]))
    assert_close(kernel.diag(X), kernel(X).diagonal())
    assert_close(kernel(X)[250:, :200], kernel(X[250:], X[:200]))
    program, left = compile_kernel(kernel, X)
    expected = np.einsum("ij,ijk", np.tril(seed_for(270, 270)), kernel.get_gradient(X))
    assert_close(program.contract(left, seed_for(270, 270)), expected)
    corner = kernel.get_gradient(X)[250:, 250:]
    assert_close(corner, kernel.get_gradient(X[250:]))
    assert_close(kernel.get_gradient(X)[250:, :9], kernel.get_gradient(X[250:], X[:9]))


@pytest.mark.parametrize("name", [name for name in ZOO if "-" not in name])
def test_no_rows(name):
    kernel, X, none = ZOO[name][0], points(4), np.empty((0, 3))
    p = kernel.n_dims
    assert kernel(none).shape == (0, 0)
    assert kernel(none, X).shape == kernel(X, none).T.shape == (0, 4)
    assert kernel.diag(none).shape == (0,)
    assert kernel(none, eval_gradient=True)[1].shape == (0, 0, p)
    assert kernel.get_gradient(X, none).shape == (4, 0, p)
    assert kernel.get_x1_gradient(none, X).shape == (0, 4, 3)
    assert kernel.get_x1_gradient(X, none).shape == (4, 0, 3)
    program, some = compile_kernel(kernel, X)
    empty = program.points(none)
    assert_close(program.contract(empty, np.empty((0, 0))), np.zeros(p))
    assert_close(program.apply(some, empty, np.empty((0, 2))), np.zeros((4, 2)))
    assert program.apply(empty, some, np.ones((4, 2))).shape == (0, 2)
    assert program.input_contract(empty, some, np.empty((0, 4))).shape == (0, 3)
    assert program.diagonal_input_jacobian(empty).shape == (0, 3)


def test_results_do_not_depend_on_the_number_of_threads():
    X, seed = points(1100), seed_for(1100, 1100)
    program, left = compile_kernel(REFERENCE, X)
    results = []
    for n_threads in (1, 3):
        with threadpool_limits(n_threads):
            results.append(
                [
                    program.matrix(left),
                    program.contract(left, seed),
                    program.apply(left, left, seed[:, :2]),
                    program.jacobian(left)[1][::97],
                ]
            )
    for one, several in zip(*results):
        assert np.array_equal(one, several)
    matrix, gradient = REFERENCE(X[::97], eval_gradient=True)
    assert_close(results[1][0][::97, ::97], matrix)
    assert_close(results[1][3][:, ::97], gradient)


@pytest.mark.parametrize("name", ["arithmetic", "cauchy-full", "with_foreign"])
def test_another_theta_and_a_pickle(name):
    kernel, X = ZOO[name][0], points(9)
    program, left = compile_kernel(kernel, X)
    assert_close(program.matrix(left), kernel(X))
    moved = pickle.loads(pickle.dumps(program)).at(kernel.theta + 0.2)
    assert_close(moved.matrix(left), kernel.clone_with_theta(kernel.theta + 0.2)(X))


def test_terms_of_the_outermost_sum():
    terms = [K.ExpKernel(), 2.0 * (K.CosineKernel() + 1.0), sk.RBF(), ForeignRBF(2.0)]
    X = points(9)
    program, left = compile_kernel(terms[0] + terms[1] + (terms[2] + terms[3]), X)
    assert len(program.code.terms) == 4
    for root, term in zip(program.code.terms, terms):
        assert_close(program.part(root).matrix(left), term(X))


def test_arrays_that_do_not_fit_are_refused():
    program, left = compile_kernel(REFERENCE, points(9))
    with pytest.raises(ValueError, match="do not fit"):
        program.contract(left, seed_for(8, 8))
    with pytest.raises(ValueError, match="do not fit"):
        program.apply(left, left, np.ones((8, 1)))
    with pytest.raises(ValueError, match="theta must have 5"):
        program.at(np.zeros(4)).matrix(left)


def test_the_callers_arithmetic_keeps_its_subnormals():
    K.ExpSquaredKernel()(points(9), eval_gradient=True)
    assert np.finfo(float).tiny / np.array(4.0) > 0
