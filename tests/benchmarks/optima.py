"""How often one call finds the best optimum: python tests/benchmarks/optima.py

Each kernel starts from its defaults, on real data in three sets of units. The best
known optimum is the best of those fits, of 20 restarts, and of starts at a known cycle.
"""

import argparse
import json
import re
import time
import warnings
from pathlib import Path

import numpy as np
import real_data
from joblib import Parallel, delayed

from skgeorge import GaussianProcessRegressor, kernels

NEAR = 3.0  # in log likelihood
MOST_ROWS = 300
UNITS = ("natural", "other", "standard")
DAYS, Y_UNIT = 365.25, 1e-3  # the other units; a table's columns vary too
SHAPES = {
    "Matern32": kernels.Matern32Kernel,
    "Matern52": kernels.Matern52Kernel,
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
SUMS = (
    "QuasiPeriodic + Matern52",
    "RationalQuadratic + Matern32",
    "ExpSquared + SHO",
    "ExpSquared + ExpSine2 + Matern32",
)


def group(kind):
    return "sums" if "+" in kind else "cycles" if kind in CYCLES else "shapes"


def fit(kernel, X, y, **settings):
    """Return the likelihood that a fit reaches, and what it warned of."""
    gp = GaussianProcessRegressor(kernel, mean="constant", **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gp.fit(X, y)
    return gp.log_marginal_likelihood_value_, [str(each.message) for each in caught]


def informed(terms, X, y, cycle):
    """Yield starts with the known cycle, beside ever shorter lengths."""
    for n in (1, 3):
        lengths = iter([np.ptp(X) / n**2, cycle / 2])
        shapes = (
            CYCLES[x](cycle, n) if x in CYCLES else SHAPES[x](next(lengths) ** 2)
            for x in terms
        )
        yield sum(y.var() * x for x in shapes) + kernels.WhiteKernel(y.var() / 20)


def problems(half):
    series, tables = real_data.SERIES[half], real_data.TABLES[half]
    found = [(name, kind) for name in series for kind in (*SHAPES, *CYCLES, *SUMS)]
    return found + [(name, kind) for name in tables for kind in SHAPES]


def load(name, kind):
    """Return the kernel at its default start, X and y."""
    X, y = (values[:MOST_ROWS] for values in real_data.load(name))
    ones, terms = np.ones(X.shape[1]), kind.split(" + ")
    shapes = (CYCLES[x]() if x in CYCLES else SHAPES[x](ones) for x in terms)
    return sum(1.0 * shape for shape in shapes) + kernels.WhiteKernel(), X, y


def fit_in(units, kernel, X, y):
    """Fit in other units, and give the likelihood in the natural ones."""
    rows, unit = {
        "natural": (X, 1.0),
        "other": (X * DAYS * 0.01 ** (np.arange(X.shape[1]) % 3), Y_UNIT),
        "standard": ((X - X.mean(axis=0)) / X.std(axis=0), 1 / y.std()),
    }[units]
    value, said = fit(kernel, rows, y * unit)
    return value + (len(y) - 1) * np.log(unit), said


def assess(half, name, kind, best):
    (kernel, X, y), terms = load(name, kind), kind.split(" + ")
    began = time.process_time()
    fits = [fit_in(units, kernel, X, y) for units in UNITS]
    seconds = time.process_time() - began
    if best is None:
        best = fit(kernel, X, y, n_restarts_optimizer=20, random_state=0)[0]
        if CYCLES.keys() & terms and (cycle := real_data.SERIES[half][name][1]):
            best = max(best, *(fit(k, X, y)[0] for k in informed(terms, X, y, cycle)))
    return name, kind, max(best, *(value for value, _ in fits)), fits, seconds


def report(results):
    tallies = {}
    for name, kind, best, fits, seconds in results:
        for units, (value, said) in zip(UNITS, fits):
            row = best - value <= NEAR, bool(said), seconds / len(UNITS)
            tallies.setdefault(group(kind), []).append(row)
            if said or not row[0]:
                words = "; ".join(message[:70] for message in said)
                print(f"{name}, {kind}, {units} units: {value - best:.1f} {words}")
    for label, rows in tallies.items():
        good, warned, seconds = np.array(rows).T
        shares = good.reshape(-1, len(UNITS)).mean(axis=0)
        print(
            f"{len(good)} fits of {label}: {good.mean():.1%} within {NEAR:g} of the "
            f"best known ({', '.join(f'{x:.1%}' for x in shares)} by units); "
            f"{warned[good > 0].mean():.1%} of those warned; {seconds.sum():.1f} s"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=real_data.HALVES, default="design")
    parser.add_argument("--known", type=Path, help="a file that keeps the best optima")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", default="", help="a pattern for data and kernel")
    half, path, n_jobs, only = vars(parser.parse_args()).values()
    known = json.loads(path.read_text()) if path and path.exists() else {}
    results = Parallel(n_jobs)(
        delayed(assess)(half, name, kind, known.get(f"{name}, {kind}"))
        for name, kind in problems(half)
        if re.search(only, f"{name}, {kind}")
    )
    report(results)
    if path:
        known |= {f"{name}, {kind}": best for name, kind, best, *_ in results}
        path.write_text(json.dumps(known))
    return results


if __name__ == "__main__":
    main()
