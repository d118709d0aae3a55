"""How well kernel="search" predicts: python tests/benchmarks/structure.py

The kernels "by hand" are recipes that were fixed before the search was tried.
"""

import argparse
import re
import time
import warnings
from collections import Counter

import numpy as np
import real_data
import small
from sklearn.model_selection import KFold

from skgeorge import GaussianProcessRegressor, kernels


def held_out(kernel, X, y, known, **settings):
    """Return the RMSE, the 95% band's coverage, the log density, the time, the form."""
    gp = GaussianProcessRegressor(kernel, mean="constant", random_state=0, **settings)
    began = time.process_time()
    gp.fit(X[known], y[known])
    seconds = time.process_time() - began
    mean, std = gp.predict(X[~known], return_std=True)
    z = (y[~known] - mean) / std
    scores = np.sqrt(np.mean((z * std) ** 2)), np.mean(abs(z) < 1.96)
    density = np.mean(-(z**2) / 2 - np.log(std * np.sqrt(2 * np.pi)))
    return (
        *scores,
        density,
        seconds,
        getattr(gp, "candidates_", {"name": [""]})["name"][0],
    )


def split(name):
    """Return X, y, the rows to fit and the settings: a forecast, a map or a table."""
    if any(name in names for names in real_data.MAPS.values()):
        return *real_data.clouded(name), {"solver": "vecchia"}
    X, y = real_data.load(name)
    if any(name in names for names in real_data.TABLES.values()):
        return X, y, np.random.default_rng(0).permutation(len(y)) % 4 > 0, {}
    return X, y, np.arange(len(y)) < len(y) * 4 // 5, {}


def report(name, results):
    cells = "".join(f"{rmse:10.4g}{covered:7.1%}" for rmse, covered, *_ in results)
    cost = results[-1][3] / results[0][3]
    print(f"{name:<24}{cells} {cost:4.1f}x: {results[-1][4]}", flush=True)


def seasonal_recipe(t, y, cycle):
    """A line, a slow trend, a drifting cycle of the known period, and short memory."""
    span, size = np.ptp(t), y.var()
    kernel = kernels.LinearKernel(np.log(span**2 / size), offset=t.mean())
    kernel += size * kernels.ExpSquaredKernel(span**2 / 4)
    if cycle:
        kernel += (
            size / 4 * kernels.QuasiPeriodicKernel(2.0, np.log(cycle), span**2 / 4)
        )
    kernel += size / 30 * kernels.Matern32Kernel((3 * span / len(t)) ** 2)
    return kernel + kernels.WhiteKernel(size / 100)


def series(half, wanted):
    """The last fifth held out. RMSE and coverage: auto, by hand, search."""
    rows = []
    for name in filter(wanted, cycles := real_data.SERIES[half]):
        X, y = real_data.load(name)
        known = np.arange(len(y)) < len(y) * 4 // 5
        recipe = seasonal_recipe(X[known, 0], y[known], cycles[name][1])
        results = [held_out(k, X, y, known) for k in ("auto", recipe, "search")]
        report(name, results)
        rows.append([(np.log(x[0] / results[1][0]), x[1]) for x in results])
    for name, (log, covered) in zip(("auto", "by hand", "search"), np.mean(rows, 0)):
        print(
            f"{name}: {np.exp(log):.2f} times the RMSE by hand; {covered:.0%} covered"
        )


def maps(half, wanted):
    """Holes held out. RMSE, coverage: auto, Exp, Matern-3/2, two scales, search."""
    for name in filter(wanted, real_data.MAPS[half]):
        X, y, known = real_data.clouded(name)
        size, lengths = y.var(), X.var(axis=0)
        recipes = [
            size * kernels.ExpKernel(lengths),
            size * kernels.Matern32Kernel(lengths / 10),
            size * kernels.Matern32Kernel(lengths)
            + size / 10 * kernels.Matern32Kernel(lengths / 300),
        ]
        rivals = [
            "auto",
            *(k + kernels.WhiteKernel(size / 1e3) for k in recipes),
            "search",
        ]
        report(name, [held_out(k, X, y, known, solver="vecchia") for k in rivals])


def tables(half, wanted):
    """Four folds. The search's gain on auto in mean log density, its RMSE and time."""
    rows = []
    for name in filter(wanted, real_data.TABLES[half]):
        X, y = real_data.load(name)
        folds = KFold(4, shuffle=True, random_state=0).split(X)
        masks = [np.isin(np.arange(len(y)), train) for train, _ in folds]
        results = [[held_out(k, X, y, m) for m in masks] for k in ("auto", "search")]
        auto, search = (np.mean([x[:4] for x in each], axis=0) for each in results)
        gain, (error, cost) = search[2] - auto[2], (search / auto)[[0, 3]]
        rows.append((gain, error, cost))
        print(f"{name:<17}{gain:+7.3f} {error:5.2f} {cost:4.1f}x: {results[1][0][4]}")
    gains, errors, costs = np.transpose(rows)
    print(
        f"mean gain {gains.mean():+.3f}; {np.exp(np.log(errors).mean()):.3f} times the "
        f"RMSE; {np.median(costs):.1f} times as long, and at most {costs.max():.1f}"
    )


EXACT = {  # the columns, and a function on the unit cube
    "design": [(3 * (1 + i % 2), f) for i, f in enumerate(small.FUNCTIONS)],
    "held-out": [
        (2, lambda X: np.exp(-X[:, 0]) * np.sin(7 * X[:, 1]) + X.prod(axis=1)),
        (3, lambda X: np.sin(6 * X[:, 0]) * (1 + X[:, 2] ** 4) + np.sin(3 * X[:, 1])),
        (4, lambda X: (1 + X @ [0.9, 0.6, 0.4, 0.2]) ** -5),
        (5, lambda X: np.prod(1 / (0.5 + (X - 0.4) ** 2), axis=1)),
        (6, lambda X: np.cos(X @ np.linspace(0.5, 2, 6))),
        (4, lambda X: np.abs(X - 0.3).sum(axis=1)),
    ],
}


def exact(half, wanted):
    """Functions without noise. The search's RMSE over auto's."""
    for n in (30, 100, 300):
        ratios = []
        for seed, (d, function) in enumerate(EXACT[half]):
            X = np.random.default_rng(seed).uniform(size=(n + 500, d))
            data = X, function(X), np.arange(len(X)) < n
            ratios.append(held_out("search", *data)[0] / held_out("auto", *data)[0])
        mean = np.exp(np.log(ratios).mean())
        print(f"{n} rows: {mean:.2f} as a geometric mean of", *np.round(ratios, 2))


DRAWS = {  # the form to be found, among the words of the answer; columns; the kernel
    "^Matern52 . White": (1, kernels.WhiteKernel(1.0)),
    "^Exp . White": (1, kernels.ExpKernel(1.0)),
    "^Matern32 . White": (1, kernels.Matern32Kernel(0.25)),
    "^ExpSquared . White": (1, kernels.ExpSquaredKernel(0.25)),
    r"^(Exp\w*|Matern..) . (Exp\w*|Matern..) . White": (
        1,
        kernels.ExpSquaredKernel(1.0) + 0.1 * kernels.ExpSquaredKernel(0.005),
    ),
    "^Linear . White": (1, kernels.LinearKernel(offset=5)),
    "^ExpSine2 . White": (1, kernels.ExpSine2Kernel(2.0, -0.1)),
    "^QuasiPeriodic . White": (1, kernels.QuasiPeriodicKernel(2.0, -0.35, 4.0)),
    "^SHO . White": (1, kernels.SHOKernel(-0.35, 2.0)),
    r"^Changepoint\S* \S* . White": (
        1,
        kernels.ChangepointKernel(
            1.0 * kernels.Matern52Kernel(2.0), 1.0 * kernels.Matern52Kernel(0.02), 5, -3
        ),
    ),
    r"^rotated \w* . White": (2, kernels.Matern52Kernel([[5.0, 4.0], [4.0, 5.0]])),
}


def draws(half, wanted):
    """Ten seeds of 300 rows from a known kernel, with noise of 0.1. The times found."""
    first = 100 if half == "design" else 200
    for form in filter(wanted, DRAWS):
        (d, kernel), found = DRAWS[form], Counter()
        for rng in map(np.random.default_rng, first + np.arange(10)):
            X = rng.uniform(0, 10, (300, d))
            y = np.linalg.cholesky(kernel(X) + 0.01 * np.eye(300)) @ rng.normal(
                size=300
            )
            name = GaussianProcessRegressor("search").fit(X, y).candidates_["name"][0]
            found["right" if re.search(form, name) else name] += 1
        print(f"{form}: {dict(found)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {part.__name__: part for part in (series, maps, tables, exact, draws)}
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--half", choices=real_data.HALVES, default="design")
    parser.add_argument("--only", default="", help="a pattern for the data's names")
    options = parser.parse_args()
    for part in map(parts.get, options.parts):
        print(f"\n{part.__doc__}")
        part(options.half, re.compile(options.only).search)
