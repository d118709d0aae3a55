"""How often one call lands on the best optimum: python tests/benchmarks/landing.py

Each kernel starts from its defaults, on real data in three sets of units. The best
known optimum is the best of those fits, of 30 restarts, and of starts at a known cycle.
"""

import argparse
import json
import re
import warnings
from pathlib import Path

import numpy as np
import real_data
from joblib import Parallel, delayed

from skgeorge import GaussianProcessRegressor, kernels

NEAR = 3.0  # in log likelihood
DAYS, Y_UNIT = 365.25, 1e-3  # the second set of units; a table's columns vary too
SHAPES = {
    "Matern-3/2": kernels.Matern32Kernel,
    "Matern-5/2": kernels.Matern52Kernel,
    "ExpSquared": kernels.ExpSquaredKernel,
    "RationalQuadratic": lambda metric: kernels.RationalQuadraticKernel(metric=metric),
}
CYCLES = {
    "SHO": lambda period=1.0, n=0: kernels.SHOKernel(np.log(period), n),
    "QuasiPeriodic": lambda period=1.0, n=0: kernels.QuasiPeriodicKernel(
        1.0, np.log(period), (period * np.exp(n)) ** 2
    ),
    "ExpSine2": lambda period=1.0, n=0: kernels.ExpSine2Kernel(1.0 + n, np.log(period)),
}


def fit(kernel, X, y, **settings):
    """Return the likelihood that a fit reaches, and what it warned of."""
    gp = GaussianProcessRegressor(kernel, mean="constant", **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gp.fit(X, y)
    return gp.log_marginal_likelihood_value_, [str(each.message) for each in caught]


def assess(name, kind, best):
    X, y = real_data.load(name)
    d = X.shape[1]
    shape = CYCLES[kind]() if kind in CYCLES else SHAPES[kind](np.ones(d))
    kernel = 1.0 * shape + kernels.WhiteKernel()
    value, said = fit(kernel, X * DAYS * 0.01 ** (np.arange(d) % 3), y * Y_UNIT)
    fits = [fit(kernel, X, y), (value + (len(y) - 1) * np.log(Y_UNIT), said)]
    value, said = fit(kernel, (X - X.mean(axis=0)) / X.std(axis=0), y / y.std())
    fits.append((value - (len(y) - 1) * np.log(y.std()), said))
    if best is None:
        best = fit(kernel, X, y, n_restarts_optimizer=30, random_state=0)[0]
        if kind in CYCLES and (cycle := real_data.SERIES[name][1]):
            for n in (1, 3):
                guess = y.var() * CYCLES[kind](cycle, n) + kernels.WhiteKernel(
                    y.var() / 20
                )
                best = max(best, fit(guess, X, y)[0])
    return name, kind, max(best, *(value for value, _ in fits)), fits


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--known", type=Path, help="a file that keeps the best optima")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", default="", help="a pattern for data and kernel")
    path, n_jobs, only = vars(parser.parse_args()).values()
    known = json.loads(path.read_text()) if path and path.exists() else {}
    problems = [(name, kind) for name in real_data.SERIES for kind in SHAPES | CYCLES]
    problems += [(name, kind) for name in real_data.TABLES for kind in SHAPES]
    problems = [each for each in problems if re.search(only, ", ".join(each))]
    results = Parallel(n_jobs)(
        delayed(assess)(name, kind, known.get(f"{name}, {kind}"))
        for name, kind in problems
    )
    tally = []
    for name, kind, best, fits in results:
        known[f"{name}, {kind}"] = best
        for units, (value, said) in zip(("natural", "other", "standard"), fits):
            tally.append((best - value <= NEAR, bool(said)))
            if said or not tally[-1][0]:
                words = "; ".join(message[:70] for message in said)
                print(f"{name}, {kind}, {units} units: {value - best:.1f} {words}")
    good, warned = np.array(tally).T
    print(
        f"{len(good)} fits: {good.mean():.1%} within {NEAR:g} of the best known; "
        f"{warned[good].mean():.1%} of those warned, and {warned[~good].sum()} of the "
        f"other {(~good).sum()}."
    )
    if path:
        path.write_text(json.dumps(known))


if __name__ == "__main__":
    main()
