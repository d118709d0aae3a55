"""Kernels and times for the solvers that work on one axis."""

import numpy as np
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as k


def random_leaf(rng, origin=None):
    length, period = np.exp(rng.uniform(-1, 1.5)), rng.uniform(0, 2)
    makers = [
        lambda: k.ExpKernel(length**2),
        lambda: k.Matern32Kernel(length**2),
        lambda: k.Matern52Kernel(length**2),
        lambda: k.MaternKernel(length**2, nu=3.5),
        lambda: k.CosineKernel(period),
        lambda: k.SHOKernel(period, rng.uniform(-3, 3)),
        lambda: k.ConstantKernel(rng.uniform(-1, 1)),
        lambda: k.WhiteKernel(rng.uniform(0.1, 1)),
        lambda: sk.Matern(length, nu=rng.choice([0.5, 1.5, 2.5])),
        lambda: sk.ConstantKernel(length),
        lambda: sk.WhiteKernel(rng.uniform(0.1, 1)),
    ]
    if origin is not None:
        makers.append(lambda: 0.05 * k.SplineKernel(origin + rng.integers(-8, 8) / 4))
    return makers[rng.integers(len(makers))]()


def random_tree(rng, n_leaves, origin=None):
    """Sums and products of the supported kernels, with splines if given an origin."""
    if n_leaves == 1:
        return random_leaf(rng, origin)
    split = rng.integers(1, n_leaves)
    left, right = (random_tree(rng, n, origin) for n in (split, n_leaves - split))
    return left + right if rng.random() < 0.5 else left * right


def awkward_times(name, rng, n):
    """Unsorted times, for kernels whose length scales are near one."""
    times = rng.uniform(-5, 5, n)
    return {
        "scattered": times,
        "tied": np.round(times),
        "julian": 2_459_000.5 + times,
        "unix": 1.7e9 + times,
        "gaps": times + 5e3 * rng.integers(4, size=n),
        "crowded": np.round(times) + 1e-6 * rng.integers(n, size=n),
    }[name]


AWKWARD = ["scattered", "tied", "julian", "unix", "gaps", "crowded"]


def assert_close(actual, expected, tolerance=1e-8):
    """Compare on the scale of the largest entry, as the small ones have cancelled."""
    assert np.shape(actual) == np.shape(expected)
    scale = np.abs(expected).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale + 1e-13)


def average_information(K, changes, Y, H):
    """Return what `Solver.score` takes as V, and its gradient and curvature."""
    inverse = np.linalg.inv(K)
    spanning = H @ np.linalg.inv(np.linalg.cholesky(H.T @ inverse @ H)).T
    P = inverse - inverse @ spanning @ spanning.T @ inverse
    weights, n_targets = P @ Y, Y.shape[1]
    seed = weights @ weights.T - n_targets * P
    tangents = [np.einsum("ijp,j->ip", changes, column) for column in weights.T]
    residuals = Y - spanning @ (spanning.T @ inverse @ Y)
    return (
        np.hstack([residuals, np.sqrt(n_targets) * spanning]),
        np.einsum("ij,ijp->p", seed, changes) / 2,
        sum(T.T @ P @ T for T in tangents) / 2,
    )
