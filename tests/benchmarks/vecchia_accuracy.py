"""Print the manual's table of the Vecchia solver's accuracy against the dense solver.

Run it as: python tests/benchmarks/vecchia_accuracy.py [NAME ...]
"""

import sys
import warnings

import numpy as np

from skgeorge import GaussianProcessRegressor, kernels

N, HELD_OUT, DRAWS = 5000, 500, 100
SETTINGS = {
    "defaults": {},
    "`n_inducing=0`": {"n_inducing": 0},
}


def uniform(n_columns):
    return lambda rng: np.split(rng.random((N + HELD_OUT, n_columns)), [N])


def boreholes(rng):
    holes, depths = rng.uniform(0, 1000, (25, 2)), np.linspace(0, 100, 80)
    X = np.column_stack([np.repeat(holes, 80, axis=0), np.tile(depths, 25)])
    return X, rng.random((HELD_OUT, 3)) * [1000, 1000, 100]


def sites(spread):
    def place(rng):
        X = np.repeat(rng.random((80, 2)), 60, axis=0)
        return X + spread * rng.standard_normal(X.shape), rng.random((HELD_OUT, 2))

    return place


def tracks(rng):
    lines = [np.linspace([a, 0], [b, 1], 400) for a, b in rng.random((10, 2))]
    return np.vstack(lines), rng.random((HELD_OUT, 2))


def gap(rng):
    X = np.mgrid[0:1:75j, 0:1:75j].reshape(2, -1).T
    hidden = np.hypot(*(X - 0.5).T) < 0.25
    return X[~hidden], rng.permutation(X[hidden])[:HELD_OUT]


# The signal, the noise's std, and where the training and the held-out rows lie
PROBLEMS = {
    "rough": (kernels.ExpKernel(0.1**2), 0.1, uniform(2)),
    "smooth": (kernels.ExpSquaredKernel(0.1**2), 0.1, uniform(2)),
    "quasi-periodic": (
        kernels.QuasiPeriodicKernel(2.0, np.log(0.01), 0.05**2),
        0.1,
        uniform(1),
    ),
    "eight columns": (kernels.Matern52Kernel(1.0), 0.1, uniform(8)),
    "boreholes": (
        kernels.ExpSquaredKernel([600.0**2, 600.0**2, 60.0**2]),
        0.2,
        boreholes,
    ),
    "sites": (kernels.ExpSquaredKernel(0.25**2), 0.3, sites(0)),
    "clusters": (kernels.ExpSquaredKernel(0.25**2), 0.3, sites(1e-3)),
    "tracks": (kernels.Matern52Kernel(0.3**2), 0.2, tracks),
    "gap": (
        kernels.Matern32Kernel(0.3**2) + 0.3 * kernels.ExpKernel(0.03**2),
        0.1,
        gap,
    ),
}


def assess(kernel, X, Y, query, **settings):
    """Return the model, whether it warned, and the held-out means and stds."""
    gp = GaussianProcessRegressor(kernel, optimizer=None, random_state=0, **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gp.fit(X, Y)
    return gp, bool(caught), *gp.predict(query, True, include_noise=False)


def report(name, signal, noise, place):
    rng, kernel = np.random.default_rng(0), signal + kernels.WhiteKernel(noise**2)
    X, query = place(rng)
    prior = GaussianProcessRegressor(signal + kernels.WhiteKernel(1e-9))
    Y, truth = np.split(prior.sample_y(np.vstack([X, query]), DRAWS), [len(X)])
    Y = Y + noise * rng.standard_normal(Y.shape)
    exact, _, exact_mean, exact_std = assess(kernel, X, Y, query, solver="dense")
    for label, own in SETTINGS.items():
        gp, warned, mean, std = assess(kernel, X, Y, query, solver="vecchia", **own)
        lost = exact.log_marginal_likelihood() - gp.log_marginal_likelihood()
        shift = np.sqrt(np.mean(((mean - exact_mean) / exact_std) ** 2))
        error, least = (np.linalg.norm(each - truth) for each in (mean, exact_mean))
        print(
            f"| {name} | {label} | {gp.n_inducing_} | {lost / DRAWS:.1f} | {shift:.2f} "
            f"| {np.mean(std / exact_std) - 1:+.1%} | {error / least - 1:+.1%} "
            f"| {'yes' if warned else ''} |",
            flush=True,
        )


if __name__ == "__main__":
    print("| Problem | Settings | Rank | Divergence | Mean | Std | RMSE | Warns |")
    print("|---|---|--:|--:|--:|--:|--:|---|")
    for name in sys.argv[1:] or PROBLEMS:
        report(name, *PROBLEMS[name])
