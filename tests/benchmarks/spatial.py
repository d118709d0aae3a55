"""The Vecchia solver beside GPBoost: Matérn-3/2 + white noise on the unit square."""

from functools import partial

import numpy as np
from harness import Case, close
from threadpoolctl import threadpool_limits

from skgeorge import GaussianProcessRegressor, kernels

AMPLITUDE, LENGTH, NOISE = 1.0, 0.05, 0.01  # of the data
START = (0.5, 0.15, 0.1)  # of both fits
NEIGHBORS, RANK, HELD_OUT, WAVES = 30, 200, 10_000, 1000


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


def gpboost_model(X, gp_approx="vecchia", **settings):
    import gpboost

    return gpboost.GPModel(
        gp_coords=X,
        cov_function="matern",
        cov_fct_shape=1.5,
        gp_approx=gp_approx,
        num_neighbors=NEIGHBORS,
        **settings,
    )


# One likelihood, with the neighbours already found


def likelihood(n, eval_gradient=False, rank="auto", threads=None):
    threadpool_limits(threads)
    gp = our_model(AMPLITUDE, LENGTH, NOISE, optimizer=None, n_inducing=rank)
    gp.fit(*data(n)[:2])
    return partial(gp.log_marginal_likelihood, gp.kernel_.theta, eval_gradient)


def untuned_fit(n, d):
    X = np.random.default_rng(0).random((n, d))
    gp = our_model(AMPLITUDE, 1.0, NOISE, optimizer=None, n_inducing=0)
    return lambda: gp.fit(X, X.sum(axis=1)).log_marginal_likelihood_value_


def gpboost_likelihood(n):
    X, y = data(n)[:2]
    model, parameters = gpboost_model(X), np.array([NOISE, AMPLITUDE, LENGTH])
    return lambda: -model.neg_log_likelihood(cov_pars=parameters, y=y)


def step_by_row(n, rank):
    step = likelihood(n, True, rank)
    return lambda: step()[0] / n


# The same with a low-rank term; the answer adds the held-out RMSE at these parameters


def full_scale(n):
    X, y, X_new, y_new = data(n)
    gp = our_model(AMPLITUDE, LENGTH, NOISE, optimizer=None, n_inducing=RANK).fit(X, y)
    error = rms(gp.predict(X_new[:2000]) - y_new[:2000])
    return lambda: (gp.log_marginal_likelihood(gp.kernel_.theta), error)


def gpboost_full_scale(n):
    X, y, X_new, y_new = data(n)
    model = gpboost_model(X, "full_scale_vecchia", num_ind_points=RANK)
    given = {"cov_pars": np.array([NOISE, AMPLITUDE, LENGTH]), "y": y}
    error = rms(
        model.predict(gp_coords_pred=X_new[:2000], **given)["mu"] - y_new[:2000]
    )
    return lambda: (-model.neg_log_likelihood(**given), error)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def as_accurate(ours, theirs):
    return close(5e-3)(ours, theirs) and ours[1] <= 1.005 * theirs[1]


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


# kernel="auto"


def automatic():
    return GaussianProcessRegressor("auto", solver="vecchia", random_state=0)


def auto_fit(n):
    X, y = data(n)[:2]
    return lambda: automatic().fit(X, y).log_marginal_likelihood_value_


def auto_step(n):
    gp = automatic().fit(*data(n)[:2])
    return lambda: gp.log_marginal_likelihood(gp.kernel_.theta, True)[0]


def wide_fit(n, d):
    """The columns matter less and less. The answer is the RMSE, and the rank."""
    rng = np.random.default_rng(0)
    X, weights = rng.random((n + 1000, d)), 0.8 ** np.arange(d)
    f = np.sin(X @ (3 * weights * rng.choice([-1, 1], d))) + X @ weights
    f += np.cos(4 * X[:, 0] * X[:, 1])
    y = f + 0.1 * rng.standard_normal(len(X))

    def work():
        gp = automatic().fit(X[:n], y[:n])
        return rms(gp.predict(X[n:]) - f[n:]), gp.n_inducing_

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
    Case(
        f"vecchia, likelihood at rank {RANK}, n = 10000",
        {
            "skgeorge": partial(full_scale, 10_000),
            "GPBoost": partial(gpboost_full_scale, 10_000),
        },
        as_accurate,
        True,
    ),
    *(
        Case(
            f"vecchia, step by threads at rank {rank}, n = {n}",
            {
                "two threads": partial(likelihood, n, True, rank, 2),
                "one thread": partial(likelihood, n, True, rank, 1),
            },
        )
        for rank, n in ((0, 100_000), (RANK, 10_000))
    ),
    *(
        Case(
            f"vecchia, step by rows at rank {rank}",
            {f"n = {n}": partial(step_by_row, n, rank) for n in sizes},
            lambda few, many: np.isfinite([few, many]).all(),
        )
        for rank, sizes in ((0, (50_000, 200_000)), (RANK, (10_000, 40_000)))
    ),
    Case(
        "vecchia, fit, n = 10000",
        {"skgeorge": partial(fit, 10_000), "GPBoost": partial(gpboost_fit, 10_000)},
        as_skilful,
        True,
    ),
    Case(
        "vecchia, fit, n = 100000",
        {"skgeorge": partial(fit, 100_000)},
        show_answers=True,
    ),
    Case(
        "vecchia, auto, beside one evaluation, n = 200000",
        {"step": partial(auto_step, 200_000), "fit": partial(auto_fit, 200_000)},
    ),
    Case(
        "vecchia, auto, 26 columns, n = 13500",
        {"skgeorge": partial(wide_fit, 13_500, 26)},
        show_answers=True,
    ),
    Case(
        "vecchia, neighbours, 10 columns, n = 30000",
        {"skgeorge": partial(untuned_fit, 30_000, 10)},
    ),
    Case(
        "vecchia, huge, n = 1000000",
        {"skgeorge": partial(fit, 1_000_000)},
        show_answers=True,
    ),
]
