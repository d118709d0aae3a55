"""Whole fits, whose answer is the likelihood reached."""

from functools import partial

import numpy as np
import real_data
from dense import alike, data, our_kernel
from harness import Case, close
from scipy.optimize import minimize
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk
from sklearn.model_selection import GridSearchCV

import skgeorge
from skgeorge import kernels
from skgeorge.datasets import load_mauna_loa


def as_good(ours, theirs):
    return ours[0] >= theirs[0] - 0.5


def fit(regressor, kernel, n, d=8, **settings):
    X, y = data(n, d)
    gp = regressor(kernel(d), random_state=0, **settings)
    return lambda: gp.fit(X, y).log_marginal_likelihood_value_


def mauna_loa_problem(k):
    X, y = load_mauna_loa(return_X_y=True)
    X, y = X[X[:, 0] < 1996][::4], y[X[:, 0] < 1996][::4]
    seasons = k.ExpSine2Kernel(gamma=2 / 1.3**2, log_period=0.0)
    kernel = (
        66**2 * k.ExpSquaredKernel(metric=67**2)
        + 2.4**2 * k.ExpSquaredKernel(metric=90**2) * seasons
        + 0.66**2 * k.RationalQuadraticKernel(log_alpha=np.log(0.78), metric=1.2**2)
        + 0.18**2 * k.ExpSquaredKernel(metric=1.6**2)
    )
    return kernel, X, y - y.mean()


def mauna_loa():
    kernel, X, y = mauna_loa_problem(kernels)
    gp = skgeorge.GaussianProcessRegressor(kernel + kernels.WhiteKernel(0.19**2))
    return lambda: gp.fit(X, y).log_marginal_likelihood_value_


def george_mauna_loa():
    import george

    kernel, X, y = mauna_loa_problem(george.kernels)
    gp = george.GP(kernel, white_noise=np.log(0.19**2), fit_white_noise=True)
    gp.compute(X)
    start = gp.get_parameter_vector()

    def objective(theta):
        gp.set_parameter_vector(theta)
        value = gp.log_likelihood(y, quiet=True)
        return -max(value, -1e25), -gp.grad_log_likelihood(y, quiet=True)

    return lambda: -minimize(objective, start, jac=True, method="L-BFGS-B").fun


def grid_search(n_jobs):
    X, y = data(600)
    grid = {"kernel__k1__k2__nu": [0.5, 1.5, 2.5, np.inf]}
    gp = skgeorge.GaussianProcessRegressor(our_kernel())
    search = GridSearchCV(gp, grid, cv=3, n_jobs=n_jobs, refit=False)
    search.fit(X[:60], y[:60])  # starts the workers
    return lambda: search.fit(X, y).cv_results_["mean_test_score"]


def table(name, ours):
    """Fit a standardised table from the same start, within the same bounds."""
    X, y = ((x - x.mean(axis=0)) / x.std(axis=0) for x in real_data.load(name))
    d = X.shape[1]
    if ours:
        shape = kernels.Matern52Kernel(np.ones(d), metric_bounds=(1e-10, 1e10))
        gp = skgeorge.GaussianProcessRegressor(1.0 * shape + kernels.WhiteKernel(0.1))
    else:
        kernel = 1.0 * sk.Matern(np.ones(d), nu=2.5) + sk.WhiteKernel(0.1)
        gp = gaussian_process.GaussianProcessRegressor(kernel)
    return lambda: gp.fit(X, y).log_marginal_likelihood_value_


def automatic(kernel, load, **settings):
    X, y = load()
    gp = skgeorge.GaussianProcessRegressor(kernel, random_state=0, **settings)
    return lambda: gp.fit(X, y).log_marginal_likelihood_value_


def robot_arm(n=4000):
    """Return eight links' angles, and the noisy distance of their end from a goal."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-np.pi / 2, np.pi / 2, (n, 8))
    end = np.exp(1j * (X + 0.05 * rng.normal(size=X.shape)).cumsum(axis=1)).mean(axis=1)
    return X, np.abs(end - 0.3 - 0.3j)


def step_of_automatic(load):
    gp = skgeorge.GaussianProcessRegressor("auto", optimizer=None).fit(*load())

    def work():
        gp.log_marginal_likelihood(gp.theta_, True)

    return work


def three_terms(start):
    """Fit Mauna Loa from "default" starts or "near" the optimum, or take a "step"."""
    X, y = (values[:1912] for values in load_mauna_loa(return_X_y=True))
    shapes = (
        kernels.ExpSquaredKernel,
        kernels.QuasiPeriodicKernel,
        kernels.Matern32Kernel,
    )
    kernel = sum(1.0 * shape() for shape in shapes) + kernels.WhiteKernel()
    gp = skgeorge.GaussianProcessRegressor(kernel, mean="constant").fit(X, y)
    if start == "step":
        return lambda: gp.log_marginal_likelihood(gp.theta_, True)[0]
    if start == "near":
        moves = [0.05 * ("period" not in name) for name in gp.theta_names_]
        gp.set_params(kernel=gp.kernel_.clone_with_theta(gp.theta_ + moves))
    return lambda: gp.fit(X, y).log_marginal_likelihood_value_


def unclouded(name):
    X, y, known = real_data.clouded(name)
    return X[known], y[known]


def monthly_co2():
    return tuple(x[::4][:500] for x in load_mauna_loa(return_X_y=True))


def no_worse(auto, found):
    return as_good(found, auto)


def search_case(name, load, **settings):
    both = {k: partial(automatic, k, load, **settings) for k in ("auto", "search")}
    return Case(f"fit, search, {name}", both, no_worse, True)


CASES = [
    Case(
        "fit, Mauna Loa",
        {"skgeorge": mauna_loa, "george": george_mauna_loa},
        as_good,
        True,
    ),
    Case(
        "fit, memory, n = 4000",
        dict(list(alike(fit, n=4000).items())[:2]),
        as_good,
        True,
    ),
    Case(
        "GridSearchCV",
        {f"skgeorge, n_jobs={k}": partial(grid_search, k) for k in (2, 1)},
        close(1e-4),
    ),
    *(
        Case(
            f"fit, table, {name}",
            {
                "skgeorge": partial(table, name, True),
                "scikit-learn": partial(table, name, False),
            },
            as_good,
            True,
        )
        for name in real_data.LARGER_TABLES
    ),
    Case(
        "fit, auto, beside one evaluation, n = 4000",
        {
            "one step": partial(step_of_automatic, robot_arm),
            "the fit": partial(automatic, "auto", robot_arm),
        },
    ),
    Case(
        "fit, three terms on Mauna Loa, beside one evaluation",
        {start: partial(three_terms, start) for start in ("step", "near", "default")},
        close(1e-4),
        True,
    ),
    search_case("500 rows of Mauna Loa", monthly_co2),
    search_case("486 rows of usmelec", partial(real_data.load, "usmelec")),
    search_case("quakes", partial(real_data.load, "quakes")),
    search_case("concrete", partial(real_data.load, "concrete")),
    search_case("topobathy", partial(unclouded, "topobathy"), solver="vecchia"),
]
