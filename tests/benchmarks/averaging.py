"""How well averaged() holds: python tests/benchmarks/averaging.py"""

import argparse
import warnings

import emcee
import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge.modeling import Model

N_SIMULATIONS = 200


class Growth(Model):
    parameter_names = ("size", "rate")

    def get_value(self, x):
        return self.size * np.exp(self.rate * x)


class Saturation(Model):
    parameter_names = ("top", "time", "floor")

    def get_value(self, x):
        return self.floor - self.top * np.expm1(-x / self.time)


def curve(truth, start, rng):
    """Thirty noisy rows on [0, 5], and a forecast to 8."""
    x = np.r_[np.sort(rng.uniform(0, 5, 30)), np.linspace(5.5, 8, 6)]
    kernel = 0.04 * kernels.Matern32Kernel(0.25) + kernels.WhiteKernel(0.04)
    y = truth.get_value(x) + rng.multivariate_normal(0 * x, kernel(x))
    gp = GaussianProcessRegressor(kernel, mean=start)
    return gp.fit(x[:30, None], y[:30]), x[30:, None], y[30:]


def stations(truth, kernel, d, rng):
    """Twelve stations, and twenty other places."""
    X = rng.uniform(size=(32, d))
    y = 5 + rng.multivariate_normal(np.zeros(32), truth(X))
    gp = GaussianProcessRegressor(kernel, mean="constant")
    return gp.fit(X[:12], y[:12]), X[12:], y[12:]


SMOOTH = 1.0 * kernels.Matern52Kernel(0.1) + kernels.WhiteKernel(0.02)
ROUGH = 1.0 * kernels.ExpKernel(0.2) + kernels.WhiteKernel(0.1)
PROBLEMS = {
    "design": {
        "growth": lambda rng: curve(Growth(1, 0.4), Growth(1, 0.3), rng),
        "kriging, auto": lambda rng: stations(SMOOTH, "auto", 2, rng),
        "kriging, by hand": lambda rng: stations(SMOOTH, SMOOTH, 2, rng),
    },
    "held-out": {
        "saturation": lambda rng: curve(
            Saturation(8, 4, 1), Saturation(5, 3, 0, bounds={"time": (0.1, 50)}), rng
        ),
        "rough field, auto": lambda rng: stations(ROUGH, "auto", 2, rng),
        "three columns, by hand": lambda rng: stations(
            SMOOTH, 1.0 * kernels.ExpSquaredKernel([0.1] * 3) + ROUGH.k2, 3, rng
        ),
    },
}


def covered(problem, seed):
    warnings.simplefilter("ignore")
    gp, X, y = problem(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        averaged = gp.averaged()
    bands = (x.predict_quantiles(X, [0.025, 0.975]).T for x in (gp, averaged))
    return [*(np.mean((low < y) & (y < high)) for low, high in bands), len(caught)]


def coverage(half):
    """The 95% band's coverage, at the best fit and averaged; the share of warnings."""
    for name, problem in PROBLEMS[half].items():
        found = Parallel(-1)(delayed(covered)(problem, i) for i in range(N_SIMULATIONS))
        print(f"{name:<24}", *(f"{x:6.1%}" for x in np.mean(found, axis=0)), flush=True)


def against_emcee(half):
    """Over ten seeds: the error of the mean in stds, and the ratio of the stds."""
    for name, problem in PROBLEMS[half].items():
        gp, X, _ = problem(rng := np.random.default_rng(0))
        if gp.kernel != "auto":  # emcee needs a proper posterior
            names = gp.theta_names_[: gp.kernel.n_dims]
            priors = {x: stats.norm(at, 1.5) for x, at in zip(names, gp.kernel.theta)}
            gp.set_params(priors=priors).fit(gp.X_train_, gp.y_train_)
        sampler = emcee.EnsembleSampler(24, len(gp.theta_), gp.log_posterior)
        sampler.random_state = np.random.RandomState(0).get_state()
        sampler.run_mcmc(gp.theta_ + 1e-3 * rng.normal(size=(24, len(gp.theta_))), 4000)
        chain = sampler.get_chain(discard=1000, thin=40, flat=True)
        mean, std = gp.averaged(chain).predict(X, return_std=True)
        for count in (32, 256):
            fits = (gp.averaged(n_draws=count, random_state=i) for i in range(10))
            means, stds = np.stack([x.predict(X, True) for x in fits], axis=1)
            ratios, error = (stds / std).mean(axis=1), abs(means - mean) / std
            print(
                f"{name:<24}{count:4} draws: {error.mean():.3f}; "
                f"{ratios.min():.2f} to {ratios.max():.2f}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {part.__name__: part for part in (coverage, against_emcee)}
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--half", choices=PROBLEMS, default="design")
    options = parser.parse_args()
    for part in map(parts.get, options.parts):
        print(f"\n{part.__doc__}")
        part(options.half)
