"""Fits of 10 to 300 rows, one-row predictions, and a loop of Bayesian optimisation.

Each fit is of amplitude × ARD Matérn-5/2 + white noise, to six data sets in a row. Its
answer is the held-out RMSE over the std of y, and the 95% band's coverage, as means.
"""

from functools import partial

import numpy as np
from harness import Case
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk

import skgeorge
from skgeorge import kernels

NOISE, N_TEST = 0.1, 500
FUNCTIONS = (  # of rows in the unit cube
    lambda X: np.sin(np.pi * X[:, 0] * X[:, 1]) + 2 * (X[:, -1] - 0.5) ** 2 + X.mean(1),
    lambda X: np.sin(6 * X @ (w := 0.6 ** np.arange(X.shape[1])) / w.sum()),
    lambda X: np.exp(-4 * ((X - 0.4) ** 2).mean(axis=1)),
    lambda X: ((X[:, 1:] - X[:, :-1] ** 2) ** 2).sum(axis=1),
    lambda X: np.prod(1 + (X - 0.5) / np.arange(1, X.shape[1] + 1) * 2, axis=1),
    lambda X: np.cos(5 * X[:, 0]) + np.log1p(3 * X[:, 1:].sum(axis=1)),
)


def data_sets(n, d):
    """Yield training and test rows, with y standardised and a tenth of noise."""
    for seed, function in enumerate(FUNCTIONS):
        rng = np.random.default_rng([n, d, seed])
        y = function(X := rng.uniform(size=(n + N_TEST, d)))
        y = (y - y.mean()) / y.std() + NOISE * rng.normal(size=len(y))
        yield X[:n], y[:n], X[n:], y[n:]


# A library is a function that fits, and returns one that gives means and stds.


def ours(X, y, kernel=None, **settings):
    ones = np.ones(X.shape[1])
    kernel = kernel or 1.0 * kernels.Matern52Kernel(ones) + kernels.WhiteKernel(0.1)
    gp = skgeorge.GaussianProcessRegressor(kernel, random_state=0, **settings)
    return partial(gp.fit(X, y).predict, return_std=True)


def automatic(X, y):
    return ours(X, y, "auto")


def their_kernel(d):
    return 1.0 * sk.Matern(np.ones(d), nu=2.5) + sk.WhiteKernel(0.1)


def scikit_learn(X, y, **settings):
    kernel = their_kernel(X.shape[1])
    gp = gaussian_process.GaussianProcessRegressor(kernel, random_state=0, **settings)
    return partial(gp.fit(X, y).predict, return_std=True)


def libkriging(X, y):
    import pylibkriging

    model = pylibkriging.Kriging(y, X, "matern5_2", noise="nugget")
    return lambda rows: model.predict(rows, True, False, False)[:2]


def egobox(X, y):
    import egobox

    builder = egobox.Gpx.builder(corr_spec=egobox.CorrelationSpec.MATERN52, seed=0)
    model = builder.fit(X, y)
    return lambda rows: (model.predict(rows), model.predict_var(rows) ** 0.5)


def scores(library, X, y, rows, truth, **settings):
    mean, std = map(np.ravel, library(X, y, **settings)(rows))
    errors = np.abs(mean - truth)
    return np.sqrt(np.mean(errors**2)), np.mean(errors < 1.96 * std)


def fits(library, n, d, **settings):
    """The fits that are scored are not among those that are timed."""
    sets = list(data_sets(n, d))
    answer = np.mean([scores(library, *each, **settings) for each in sets], axis=0)

    def work():
        for X, y, _, _ in sets:
            library(X, y, **settings)
        return answer

    return work


def any_answer(first, other):
    """The models differ, so their answers are shown and need only be numbers."""
    return np.isfinite(other).all()


def fit_case(n, d, restarts=0):
    settings = {"n": n, "d": d, "n_restarts_optimizer": restarts}
    contenders = {
        "skgeorge": partial(fits, ours, **settings),
        "scikit-learn": partial(fits, scikit_learn, **settings),
    }
    name = f"small, {n} x {d}" + f", {restarts} restarts" * bool(restarts)
    return Case(name, contenders, lambda a, b: a[0] < 1.25 * b[0], True)


def automatic_case(n, d):
    contenders = {
        'skgeorge, "auto"': partial(fits, automatic, n, d),
        "libKriging": partial(fits, libkriging, n, d),
        "egobox": partial(fits, egobox, n, d),
    }
    return Case(f"small, auto, {n} x {d}", contenders, any_answer, True)


def one_row(library):
    X, y, rows, _ = next(data_sets(60, 4))
    predict = library(X, y, optimizer=None)
    return lambda: np.ravel([predict(rows[i : i + 1]) for i in range(100)])


def confidence_bound(gp, x):
    """Return the lower bound and its gradient: analytic if the model has one."""
    mean, std = gp.predict(x[None], return_std=True)
    if hasattr(gp, "predict_gradient"):
        by_mean, by_std = gp.predict_gradient(x[None], return_std=True)
        return mean[0] - 2 * std[0], by_mean[0] - 2 * by_std[0]
    means, stds = gp.predict(x + 1e-6 * np.eye(len(x)), return_std=True)
    return mean[0] - 2 * std[0], (means - mean - 2 * (stds - std)) / 1e-6


def optimisation(is_ours, d=4, n_steps=100):
    """Each step is a warm-started fit, and 150 steps of descent on the bound."""

    def objective(X):
        return -FUNCTIONS[2](X) + 0.1 * np.sin(9 * X).mean(axis=1)

    def work():
        rng = np.random.default_rng(0)
        X = rng.uniform(size=(10, d))
        y = objective(X) + 0.01 * rng.normal(size=10)
        gp = gaussian_process.GaussianProcessRegressor(their_kernel(d))
        if is_ours:
            gp = skgeorge.GaussianProcessRegressor("auto", warm_start=True)
        for _ in range(n_steps):
            gp.fit(X, y if is_ours else (y - y.mean()) / y.std())
            if not is_ours:
                gp.set_params(kernel=gp.kernel_)
            tried = []
            for x in (X[y.argmin()], *rng.uniform(size=(4, d))):
                for size in np.geomspace(0.1, 0.003, 30):
                    value, gradient = confidence_bound(gp, x)
                    tried.append((value, x))
                    x = x - size * gradient / (np.abs(gradient).max() + 1e-300)
                    x = np.minimum(np.maximum(x, 0), 1)
            X = np.vstack([X, min(tried, key=lambda pair: pair[0])[1]])
            y = np.append(y, objective(X[-1:]) + 0.01 * rng.normal())
        return objective(X).min()

    return work


CASES = [
    *(fit_case(*shape) for shape in [(12, 2), (35, 5), (110, 4), (320, 6), (30, 8, 5)]),
    *(automatic_case(*shape) for shape in [(12, 2), (30, 8), (110, 4), (320, 6)]),
    Case(
        "small, mean and std of 100 single rows from 60",
        {
            "skgeorge": partial(one_row, ours),
            "scikit-learn": partial(one_row, scikit_learn),
        },
    ),
    Case(
        "small, 100 steps of Bayesian optimisation",
        {
            "skgeorge": partial(optimisation, True),
            "scikit-learn": partial(optimisation, False),
        },
        any_answer,
        True,
    ),
]
