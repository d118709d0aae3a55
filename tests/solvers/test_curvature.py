"""The dense solver's curvature, against the formula with explicit inverses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.textbook import problem

from skgeorge import kernels
from skgeorge._engine.compile import compile_kernel
from skgeorge._solvers import make_solver
from skgeorge._solvers.options import Options

KERNEL = 2.0 * kernels.Matern52Kernel([1.0, 3.0]) + kernels.WhiteKernel(0.1)


@pytest.mark.parametrize("n_basis", [0, 2])
@pytest.mark.parametrize("n_targets", [1, 3])
def test_average_information(n_targets, n_basis):
    X, Y, yerr = problem(150, n_targets=n_targets)
    noise_jacobian, H = np.abs(X) / 10, X[:, :n_basis]
    K, slopes = KERNEL(X, eval_gradient=True)
    slopes = [*np.moveaxis(slopes, -1, 0), *map(np.diag, noise_jacobian.T)]
    inverse = np.linalg.inv(K + np.diag(yerr**2))
    S = H @ np.linalg.inv(np.linalg.cholesky(H.T @ inverse @ H)).T
    P = inverse - inverse @ S @ S.T @ inverse
    V = np.hstack([Y - S @ S.T @ inverse @ Y, n_targets**0.5 * S])

    solver = make_solver("dense", *compile_kernel(KERNEL, X), yerr**2, Options(30, 0))
    _, gradient, curvature = solver.score(V, n_targets, noise_jacobian, curved=True)
    seed = P @ Y @ Y.T @ P - n_targets * P
    assert_allclose(gradient, [(seed * dK).sum() / 2 for dK in slopes], rtol=1e-9)
    tangents = np.array([dK @ P @ Y for dK in slopes])
    expected = np.einsum("ait,ij,bjt", tangents, P, tangents, optimize=True) / 2
    assert_allclose(curvature, expected, rtol=1e-9, atol=1e-10)
    assert_allclose(solver.score(V, n_targets, noise_jacobian).gradient, gradient)
