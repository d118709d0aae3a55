"""One of every kernel for three columns, each beside its formula in plain NumPy."""

import numpy as np
from scipy import special
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as K
from skgeorge.metrics import Metric

FULL = np.array([[2.0, 0.3, -0.4], [0.3, 1.0, 0.2], [-0.4, 0.2, 3.0]])
METRICS = {"isotropic": 1.7, "ard": [0.6, 2.0, 4.5], "full": FULL}


def points(n, width=3, seed=0):
    return np.random.default_rng(seed).uniform(-2, 2, (n, width))


def assert_close(found, expected, tolerance=1e-12):
    """Compare to a tolerance of the expected array's scale."""
    expected = np.asarray(expected)
    assert np.shape(found) == expected.shape
    scale = np.abs(expected).max(initial=0.0)
    np.testing.assert_allclose(found, expected, 0, tolerance * scale, equal_nan=False)


def differences(function, size, step=1e-4):
    """Return the derivatives at zero of a function of a vector, along a last axis."""
    slopes = [
        (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h))
        / (12 * step)
        for h in step * np.eye(size)
    ]
    shape = (size, *function(np.zeros(size)).shape)
    return np.moveaxis(np.reshape(slopes, shape), 0, -1)


class Cauchy(K.StationaryKernel):
    """A user's kernel without derivatives."""

    decay: float = 1.0
    decay_bounds: tuple | str | None = None

    def profile(self, r2):
        return (1 + r2) ** -self.decay


class CauchyWithSlopes(Cauchy):
    def profile_gradient(self, r2):
        value = self.profile(r2)
        return {"r2": -self.decay * value / (1 + r2), "decay": -np.log1p(r2) * value}


class ForeignRBF(sk.RBF):
    """A subclass, which the engine must treat as unknown."""


def envelope(X):
    return 1.5 + np.sin(X[:, 0])


def bend(X):
    return np.column_stack([np.tanh(X[:, 0]) + X[:, 1], X[:, 2] ** 2])


# A formula takes x of the shape (n, 1, d) and y of the shape (1, m, d).


def distance(x, y, metric):
    C = metric if np.ndim(metric) == 2 else np.eye(x.shape[-1]) * metric
    return np.sqrt(np.einsum("ijk,kl,ijl->ij", x - y, np.linalg.inv(C), x - y))


def bessel_form(nu):
    def profile(r):
        z = np.sqrt(2 * nu) * np.where(r > 0, r, 1)
        value = 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
        return np.where(r > 0, value, 1)

    return profile


def gaussian(x, y, metric):
    return np.exp(-(distance(x, y, metric) ** 2) / 2)


def exp_sine2(x, y, gamma, period):
    return np.exp(-gamma * np.sin(np.pi * (x - y) / period) ** 2).sum(-1)


def oscillator(x, y, period, Q):
    phase = 2 * np.pi / period * abs(x - y)[..., 1]
    eta = np.sqrt(1 - 1 / (4 * Q**2) + 0j)
    swing = np.cos(eta * phase) + np.sin(eta * phase) / (2 * eta * Q)
    return np.exp(-phase / (2 * Q)) * swing.real


def brownian(x, y, origin):
    u, v = x - origin, y - origin
    return ((abs(u) + abs(v) - abs(u - v)) / 2).sum(-1)


def spline(x, y, origin):
    u, v = abs(x - origin), abs(y - origin)
    value = abs(u - v) * np.minimum(u, v) ** 2 / 2 + np.minimum(u, v) ** 3 / 3
    return (value * ((x - origin) * (y - origin) > 0)).sum(-1)


def network(x, y, variance, bias):
    def inner(a, b):
        return 2 * (bias + (a * variance * b).sum(-1))

    sine = inner(x, y) / np.sqrt((1 + inner(x, x)) * (1 + inner(y, y)))
    return 2 / np.pi * np.arcsin(sine)


def changepoint(x, y):
    s, t = (special.expit((z[..., 1] - 0.3) / 0.4) for z in (x, y))
    return (1 - s) * (1 - t) * gaussian(x, y, 2.0) + s * t * (x * y).sum(-1)


def inside(x):
    return ((x[..., 0] >= -1) & (x[..., 0] <= 1.5)) & (x[..., 2] >= -0.5)


PROFILES = {
    "exp_squared": (K.ExpSquaredKernel, {}, lambda r: np.exp(-(r**2) / 2)),
    "exp": (K.ExpKernel, {}, lambda r: np.exp(-r)),
    "matern32": (
        K.Matern32Kernel,
        {},
        lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    ),
    "matern52": (
        K.Matern52Kernel,
        {},
        lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    ),
    "rational": (
        K.RationalQuadraticKernel,
        {"log_alpha": np.log(0.7)},
        lambda r: (1 + r**2 / 1.4) ** -0.7,
    ),
    "matern_1.2": (K.MaternKernel, {"nu": 1.2}, bessel_form(1.2)),
    "matern_free_0.7": (
        K.MaternKernel,
        {"nu": 0.7, "nu_bounds": None},
        bessel_form(0.7),
    ),
    "matern_free_2": (K.MaternKernel, {"nu": 2, "nu_bounds": None}, bessel_form(2)),
    "matern_4.5": (K.MaternKernel, {"nu": 4.5}, bessel_form(4.5)),
    "cauchy": (Cauchy, {"decay": 1.3}, lambda r: (1 + r**2) ** -1.3),
    "cauchy_slopes": (CauchyWithSlopes, {"decay": 1.3}, lambda r: (1 + r**2) ** -1.3),
}

ZOO = {
    f"{name}-{shape}": (
        kind(metric=metric, **options),
        lambda x, y, profile=profile, metric=metric: profile(distance(x, y, metric)),
    )
    for name, (kind, options, profile) in PROFILES.items()
    for shape, metric in METRICS.items()
} | {
    "axes": (
        K.ExpSquaredKernel([0.5, 3.0], axes=[2, 0], ndim=3),
        lambda x, y: gaussian(x[..., [2, 0]], y[..., [2, 0]], [0.5, 3.0]),
    ),
    "metric_object": (
        K.ExpSquaredKernel(Metric(FULL[:2, :2], ndim=3, axes=[1, 2])),
        lambda x, y: gaussian(x[..., 1:], y[..., 1:], FULL[:2, :2]),
    ),
    "block": (
        Cauchy(2.0, axes=[0, 2], block=[(-1, 1.5), (-0.5, np.inf)]),
        lambda x, y: (
            inside(x) * inside(y) / (1 + ((x - y)[..., ::2] ** 2).sum(-1) / 2.0)
        ),
    ),
    "constant": (K.ConstantKernel(0.4), lambda x, y: np.exp(0.4) + 0 * (x * y).sum(-1)),
    "empty": (K.EmptyKernel(), lambda x, y: 0 * (x * y).sum(-1)),
    "white": (K.WhiteKernel(0.3), lambda x, y: 0 * (x * y).sum(-1)),
    "dot": (K.DotProductKernel(), lambda x, y: (x * y).sum(-1)),
    "linear": (
        K.LinearKernel(np.log(2), 3, offset=[0.5, 0, -1]),
        lambda x, y: ((x - [0.5, 0, -1]) * (y - [0.5, 0, -1])).sum(-1) ** 3 / 2,
    ),
    "linear_per_axis": (
        K.LinearKernel(np.log(2), 2, offset=0.5, per_axis=True),
        lambda x, y: (((x - 0.5) * (y - 0.5)) ** 2).sum(-1) / 2,
    ),
    "linear_order_0": (
        K.LinearKernel(np.log(2), 0),
        lambda x, y: 0.5 + 0 * (x * y).sum(-1),
    ),
    "polynomial": (
        K.PolynomialKernel(np.log(0.6), 5),
        lambda x, y: ((x * y).sum(-1) + 0.6) ** 5,
    ),
    "polynomial_per_axis": (
        K.PolynomialKernel(np.log(0.6), 2, per_axis=True),
        lambda x, y: ((x * y + 0.6) ** 2).sum(-1),
    ),
    "cosine": (
        K.CosineKernel(np.log(1.7)),
        lambda x, y: np.cos(2 * np.pi * (x - y) / 1.7).sum(-1),
    ),
    "exp_sine2": (
        K.ExpSine2Kernel(0.8, np.log(1.7)),
        lambda x, y: exp_sine2(x, y, 0.8, 1.7),
    ),
    "local_gaussian": (
        K.LocalGaussianKernel(0.4, np.log(1.5)),
        lambda x, y: np.exp(-((x - 0.4) ** 2 + (y - 0.4) ** 2) / 3).sum(-1),
    ),
    "quasi_periodic": (
        K.QuasiPeriodicKernel(0.8, np.log(1.7), METRICS["ard"]),
        lambda x, y: exp_sine2(x, y, 0.8, 1.7) * gaussian(x, y, METRICS["ard"]),
    ),
    "underdamped": (
        K.SHOKernel(np.log(1.7), np.log(3), axes=1),
        lambda x, y: oscillator(x, y, 1.7, 3),
    ),
    "overdamped": (
        K.SHOKernel(np.log(1.7), np.log(0.3), axes=1),
        lambda x, y: oscillator(x, y, 1.7, 0.3),
    ),
    "brownian": (K.BrownianKernel(0.3), lambda x, y: brownian(x, y, 0.3)),
    "spline": (K.SplineKernel(0.3), lambda x, y: spline(x, y, 0.3)),
    "network": (K.NeuralNetworkKernel(2.0, 0.5), lambda x, y: network(x, y, 2.0, 0.5)),
    "network_ard": (
        K.NeuralNetworkKernel([2.0, 0.1, 9.0], 0.5),
        lambda x, y: network(x, y, [2.0, 0.1, 9.0], 0.5),
    ),
    "arithmetic": (
        2.0 * K.ExpSquaredKernel(3.0) * K.DotProductKernel() ** 2
        + 0.5
        + K.WhiteKernel(0.1) * K.ExpKernel(2.0),
        lambda x, y: 2 * gaussian(x, y, 3.0) * (x * y).sum(-1) ** 2 + 0.5,
    ),
    "real_power": (
        (3.0 * K.ExpSquaredKernel(2.0)) ** 1.5,
        lambda x, y: (3 * gaussian(x, y, 2.0)) ** 1.5,
    ),
    "scaled": (
        K.ScaledKernel(K.ExpSquaredKernel(2.0), envelope, axes=2),
        lambda x, y: (
            (1.5 + np.sin(x[..., 2])) * gaussian(x, y, 2.0) * (1.5 + np.sin(y[..., 2]))
        ),
    ),
    "warped": (
        K.WarpedKernel(K.ExpSquaredKernel([2.0, 5.0]), bend),
        lambda x, y: gaussian(bend(x[:, 0])[:, None], bend(y[0])[None], [2.0, 5.0]),
    ),
    "changepoint": (
        K.ChangepointKernel(
            K.ExpSquaredKernel(2.0), K.DotProductKernel(), 0.3, np.log(0.4), axes=1
        ),
        changepoint,
    ),
    "tied": (
        K.TiedKernel(
            K.ExpSquaredKernel([2.0, 0.5, 3.0])
            + K.LocalGaussianKernel(0.4, np.log(1.5))
            + K.LocalGaussianKernel(-0.3, np.log(1.5)),
            [
                ["k1:k1:metric:log_M_2_2", "k1:k1:metric:log_M_0_0", "k2:log_width"],
                ["k1:k2:location", "k2:location"],
            ],
        ),
        lambda x, y: (
            gaussian(x, y, [2.0, 0.5, 3.0])
            + sum(np.exp(-((x - c) ** 2 + (y - c) ** 2) / 3) for c in (0.4, -0.3)).sum(
                -1
            )
        ),
    ),
    "with_sklearn": (
        K.ExpSquaredKernel(2.0) + 4.0 * sk.RBF([1.0, 2.0, 3.0]),
        lambda x, y: gaussian(x, y, 2.0) + 4 * gaussian(x, y, [1.0, 4.0, 9.0]),
    ),
    "with_foreign": (
        K.ExpSquaredKernel(2.0) * ForeignRBF([1.0, 2.0, 3.0]) + K.WhiteKernel(0.1),
        lambda x, y: gaussian(x, y, 2.0) * gaussian(x, y, [1.0, 4.0, 9.0]),
    ),
}
