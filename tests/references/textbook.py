"""Regression as Rasmussen & Williams write it, with explicit inverses."""

import numpy as np


def problem(n=40, d=2, n_targets=None, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (n, d))
    Y = np.sin(X @ rng.normal(size=(d, n_targets or 1))) + 0.3 * X[:, :1]
    Y = (Y + 0.1 * rng.normal(size=Y.shape)) * 3.0 ** np.arange(n_targets or 1) + 2
    return X, Y if n_targets else Y[:, 0], rng.uniform(0.05, 0.3, n)


def regression(kernel, X, y, noise, basis, query):
    """Return likelihood, mean, covariance and coefficients: equations 2.42 and 2.45."""
    K = kernel(X) + np.diag(noise)
    inverse, cross, H = np.linalg.inv(K), kernel(X, query), basis(X).T
    A = H @ inverse @ H.T
    coefficients = np.linalg.solve(A, H @ inverse @ y)
    R = basis(query).T - H @ inverse @ cross
    mean = cross.T @ inverse @ y + R.T @ coefficients
    cov = kernel(query) - cross.T @ inverse @ cross + R.T @ np.linalg.solve(A, R)
    C = inverse @ H.T @ np.linalg.solve(A, H @ inverse)
    likelihood = -0.5 * (
        y @ (inverse - C) @ y
        + np.linalg.slogdet(K)[1]
        + np.linalg.slogdet(A)[1]
        + (len(y) - len(H)) * np.log(2 * np.pi)
    )
    return likelihood, mean, cov, coefficients


def slopes(function, x, step=1e-4):
    """Return fourth-order differences by each entry of x's last axis, stacked first."""
    moves = step * np.eye(x.shape[-1])
    return np.array(
        [
            (
                8 * (function(x + h) - function(x - h))
                - function(x + 2 * h)
                + function(x - 2 * h)
            )
            for h in moves
        ]
    ) / (12 * step)
