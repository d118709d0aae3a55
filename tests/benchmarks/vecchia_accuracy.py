"""Print the manual's table of the Vecchia solver's accuracy against the dense solver.

Run it as: python tests/benchmarks/vecchia_accuracy.py
"""

import numpy as np

from skgeorge import GaussianProcessRegressor, kernels

N, HELD_OUT = 5000, 1000
NEIGHBORS = (10, 30, 60, 120)
NOISE = kernels.WhiteKernel(0.1**2)

# The kernel, and the columns of the unit cube that the rows fill
PROBLEMS = {
    "rough": (kernels.ExpKernel(0.1**2), 2),
    "smooth": (kernels.ExpSquaredKernel(0.1**2), 2),
    "quasi-periodic": (kernels.QuasiPeriodicKernel(2.0, np.log(0.01), 0.05**2), 1),
    "eight columns": (kernels.Matern52Kernel(1.0), 8),
}


def assess(kernel, X, y, **settings):
    """Return the log likelihood of zeros, and the held-out means and variances."""
    gp = GaussianProcessRegressor(kernel, optimizer=None, random_state=0, **settings)
    of_zeros = gp.fit(X[:N], np.zeros(N)).log_marginal_likelihood_value_
    mean, std = gp.fit(X[:N], y[:N]).predict(X[N:], True, include_noise=False)
    return of_zeros, mean, std


def report(name, signal, n_columns):
    kernel = signal + NOISE
    X = np.random.default_rng(0).random((N + HELD_OUT, n_columns))
    y = GaussianProcessRegressor(kernel).sample_y(X)[:, 0]
    exact, exact_mean, exact_std = assess(kernel, X, y, solver="dense")
    for m in NEIGHBORS:
        of_zeros, mean, std = assess(kernel, X, y, solver="vecchia", n_neighbors=m)
        # Each conditional is exact, so the divergence's trace term is zero.
        divergence = float(f"{exact - of_zeros:.3g}")
        shift = np.sqrt(np.mean(((mean - exact_mean) / exact_std) ** 2))
        widening = np.mean(std / exact_std) - 1
        error, least = (np.std(each - y[N:]) for each in (mean, exact_mean))
        print(
            f"| {name} | {m} | {divergence:g} | {shift:.2g} | {widening:+.1%} "
            f"| {error / least - 1:+.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    print("| Kernel | `n_neighbors` | Divergence | Mean | Std | RMSE |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, problem in PROBLEMS.items():
        report(name, *problem)
