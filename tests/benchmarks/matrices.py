"""Kernels called directly: kernel(X) for each family, its gradient, and few points."""

from functools import partial

import numpy as np
from dense import data, lengths, our_kernel, their_kernel
from harness import Case, close
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels

N = 2000
LENGTHS = lengths(8)
ARD = {"metric": LENGTHS**2}

# Our class, its arguments (george's too), the columns, and scikit-learn's equal
FAMILIES = [
    ("ExpSquaredKernel", ARD, 8, sk.RBF(LENGTHS)),
    ("ExpKernel", ARD, 8, sk.Matern(LENGTHS, nu=0.5)),
    ("Matern32Kernel", ARD, 8, sk.Matern(LENGTHS, nu=1.5)),
    ("Matern52Kernel", ARD, 8, sk.Matern(LENGTHS, nu=2.5)),
    ("MaternKernel", ARD | {"nu": 0.8}, 8, sk.Matern(LENGTHS, nu=0.8)),
    (
        "RationalQuadraticKernel",
        {"log_alpha": np.log(0.7), "metric": 4.0},
        8,
        sk.RationalQuadratic(2.0, 0.7),
    ),
    ("ExpSine2Kernel", {"gamma": 2.0, "log_period": 0.0}, 1, sk.ExpSineSquared()),
    ("CosineKernel", {"log_period": 0.0}, 1, None),
    ("LocalGaussianKernel", {"location": 0.1, "log_width": 0.0}, 1, None),
    ("DotProductKernel", {}, 8, sk.DotProduct(0.0)),
    ("PolynomialKernel", {"log_sigma2": 0.0, "order": 3}, 1, sk.DotProduct() ** 3),
]


def call(kernel, d):
    return partial(kernel, data(N, d)[0])


def george_call(name, arguments, d):
    import george

    return call(getattr(george.kernels, name)(**arguments, ndim=d).get_value, d)


def only_writing():
    def work():
        np.ones((N, N))

    return work


def family(name, arguments, d, equal):
    contenders = {"skgeorge": partial(call, getattr(kernels, name)(**arguments), d)}
    if name != "MaternKernel":
        contenders["george"] = partial(george_call, name, arguments, d)
    if equal is not None:
        contenders["scikit-learn"] = partial(call, equal, d)
    return Case(f"kernel, {name}", contenders | {"np.ones": only_writing}, close(1e-12))


def gradient(make):
    kernel, X = make(), data(N)[0]
    units = np.r_[1, np.full(8, 2 if make is our_kernel else 1), 1]

    def work():
        matrix, slopes = kernel(X, eval_gradient=True)
        return matrix[::50], slopes[::50, ::7] * units

    return work


def changed(kernel, X):
    kernel.theta = -kernel.theta  # two values in turn, so that none is compiled already
    return kernel(X)


def repeat(kernel, use):
    X = data(10)[0]

    def work():
        for _ in range(999):
            use(kernel, X)
        return use(kernel, X)

    return work


def few_points(name, ours, theirs, use=lambda kernel, X: kernel(X)):
    both = {
        "skgeorge": partial(repeat, ours, use),
        "scikit-learn": partial(repeat, theirs, use),
    }
    return Case(f"kernel, 1,000 calls on 10 points, {name}", both, close(1e-12))


PAIR = kernels.ExpSquaredKernel(4.0), sk.RBF(2.0)
CASES = [
    few_points("one kernel", *PAIR),
    few_points("two arguments", *PAIR, lambda kernel, X: kernel(X, X)),
    few_points("diag", *PAIR, lambda kernel, X: kernel.diag(X)),
    few_points("a new theta each time", *PAIR, changed),
    few_points("a constant", kernels.ConstantKernel(0.0), sk.ConstantKernel(1.0)),
    few_points(
        "amplitude x ARD + white",
        2.0 * kernels.Matern52Kernel(**ARD) + kernels.WhiteKernel(0.1),
        2.0 * sk.Matern(LENGTHS, nu=2.5) + sk.WhiteKernel(0.1),
    ),
    *(family(*entry) for entry in FAMILIES),
    Case(
        "kernel, with gradient",
        {
            "skgeorge": partial(gradient, our_kernel),
            "scikit-learn": partial(gradient, their_kernel),
        },
        close(1e-12),
    ),
]
