"""The dense solver: likelihood steps and predictions."""

from functools import partial

import numpy as np
from harness import Case, close
from scipy.linalg import lapack
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk

import skgeorge
from skgeorge import kernels

AMPLITUDE, NOISE = 1.3, 0.05


def data(n, d=8, n_targets=1, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, d))
    y = np.sin(X @ rng.normal(size=(d, n_targets)) * 3 / np.sqrt(d))
    return X, (y + 0.2 * rng.normal(size=y.shape)).squeeze()


def lengths(d, scale=1.0):
    return scale * np.linspace(1, 2, d) * np.sqrt(d / 8)


def our_kernel(d=8, scale=1.0, nu=2.5):
    shape = kernels.MaternKernel(lengths(d, scale) ** 2, nu)
    return AMPLITUDE * shape + kernels.WhiteKernel(NOISE)


def their_kernel(d=8, scale=1.0, nu=2.5):
    return AMPLITUDE * sk.Matern(lengths(d, scale), nu=nu) + sk.WhiteKernel(NOISE)


# The estimator's class and the kernel's maker, for the contenders that share an API
ALIKE = {
    "skgeorge": (
        partial(skgeorge.GaussianProcessRegressor, solver="dense"),
        our_kernel,
    ),
    "skgeorge, their kernels": (
        partial(skgeorge.GaussianProcessRegressor, solver="dense"),
        their_kernel,
    ),
    "scikit-learn": (gaussian_process.GaussianProcessRegressor, their_kernel),
}


def alike(prepare, **settings):
    return {name: partial(prepare, *pair, **settings) for name, pair in ALIKE.items()}


# One step: the likelihood, and its gradient by log amplitude, log lengths and log noise


def step(regressor, kernel, n, d=8, n_targets=1, **shape):
    gp = regressor(kernel(d, **shape), optimizer=None).fit(*data(n, d, n_targets))
    theta = gp.kernel_.theta
    units = np.r_[1, np.full(d, 2 if kernel is our_kernel else 1), 1]

    def work():
        value, gradient = gp.log_marginal_likelihood(theta, True, clone_kernel=False)
        return value, gradient * units

    # Writing theta into the kernel is scikit-learn's fast way, and our slow one.
    def ours():
        value, gradient = gp.log_marginal_likelihood(theta, True)
        return value, gradient * units

    return ours if isinstance(gp, skgeorge.GaussianProcessRegressor) else work


def george_step(n, d=8):
    import george

    X, y = data(n, d)
    kernel = AMPLITUDE * george.kernels.Matern52Kernel(lengths(d) ** 2, ndim=d)
    gp = george.GP(kernel, white_noise=np.log(NOISE), fit_white_noise=True)
    gp.compute(X, 1e-5)
    theta = gp.get_parameter_vector()

    def work():
        gp.set_parameter_vector(theta)
        value, gradient = gp.log_likelihood(y), gp.grad_log_likelihood(y)
        return value, gradient[1], 2 * gradient[2:], gradient[0]

    return work


def gpy_step(n, d=8):
    import GPy

    X, y = data(n, d)
    kernel = GPy.kern.Matern52(d, AMPLITUDE, lengths(d), ARD=True)
    model = GPy.models.GPRegression(X, y[:, None], kernel, noise_var=NOISE)
    theta = model.optimizer_array.copy()

    def work():
        model.optimizer_array = theta
        return model.log_likelihood(), model.gradient * model.param_array

    return work


def lapack_floor(n):
    matrix = our_kernel()(data(n)[0]).T
    room = np.empty_like(matrix)

    def work():  # the copy is a few per cent of it
        room[:] = matrix
        factor, _ = lapack.dpotrf(room, lower=True, overwrite_a=True, clean=False)
        lapack.dpotri(factor, lower=True, overwrite_c=True)

    return work


def full_metric_step(n, d=8):
    metric = np.diag(lengths(d) ** 2) + 0.1
    kernel = AMPLITUDE * kernels.Matern52Kernel(metric) + kernels.WhiteKernel(NOISE)
    gp = skgeorge.GaussianProcessRegressor(kernel, optimizer=None).fit(*data(n, d))
    return lambda: gp.log_marginal_likelihood(kernel.theta, True)[0]


def george_full_metric_step(n, d=8):
    import george

    X, y = data(n, d)
    shape = george.kernels.Matern52Kernel(np.diag(lengths(d) ** 2) + 0.1, ndim=d)
    gp = george.GP(AMPLITUDE * shape, white_noise=np.log(NOISE), fit_white_noise=True)

    def work():  # george's gradient for this metric is wrong, so only values compare
        gp.compute(X, 1e-5)
        gp.grad_log_likelihood(y)
        return gp.log_likelihood(y)

    return work


def huge_step(n):
    gp = skgeorge.GaussianProcessRegressor(our_kernel(), optimizer=None).fit(*data(n))
    return partial(gp.log_marginal_likelihood, gp.kernel_.theta, True)


def predict(regressor, kernel, n, m, return_std):
    gp = regressor(kernel(), optimizer=None).fit(*data(n))
    return partial(gp.predict, data(m, seed=1)[0], return_std=return_std)


CASES = [
    *(
        Case(
            f"step, n = {n}",
            alike(step, n=n)
            | {
                "george": partial(george_step, n),
                "GPy": partial(gpy_step, n),
                "dpotrf + dpotri": partial(lapack_floor, n),
            },
            close(1e-6),  # GPy adds a jitter of 1e-8
        )
        for n in (100, 500, 2000, 4000)
    ),
    Case("step, 1 column, n = 2000", alike(step, n=2000, d=1)),
    Case("step, 100 columns, n = 1000", alike(step, n=1000, d=100)),
    Case("step, 20 targets, n = 2000", alike(step, n=2000, n_targets=20)),
    Case("step, short lengths, n = 2000", alike(step, n=2000, scale=0.005)),
    # scikit-learn's gradient is a finite difference here.
    Case("step, nu = 0.8, n = 500", alike(step, n=500, nu=0.8), close(1e-3)),
    Case(
        "step, full metric, n = 2000",
        {
            "skgeorge": partial(full_metric_step, 2000),
            "george": partial(george_full_metric_step, 2000),
        },
    ),
    Case("step, huge, n = 20000", {"skgeorge": partial(huge_step, 20_000)}),
    Case(
        "predict, mean, 10000 from 2000",
        alike(predict, n=2000, m=10_000, return_std=False),
    ),
    Case(
        "predict, std, 10000 from 2000",
        alike(predict, n=2000, m=10_000, return_std=True),
    ),
    Case("predict, std, 1 from 200", alike(predict, n=200, m=1, return_std=True)),
]
