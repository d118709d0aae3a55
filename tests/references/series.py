"""Any kernel on one column, awkward rows for it, and the dense solver as the judge."""

import numpy as np
from references.kernel_zoo import Cauchy
from references.markov import assert_close
from sklearn.gaussian_process import kernels as sk

from skgeorge import GaussianProcessRegressor
from skgeorge import kernels as k
from skgeorge._solvers.compressed import solver as compressed
from skgeorge._solvers.compressed.limits import Budget

LAYOUTS = {
    "scattered": lambda t, rng: t,
    "regular": lambda t, rng: np.linspace(0, 100, len(t)),
    "tied": lambda t, rng: np.round(2 * t) / 2,
    "clustered": lambda t, rng: 5 * np.round(t / 5) + 1e-3 * rng.normal(size=len(t)),
    "gapped": lambda t, rng: np.where(t < 50, t / 5, 90 + t / 10),
    "unix": lambda t, rng: 1.7e9 + np.round(86400 * t),
    "geometric": lambda t, rng: 100 * np.exp(-t / 8),
}


def times(layout, rng, n):
    return LAYOUTS[layout](rng.uniform(0, 100, n), rng)


def leaves(rng, start, span):
    """Return one kernel of each kind, for rows that cover this range."""
    length = span * np.exp(rng.uniform(-5, 0))
    metric, period = length**2, np.log(span) + rng.uniform(-4, 0)
    centre, smooth = start + span * rng.uniform(0.2, 0.8), k.ExpSquaredKernel(metric)

    def wave(X, rate):
        return np.sin(rate * (X[:, 0] - start) / span)

    return {
        "exp_squared": smooth,
        "exp": k.ExpKernel(metric),
        "any_nu": k.MaternKernel(metric, nu=rng.uniform(0.3, 5)),
        "rational": k.RationalQuadraticKernel(rng.uniform(-2, 2), metric),
        "cosine": k.CosineKernel(period),
        "periodic": k.ExpSine2Kernel(rng.uniform(0.2, 3), period),
        "quasi_periodic": k.QuasiPeriodicKernel(2.0, period, 9 * metric),
        "oscillator": k.SHOKernel(period, rng.uniform(-2, 3)),
        "local": k.LocalGaussianKernel(centre, np.log(span**2 / 100)),
        "linear": k.LinearKernel(2 * np.log(span), 1, offset=centre),
        "spline": span**-3 * k.SplineKernel(centre),
        "block": k.ExpSquaredKernel(metric, block=[(centre, centre + span / 15)]),
        "changepoint": k.ChangepointKernel(
            smooth, k.ExpKernel(metric), centre, np.log(length / 10)
        ),
        "scaled": k.ScaledKernel(smooth, lambda X: 1.5 + wave(X, 9)),
        "holidays": k.ScaledKernel(smooth, lambda X: 1.0 * (wave(X, 300) > 0.99)),
        "warped": k.WarpedKernel(
            k.Matern52Kernel(metric / span**2), lambda X: np.tanh((X - centre) / span)
        ),
        "users": Cauchy(metric),
        "sklearn_matern": sk.Matern(length, nu=1.5),
        "sklearn_periodic": sk.ExpSineSquared(1.0, np.exp(period)),
    }


KINDS = list(leaves(np.random.default_rng(0), 0.0, 1.0))


def random_tree(rng, n_leaves, start, span):
    if n_leaves == 1:
        return rng.uniform(0.2, 2) * leaves(rng, start, span)[rng.choice(KINDS)]
    split = rng.integers(1, n_leaves)
    left, right = (random_tree(rng, n, start, span) for n in (split, n_leaves - split))
    return left + right if rng.random() < 0.6 else left * right


def compress_queries(monkeypatch, beyond=0):
    """Compress queries beyond about this length, whatever the time that it takes."""
    monkeypatch.setattr(compressed, "_FEW", (beyond, beyond))
    monkeypatch.setattr(compressed, "Budget", lambda *given: Budget(*given[:2]))


def draw(kernel, t, yerr, rng):
    """Return values from the kernel's own prior."""
    covariance = kernel(t[:, None]) + np.diag(np.broadcast_to(yerr, t.shape) ** 2)
    return np.linalg.cholesky(covariance) @ rng.normal(size=len(t))


def both(kernel, t, y, yerr=None, solver="compressed", **settings):
    """Return a fit on this solver, and one on the dense solver."""
    settings = {"optimizer": None} | settings
    return [
        GaussianProcessRegressor(kernel, solver=name, **settings).fit(
            t[:, None], y, yerr
        )
        for name in (solver, "dense")
    ]


def assert_same_predictions(gp, dense, new):
    found, expected = (x.predict(new[:, None], return_std=True) for x in (gp, dense))
    assert_close(found[0], expected[0], 1e-6)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-6, atol=1e-9)


def assert_as_dense(gp, dense, count=300):
    """The likelihood within 1e-8, and the rest within 1e-6, also far from the data."""
    value, gradient = dense.log_marginal_likelihood(dense.theta_, True)
    found = gp.log_marginal_likelihood(dense.theta_, True)
    assert_close([gp.log_marginal_likelihood_value_, found[0]], [value, value], 1e-8)
    assert_close(found[1], gradient, 1e-6)
    t = dense.X_train_[:, 0]
    near = t.min() + np.ptp(t) * np.linspace(-0.2, 1.2, count)
    assert_same_predictions(gp, dense, np.r_[near, t[:20]])
    far = t.min() + np.ptp(t) * np.array([-1e3, -10, 1.01, 3, 50, 1e4])
    assert_same_predictions(gp, dense, np.r_[t[:20], far])
    left_out, expected = gp.leave_one_out(), dense.leave_one_out()
    assert_close(left_out.mean, expected.mean, 1e-6)
    np.testing.assert_allclose(left_out.std, expected.std, rtol=1e-6)
