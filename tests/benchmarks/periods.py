"""How often a period is found: python tests/benchmarks/periods.py

There are 60 rows in 3,000 days, and the periods are drawn from 0.2 to 10 days.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import real_data
from joblib import Parallel, delayed
from sklearn.base import clone

from skgeorge import GaussianProcessRegressor, kernels

sys.path.append(str(Path(__file__).parents[1]))
from references.light_curves import SHAPES, has_period, light_curve

BOUNDS = np.log([0.2, 10])
KERNELS = {
    "bounded": 1.0 * kernels.ExpSine2Kernel(log_period_bounds=BOUNDS)
    + kernels.WhiteKernel(),
    "unbounded": 1.0 * kernels.ExpSine2Kernel() + kernels.WhiteKernel(),
    "search": "search",
}


def fitted(gp, data):
    with warnings.catch_warnings(action="ignore"):
        return clone(gp).fit(*data)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=real_data.HALVES, default="design")
    parser.add_argument("--count", type=int, default=10, help="of each kind of curve")
    half, count = vars(parser.parse_args()).values()
    for name, kernel in KERNELS.items():
        gp, shares = GaussianProcessRegressor(kernel, mean="constant"), {}
        for number, shape in enumerate(SHAPES):
            rng = np.random.default_rng([real_data.HALVES.index(half), number])
            periods = np.exp(rng.uniform(*BOUNDS, 2 * count))
            curves = [light_curve(shape, x, i % 2, rng) for i, x in enumerate(periods)]
            fits = Parallel(-1)(delayed(fitted)(gp, curve) for curve in curves)
            shares[shape] = np.mean(list(map(has_period, fits, periods)))
        cells = ", ".join(f"{shape} {share:.0%}" for shape, share in shares.items())
        print(f"{name}: {np.mean([*shares.values()]):.0%} right ({cells})", flush=True)
