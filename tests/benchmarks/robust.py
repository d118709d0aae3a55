"""Outliers and skewed targets: python tests/benchmarks/robust.py

The cases at the end belong to run.py, and time a Student-t fit beside a normal one.
"""

import argparse
import itertools
import warnings
from functools import partial

import numpy as np
import optima
import real_data
from harness import Case
from joblib import Parallel, delayed
from scipy import special, stats
from sklearn.model_selection import KFold

from skgeorge import GaussianProcessRegressor, kernels

NOISE, N_SEEDS, MOST_ROWS = 0.1, 5, 400
BY_HAND = 1.0 * kernels.Matern52Kernel() + kernels.WhiteKernel()
FUNCTIONS = {  # the rows, the columns, and a function on the unit cube
    "design": {
        "sine": (300, 1, lambda X: np.sin(12 * X[:, 0])),
        "surface": (300, 2, lambda X: np.sin(4 * X[:, 0]) * np.cos(3 * X[:, 1])),
    },
    "held-out": {
        "chirp": (400, 1, lambda X: np.cos(20 * X[:, 0] ** 2) + X[:, 0]),
        "ridge": (300, 3, lambda X: np.tanh(4 * (X[:, 0] - X[:, 1])) + X[:, 2] ** 2),
    },
}


def spoiled(n, d, function, size, run=1, share=0.1, seed=0):
    """Return X, y, the function, and which rows are `size` stds of the noise off."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, d))
    X = X[X[:, 0].argsort()]
    firsts = 2 * run * rng.choice(n // run // 2, int(share * n / run), replace=False)
    shifts = np.zeros(n)
    shifts[firsts[:, None] + np.arange(run)] = rng.choice([-1, 1], (len(firsts), 1))
    y = function(X) + NOISE * (rng.normal(size=n) + size * shifts)
    return X, y, function(X), size * shifts != 0


def errors(kernel, X, y, f, is_bad):
    """Return the RMSE under Student-t noise, and that of a fit to the good rows."""
    warnings.simplefilter("ignore")
    robust = GaussianProcessRegressor(kernel, noise_distribution="student_t")
    normal = GaussianProcessRegressor(kernel)
    fits = robust.fit(X, y), normal.fit(X[~is_bad], y[~is_bad])
    return [np.sqrt(np.mean((gp.predict(X) - f) ** 2)) for gp in fits]


def outliers(half, parallel):
    """The RMSE over that without the outliers, for their size and the run's length."""
    kinds = [(0, 1), *itertools.product((5, 12, 30, 1e6), (1, 3))]
    print(" " * 8, *(f"{size:>6g}/{run}" for size, run in kinds))
    for name, problem in FUNCTIONS[half].items():
        ratios = []
        for size, run in kinds:
            draws = (spoiled(*problem, size, run, seed=i) for i in range(N_SEEDS))
            found = parallel(delayed(errors)("auto", *draw) for draw in draws)
            ratios.append(np.divide(*np.linalg.norm(found, axis=0)))
        print(f"{name:<8}", *(f"{x:8.2f}" for x in ratios), flush=True)


def table_errors(name, size):
    """Return the same two errors on held-out rows. `size` is in stds of y."""
    warnings.simplefilter("ignore")
    (X, y), rng, squares = real_data.load(name), np.random.default_rng(0), np.zeros(2)
    X, y = (x[np.random.default_rng(0).permutation(len(y))[:200]] for x in (X, y))
    for train, test in KFold(4).split(X):
        is_bad = rng.permutation(len(train)) < len(train) // 10 * (size > 0)
        shifts = is_bad * size * y.std() * rng.choice([-1, 1], len(train))
        robust = GaussianProcessRegressor("auto", noise_distribution="student_t")
        robust.fit(X[train], y[train] + shifts)
        normal = GaussianProcessRegressor("auto")
        normal.fit(X[train][~is_bad], y[train][~is_bad])
        squares += [
            np.sum((x.predict(X[test]) - y[test]) ** 2) for x in (robust, normal)
        ]
    return np.sqrt(squares)


def tables(half, parallel):
    """The same on real tables, in four folds: the geometric mean, and the worst."""
    for size in (0, 5, 30, 1e4):
        names = real_data.TABLES[half]
        found = parallel(delayed(table_errors)(name, size) for name in names)
        ratios = np.divide(*np.transpose(found))
        mean, worst = stats.gmean(ratios), list(names)[ratios.argmax()]
        print(
            f"{size:g} stds of y: {mean:.3f}; {ratios.max():.2f} on {worst}", flush=True
        )


def is_warned(name, spike):
    X, y = optima.load(name, "Matern52")[1:3]
    y = y + spike * y.std() * (np.arange(len(y)) == len(y) // 3)
    return any("gross outliers" in x for x in optima.fit("auto", X, y)[1])


def warning(half, parallel):
    """The real data on which "auto" names outliers."""
    names = [*real_data.SERIES[half], *real_data.TABLES[half]]
    for spike in (0, 10):
        found = np.array(parallel(delayed(is_warned)(name, spike) for name in names))
        others = np.array(names)[found != bool(spike)].tolist()
        print(f"a spike of {spike} stds: {found.sum()} of {len(names)}; {others}")


def scores(X, y, transform):
    """Return the held-out mean log density, and the 95% band's coverage."""
    warnings.simplefilter("ignore")
    densities, inside = [], []
    for train, test in KFold(4, shuffle=True, random_state=0).split(X):
        gp = GaussianProcessRegressor("auto", target_transform=transform)
        gp.fit(X[train], y[train])
        low, high = gp.predict_quantiles(X[test], [0.025, 0.975]).T
        inside += list((low < y[test]) & (y[test] < high))
        # The transformed y is normal, so two upper quantiles give its mean and std.
        power = gp.theta_[-1] if transform else 1.0
        bend = special.boxcox if transform else lambda x, _: x
        mean, up = bend(gp.predict_quantiles(X[test], special.ndtr([0, 1])).T, power)
        logs = stats.norm(mean, up - mean).logpdf(bend(y[test], power))
        densities += list(logs + (power - 1) * np.log(y[test]))
    return np.mean(densities), np.mean(inside)


def skewed(half, parallel):
    """Log density and coverage in four folds: as y is, and under Box-Cox."""
    data = {x: real_data.load(x) for x in real_data.SKEWED[half]}
    rows = []
    for name, (X, y) in data.items():
        some = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
        rows.append(
            parallel(delayed(scores)(X[some], y[some], x) for x in (None, "box-cox"))
        )
        print(
            f"{name:<14} skew {stats.skew(y):4.1f}", *np.round(rows[-1], 3), flush=True
        )
    (plain, bent), gains = np.mean(rows, axis=0), np.diff(rows, axis=1)[:, 0, 0]
    print(
        f"mean gain {bent[0] - plain[0]:.2f}, positive on {sum(gains > 0)} of",
        len(rows),
    )
    print(f"mean coverage {plain[1]:.1%} and {bent[1]:.1%}")


def fit(distribution, n, d, kernel, solver):
    """The normal fit gets no outliers, which would end its search early."""
    function = FUNCTIONS["design"]["sine" if d == 1 else "surface"][2]
    X, y, f, _ = spoiled(n, d, function, 30 * (distribution == "student_t"))
    gp = GaussianProcessRegressor(
        kernel, noise_distribution=distribution, solver=solver, random_state=0
    )
    return lambda: np.std(gp.fit(X, y).predict(X[:: n // 100]) - f[:: n // 100])


CASES = [
    Case(
        f"Student-t noise, {solver}, {n} x {d}",
        {x: partial(fit, x, n, d, kernel, solver) for x in ("normal", "student_t")},
        lambda a, b: b < 2 * a,
        True,
    )
    for n, d, kernel, solver in [
        (300, 2, "auto", "dense"),
        (1500, 2, "auto", "dense"),
        (20_000, 1, BY_HAND, "compressed"),
        (10_000, 2, "auto", "vecchia"),
        (100_000, 1, "auto", "state_space"),
        (1_000_000, 1, "auto", "state_space"),
    ]
]

if __name__ == "__main__":
    parts = {part.__name__: part for part in (outliers, tables, warning, skewed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=real_data.HALVES, default="design")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    with Parallel(options.jobs) as parallel:
        for part in map(parts.get, options.parts):
            print(f"\n{part.__doc__}")
            part(options.half, parallel)
