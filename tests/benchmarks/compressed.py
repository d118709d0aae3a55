"""The compressed solver beside george's HODLR solver, and beside the dense one."""

from functools import partial

import numpy as np
from harness import Case, close

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge.datasets import load_mauna_loa

YERR = 0.1
DENSITY = 5000  # rows in a length of the smooth kernel


def smooth(k):
    return 1.0 * k.ExpSquaredKernel(1.0)


def quasi_periodic(k):
    return 1.0 * k.ExpSquaredKernel(20.0**2) * k.ExpSine2Kernel(2.0, np.log(7))


def trend_and_seasons(k):
    seasons = 2.4**2 * k.ExpSquaredKernel(90**2) * k.ExpSine2Kernel(2 / 1.3**2, 0.0)
    return 66**2 * k.ExpSquaredKernel(67**2) + seasons


def four_terms(k):
    irregular = k.RationalQuadraticKernel(log_alpha=np.log(0.78), metric=1.2**2)
    weather = k.ExpSquaredKernel(1.6**2)
    return trend_and_seasons(k) + 0.66**2 * irregular + 0.18**2 * weather


def data(n, span):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, span, n))
    return t, np.sin(t) + YERR * rng.normal(size=n)


def likelihood(kernel, n, span, gradient=False, solver="compressed"):
    t, y = data(n, span)
    gp = GaussianProcessRegressor(kernel(kernels), solver=solver, optimizer=None)
    gp.fit(t[:, None], y, YERR)
    work = partial(gp.log_marginal_likelihood, gp.kernel_.theta, gradient)
    return (lambda: work()[0]) if gradient else work


def hodlr_likelihood(kernel, n, span):
    import george

    t, y = data(n, span)
    gp = george.GP(kernel(george.kernels), solver=george.HODLRSolver, tol=1e-10)

    def work():
        gp.compute(t, YERR)
        return gp.log_likelihood(y)

    return work


def fit_and_std(n):
    t, y = data(n, n / DENSITY)
    new = np.linspace(0, n / DENSITY, n)
    gp = GaussianProcessRegressor(smooth(kernels), optimizer=None)

    def work():
        mean, std = gp.fit(t[:, None], y, YERR).predict(new[:, None], return_std=True)
        return np.abs((mean - np.sin(new)) / std).max() < 6

    return work


def mauna_loa(solver):
    X, y = load_mauna_loa(return_X_y=True)
    X, y = X[X[:, 0] < 1996], y[X[:, 0] < 1996]
    kernel = (
        trend_and_seasons(kernels)
        + 0.66**2 * kernels.Matern32Kernel(1.2**2)
        + 0.3**2 * kernels.ExpKernel((1 / 52) ** 2)
    )
    gp = GaussianProcessRegressor(kernel, mean=y.mean(), solver=solver)
    return lambda: gp.fit(X, y).log_marginal_likelihood_value_


CASES = [
    *(
        Case(
            f"compressed: likelihood, {kernel.__name__}, n={n:,}",
            {
                "skgeorge": partial(likelihood, kernel, n, span),
                "with the gradient": partial(likelihood, kernel, n, span, True),
                "george's HODLR at 1e-10": partial(hodlr_likelihood, kernel, n, span),
            },
            close(1e-4),  # HODLR's error, with four terms
            show_answers=True,
        )
        for kernel, n, span in [
            (smooth, 50_000, 10),
            (quasi_periodic, 50_000, 1020),
            (four_terms, 20_000, 44),
        ]
    ),
    Case(
        "compressed: factor, and mean and std at n new points, as the rows grow",
        {f"n={n:,}": partial(fit_and_std, n) for n in (100_000, 1_000_000)},
    ),
    *(
        Case(
            f"compressed: crossover of likelihood and gradient, {name}, n={n:,}",
            {
                solver: partial(likelihood, kernel, n, span, True, solver)
                for solver in ("compressed", "dense")
            },
        )
        for name, kernel, span, sizes in [
            ("low rank", smooth, 10, (400, 1000)),
            ("high rank", four_terms, 44, (1000, 2000)),
        ]
        for n in sizes
    ),
    Case(
        "compressed: four terms on Mauna Loa, n=1,912",
        {solver: partial(mauna_loa, solver) for solver in ("auto", "dense")},
        close(1e-4),
        show_answers=True,
    ),
]
