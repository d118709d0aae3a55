"""Small problems for the Vecchia solver, and its definition in NumPy."""

import numpy as np
import pytest
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as k
from skgeorge._engine.compile import compile_kernel
from skgeorge._solvers import make_solver
from skgeorge._solvers.base import Columns
from skgeorge._solvers.options import REVISION, Options


class Cauchy(k.StationaryKernel):
    def profile(self, r2):
        return 1 / (1 + r2)


WHITE = k.WhiteKernel(0.05)
MATERN = 1.5 * k.Matern32Kernel(0.1) + WHITE
KERNELS = {
    "isotropic": MATERN,
    "ard": 2.0 * k.Matern52Kernel([0.1, 0.9]) + WHITE,
    "full": k.ExpKernel([[0.3, 0.1], [0.1, 0.2]]) + WHITE,
    "any order": k.MaternKernel(0.2, nu=0.8) + 0.3,
    "periodic": k.QuasiPeriodicKernel(2.0, -1.0, 0.5, axes=0) + k.ExpKernel(axes=1),
    "oscillator": k.SHOKernel(-1.0, 1.0, axes=1) + k.PolynomialKernel(0.0, 2),
    "no metric": k.NeuralNetworkKernel([2.0, 3.0]) + k.SplineKernel() + WHITE,
    "changepoint": k.ChangepointKernel(MATERN, k.ExpKernel(), 0.5, -2.0, axes=0),
    "warped": k.WarpedKernel(k.Matern52Kernel([0.2, 0.4]), np.square) + WHITE,
    "scaled": k.ScaledKernel(MATERN, lambda X: 1 + X[:, 0]),
    "block": k.ExpSquaredKernel(0.1, block=[(0, 0.7), (0.2, 1)]) + WHITE,
    "profile": 2.0 * Cauchy([0.1, 0.3]) + WHITE,
    "scikit-learn": 2.0 * sk.Matern([0.3, 0.6]) + sk.DotProduct() + sk.WhiteKernel(0.1),
    "frozen": sk.RBF(0.2, "fixed"),
    "noise": WHITE,
}
every_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)


def problem(kernel, n, m, rank=0, name="vecchia", n_sites=None):
    rng = np.random.default_rng(n)
    X, noise = rng.random((n, 2)), rng.uniform(0.01, 0.1, n)
    if n_sites:
        X = X[rng.permutation(np.r_[:n_sites, rng.integers(n_sites, size=n - n_sites)])]
    options = Options(m, 0, rank, REVISION)
    made = make_solver(name, *compile_kernel(kernel, X), noise, options)
    return made, rng.standard_normal((n, 3))


def covariance_of(kernel, made):
    return kernel(made.points.X) + np.diag(made.noise)


def precision_by_definition(K, links):
    precision = np.zeros_like(K)
    for padded, count in zip(links.sets, links.counts):
        rows = np.r_[padded[:count], padded[-1]]
        # p(row | neighbours) = p(all) / p(neighbours)
        for sign, part in ((1, np.ix_(rows, rows)), (-1, np.ix_(*[rows[:-1]] * 2))):
            precision[part] += sign * np.linalg.inv(K[part])
    return precision


def queries(made, count=11):
    return made.program.points(np.random.default_rng(1).random((count, 2)))


def columns_of(made, Z):
    return Columns(Z, made.solve(Z))


class Identity:
    """In place of random numbers, so that the draws are a root of their covariance."""

    def standard_normal(self, shape):
        return np.eye(*shape)
