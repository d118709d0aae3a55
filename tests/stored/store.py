"""Store today's pickles, and their answers, as the fixtures of today's format version.

Run it once, when FORMAT_VERSION is raised. A released version's files never change.
"""

import pickle
from pathlib import Path

import numpy as np
from sklearn.gaussian_process import kernels as sk

from skgeorge import GaussianProcessForecaster, GaussianProcessRegressor, kernels
from skgeorge._support.persistence import FORMAT_VERSION
from skgeorge.metrics import Metric
from skgeorge.modeling import ConstantModel

QUERY = np.array([[0.3, 1.0], [1.7, -0.4], [4.0, 0.2]])


def every_kernel():
    metric = Metric([[2.0, 0.1], [0.1, 4.0]], frozen=["L_0_1"])
    kernel = sum(
        [
            2.0 * kernels.ExpSquaredKernel([1.0, 2.0], metric_bounds=(0.1, 10)),
            kernels.ExpKernel(metric) * kernels.Matern32Kernel(3.0, block=(-1, 2)),
            kernels.Matern52Kernel(axes=1) ** 2 + kernels.MaternKernel(nu=0.8),
            kernels.RationalQuadraticKernel(0.2) + kernels.EmptyKernel() + sk.RBF(2.0),
            kernels.DotProductKernel() + kernels.LinearKernel(0.1, 2, offset=1.0),
            kernels.PolynomialKernel(0.3, 2, per_axis=True) + kernels.SplineKernel(1.0),
            kernels.CosineKernel(1.0) + kernels.ExpSine2Kernel(0.5, 0.2),
            kernels.QuasiPeriodicKernel() + kernels.SHOKernel(0.5, 1.0, axes=0),
            kernels.ScaledKernel(kernels.LocalGaussianKernel(0.5), np.cos, axes=0),
            kernels.WarpedKernel(kernels.NeuralNetworkKernel([1.0, 2.0]), np.tanh),
            kernels.ChangepointKernel(kernels.WhiteKernel(0.1), None, 1.0, axes=0),
        ]
    )
    kernel.freeze_parameter(kernel.get_parameter_names()[2])
    return kernel


def objects():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 3, (12, 2))
    Y, yerr = (
        np.sin(2 * X) * [1, 5] + 0.1 * rng.normal(size=(12, 2)),
        rng.uniform(0.1, 0.2, 12),
    )
    series = 1.0 * kernels.Matern32Kernel(axes=0) + kernels.WhiteKernel(0.1)
    settings = {
        "dense": {"kernel": "auto", "mean": "linear", "normalize_y": True},
        "state_space": {"kernel": series, "mean": 0.5},
        "vecchia": {"kernel": series, "mean": "constant", "n_neighbors": 3},
    }
    yield "kernel", every_kernel()
    yield "unfitted", GaussianProcessRegressor(series, mean=2.0)
    for solver, own in settings.items():
        gp = GaussianProcessRegressor(solver=solver, random_state=0, **own)
        yield solver, gp.fit(X, Y if solver == "dense" else Y[:, 0], yerr)
    yield from later_objects()


def later_objects():
    """Yield what came with format 2 and later."""
    rng = np.random.default_rng(1)
    X = rng.uniform(0, 3, (60, 2))
    y = np.sin(9 * X[:, 0]) + X[:, 0] + 0.1 * rng.normal(size=60)
    smooth = 1.0 * kernels.ExpSquaredKernel(0.1, axes=0) + kernels.WhiteKernel(0.1)
    models = {"mean": ConstantModel(1.0), "white_noise": ConstantModel(-4.0)}
    settings = {
        "compressed": {"kernel": smooth, "solver": "compressed"},
        "inducing": {"solver": "vecchia", "n_neighbors": 3, "n_inducing": 5},
        "models": {"kernel": smooth.k1, **models},
        "search": {"kernel": "search"},
    }
    for name, own in settings.items():
        gp = GaussianProcessRegressor("auto", random_state=0).set_params(**own)
        yield name, gp.fit(X, y)
    # And with format 3
    rows = np.r_[:30, :20]
    again = y[rows] + 0.03 * rng.normal(size=len(rows))
    yield "replicates", GaussianProcessRegressor("auto").fit(X[rows], again)
    cycles = kernels.CosineKernel(0.0, axes=0) + kernels.CosineKernel(0.7, axes=0)
    kernel = kernels.TiedKernel(cycles, [["k1:log_period", "k2:log_period"]])
    kernel += kernels.MaternKernel(axes=0, nu_bounds=(0.5, 5)) * kernels.CoregionKernel(
        QUERY[:, 1].tolist(), axes=1
    )
    X[:, 1] = np.resize(QUERY[:, 1], len(X))
    kernel += kernels.CategoricalKernel(axes=1) * kernels.WhiteKernel(0.1)
    yield "labels", GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    gp = GaussianProcessRegressor("auto", mean="linear")
    yield "frame", gp.fit(as_frame(X), y)
    gp = GaussianProcessRegressor(
        "auto", noise_distribution="student_t", target_transform="box-cox"
    )
    yield "robust", gp.fit(X, np.exp(y / 2) + 50 * (np.arange(len(y)) == 7), 0.05)
    walk = 1.0 * kernels.BrownianKernel(1.0, axes=0) + kernels.WhiteKernel(0.1)
    yield (
        "averaged",
        GaussianProcessRegressor(walk).fit(X[:6], y[:6]).averaged(n_draws=4),
    )
    for name, n in (("forecaster", 30), ("long_forecaster", 410)):
        t, other = np.arange(n) * 4 / n, rng.normal(size=n)
        y = 5 + np.sin(np.pi * n / 8 * t) + other / 3 + 0.1 * rng.normal(size=n)
        yield name, GaussianProcessForecaster().fit(np.column_stack([t, other]), y)


def as_frame(rows):
    """Return the first column as dates, and the second as text."""
    days = (86_400 * rows[:, 0]).astype("datetime64[s]")
    return np.array([[day, f"level {x}"] for day, x in zip(days, rows[:, 1])], object)


def query_for(stored):
    return as_frame(QUERY) if getattr(stored, "categories_", None) else QUERY


def answers(stored):
    """Return, as one vector, what a stored kernel or model must go on saying."""
    if isinstance(stored, kernels.Kernel):
        parts = [*stored(QUERY, eval_gradient=True), stored.theta, stored.bounds]
    else:
        parts = [*stored.predict(query_for(stored), return_std=True)]
    if hasattr(stored, "kernel_"):
        parts += stored.log_marginal_likelihood(stored.theta_ + 0.1, True)
        parts += [*stored.leave_one_out().values(), stored.mean_coef_, stored.alpha_]
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    folder.mkdir()
    for name, stored in objects():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(stored, protocol=4))
        np.savetxt(folder / f"{name}.txt", answers(stored))
