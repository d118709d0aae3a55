"""What a mean with parameters costs, and `log_posterior` beside george's likelihood."""

from functools import partial

import numpy as np
from harness import Case

START = (1e-4, 2_450_005.0, -1.0, 1.0, 0.0)


class Transit:
    """Five parameters, for either package's base class."""

    parameter_names = ("depth", "epoch", "log_width", "level", "slope")

    def get_value(self, t):
        z = (t - self.epoch) / np.exp(self.log_width)
        return self.level + self.slope * (t - START[1]) - self.depth * np.exp(-z * z)


class DerivedTransit(Transit):
    def compute_gradient(self, t):
        width = np.exp(self.log_width)
        z = (t - self.epoch) / width
        shape = np.exp(-z * z)
        pull = -2 * self.depth * shape * z
        return np.array([-shape, pull / width, pull * z, np.ones_like(t), t - START[1]])


def model(kind, base):
    return type(kind.__name__, (kind, base), {})(*START)


def light_curve(n):
    rng = np.random.default_rng(0)
    t = START[1] + np.sort(rng.uniform(-5, 5, n))
    y = 1 - 1e-4 * np.exp(-((t - START[1]) ** 2)) + 3e-5 * np.sin(2 * t)
    return t, y + 2e-5 * rng.normal(size=n), np.full(n, 1e-5)


def fitted(n, kernel, solver, mean):
    from skgeorge import GaussianProcessRegressor, kernels
    from skgeorge.modeling import ConstantModel, Model

    t, y, yerr = light_curve(n)
    gp = GaussianProcessRegressor(
        1e-9 * getattr(kernels, kernel)(1.0),
        mean=model(mean, Model) if isinstance(mean, type) else mean,
        white_noise=ConstantModel(-22.0),
        alpha=0.0,
        solver=solver,
        optimizer=None,
    )
    return gp.fit(t[:, None], y, yerr)


def step(n, kernel, solver, mean):
    """Return a step of the search: the likelihood, its gradient and its curvature."""
    likelihood = fitted(n, kernel, solver, mean)._skgeorge_state.predictor.evidence
    theta = likelihood.theta
    likelihood.score(theta)

    def work():
        value = likelihood.score(theta, -1e300).value
        return value if mean == 1.0 else None

    return work


def small_step(mean):
    from skgeorge import GaussianProcessRegressor, kernels

    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 2))
    kernel = 1.0 * kernels.Matern52Kernel([1.0, 1.0]) + kernels.WhiteKernel(0.1)
    gp = GaussianProcessRegressor(kernel, mean=mean, optimizer=None)
    gp.fit(X, np.sin(X[:, 0]))

    def work():
        value = gp.log_marginal_likelihood(gp.theta_, eval_gradient=True)[0]
        return None if mean else value

    return work


def our_posterior(n, kernel):
    gp = fitted(n, kernel, "auto", Transit)
    return partial(gp.log_posterior, gp.theta_)


def georges_likelihood(n, kernel):
    import george

    t, y, yerr = light_curve(n)
    gp = george.GP(
        1e-9 * getattr(george.kernels, kernel)(1.0),
        mean=model(Transit, george.modeling.Model),
        fit_mean=True,
        white_noise=-22.0,
        fit_white_noise=True,
    )
    gp.compute(t, yerr)
    vector = gp.get_parameter_vector()

    def work():
        gp.set_parameter_vector(vector)
        return gp.log_likelihood(y)

    return work


CASES = [
    Case(
        f"models: a step with a five-parameter mean, {solver}, {n:,} rows",
        {
            "a known mean": partial(step, n, kernel, solver, 1.0),
            "get_value alone": partial(step, n, kernel, solver, Transit),
            "with compute_gradient": partial(step, n, kernel, solver, DerivedTransit),
        },
    )
    for n, kernel, solver in [
        (100, "ExpSquaredKernel", "dense"),
        (500, "ExpSquaredKernel", "dense"),
        (2000, "ExpSquaredKernel", "dense"),
        (20_000, "ExpSquaredKernel", "compressed"),
        (20_000, "Matern32Kernel", "vecchia"),
        (100_000, "Matern32Kernel", "state_space"),
    ]
]
CASES += [
    Case(
        f"models: log_posterior, {kernel}, {n:,} rows",
        {
            "skgeorge": partial(our_posterior, n, kernel),
            "george": partial(georges_likelihood, n, kernel),
        },
    )
    for n in (50, 500, 5000)
    for kernel in ("Matern32Kernel", "ExpSquaredKernel")
]
CASES.append(
    Case(
        'models: a step with mean="constant", 30 rows',
        {
            "no mean": partial(small_step, None),
            'mean="constant"': partial(small_step, "constant"),
        },
    )
)
