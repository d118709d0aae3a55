"""The Vecchia solver beside GPBoost: Matérn-3/2 + white noise on the unit square."""

from functools import partial

import numpy as np
from harness import Case, close

from skgeorge import GaussianProcessRegressor, kernels

AMPLITUDE, LENGTH, NOISE = 1.0, 0.05, 0.01  # of the data
START = (0.5, 0.15, 0.1)  # of both fits
NEIGHBORS, HELD_OUT, WAVES = 30, 10_000, 1000


def data(n):
    """Return training and held-out rows of a sum of waves of the kernel's spectrum."""
    rng = np.random.default_rng(0)
    frequencies = rng.standard_normal((2, WAVES)) / np.sqrt(rng.chisquare(3, WAVES) / 3)
    phases = rng.uniform(0, 2 * np.pi, WAVES)
    X = rng.random((n + HELD_OUT, 2))
    parts = np.array_split(X / LENGTH, len(X) // 500)
    waves = (np.cos(np.float32(x @ frequencies + phases)).sum(axis=1) for x in parts)
    y = np.sqrt(2 * AMPLITUDE / WAVES) * np.concatenate(list(waves))
    y += np.sqrt(NOISE) * rng.standard_normal(len(X))
    return X[:n], y[:n], X[n:], y[n:]


def our_model(amplitude, length, noise, **settings):
    kernel = amplitude * kernels.Matern32Kernel(length**2) + kernels.WhiteKernel(noise)
    return GaussianProcessRegressor(
        kernel, solver="vecchia", n_neighbors=NEIGHBORS, random_state=0, **settings
    )


def gpboost_model(X):
    import gpboost

    return gpboost.GPModel(
        gp_coords=X,
        cov_function="matern",
        cov_fct_shape=1.5,
        gp_approx="vecchia",
        num_neighbors=NEIGHBORS,
    )


# One likelihood, with the neighbours already found


def likelihood(n, eval_gradient=False):
    gp = our_model(AMPLITUDE, LENGTH, NOISE, optimizer=None).fit(*data(n)[:2])
    return partial(gp.log_marginal_likelihood, gp.kernel_.theta, eval_gradient)


def untuned_fit(n, d):
    X = np.random.default_rng(0).random((n, d))
    gp = our_model(AMPLITUDE, 1.0, NOISE, optimizer=None)
    return lambda: gp.fit(X, X.sum(axis=1)).log_marginal_likelihood_value_


def gpboost_likelihood(n):
    X, y = data(n)[:2]
    model, parameters = gpboost_model(X), np.array([NOISE, AMPLITUDE, LENGTH])
    return lambda: -model.neg_log_likelihood(cov_pars=parameters, y=y)


# Neighbours, search and prediction; the answer is held-out RMSE and mean log density


def skill(y, mean, variance):
    squares = (y - mean) ** 2
    densities = -0.5 * (squares / variance + np.log(2 * np.pi * variance))
    return np.sqrt(squares.mean()), densities.mean()


def as_skilful(ours, theirs):
    return ours[0] <= 1.01 * theirs[0] and ours[1] >= theirs[1] - 0.01 * abs(theirs[1])


def fit(n):
    X, y, X_new, y_new = data(n)

    def work():
        mean, std = our_model(*START).fit(X, y).predict(X_new, return_std=True)
        return skill(y_new, mean, std**2)

    return work


def gpboost_fit(n):
    X, y, X_new, y_new = data(n)

    def work():
        model = gpboost_model(X)
        model.fit(y=y, params={"init_cov_pars": np.roll(START, 1)})
        found = model.predict(gp_coords_pred=X_new, predict_var=True)
        return skill(y_new, found["mu"], found["var"])

    return work


CASES = [
    Case(
        "vecchia, likelihood, n = 100000",
        {
            "skgeorge": partial(likelihood, 100_000),
            "GPBoost": partial(gpboost_likelihood, 100_000),
        },
        close(5e-3),  # the two order the rows differently
        True,
    ),
    Case("vecchia, step, n = 100000", {"skgeorge": partial(likelihood, 100_000, True)}),
    Case(
        "vecchia, fit, n = 100000",
        {"skgeorge": partial(fit, 100_000), "GPBoost": partial(gpboost_fit, 100_000)},
        as_skilful,
        True,
    ),
    Case(
        "vecchia, neighbours, 10 columns, n = 100000",
        {"skgeorge": partial(untuned_fit, 100_000, 10)},
    ),
    Case(
        "vecchia, huge, n = 1000000",
        {"skgeorge": partial(fit, 1_000_000)},
        show_answers=True,
    ),
]
