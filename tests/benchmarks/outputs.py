"""Gaps in one output, filled from another: python tests/benchmarks/outputs.py

A fifth of the first output is held out, at each of three places in turn.
"""

import warnings

import numpy as np
import pandas as pd
import real_data

from skgeorge import GaussianProcessRegressor, kernels

PAIRS = {  # the package, the item and two of its columns
    "front and rear seat casualties": ("datasets", "Seatbelts", "front", "rear"),
    "DAX and SMI": ("datasets", "EuStockMarkets", "DAX", "SMI"),
    "black and white pepper": ("AER", "PepperPrice", "black", "white"),
    "temperature and wind": ("datasets", "airquality", "Temp", "Wind"),
    "lakes Erie and Ontario": ("DAAG", "greatLakes", "Erie", "Ontario"),
    "interest and inflation": ("AER", "USMacroG", "tbill", "inflation"),
}
MOST_ROWS = 300


def errors(package, item, *columns):
    """Return the RMSE in the gaps, of the output's own model and of the joint one."""
    wide = real_data.frame(package, item)[list(columns)][:MOST_ROWS]
    long = wide.assign(t=range(len(wide))).melt("t", var_name="output").dropna()
    X, y, is_first = long[["t", "output"]], long.value, long.output == columns[0]
    shape, white = kernels.Matern32Kernel(axes="t"), kernels.WhiteKernel()
    joint = shape * kernels.CoregionKernel(columns, axes="output")
    joint += white * kernels.CoregionKernel(columns, 0, axes="output")
    misses = []
    for start in (0.15, 0.4, 0.65):
        gap = is_first & (X.t / len(wide)).between(start, start + 0.2)
        for kernel, rows in ((1.0 * shape + white, is_first & ~gap), (joint, ~gap)):
            centres = y[rows].groupby(X.output[rows]).mean()
            centred = y - X.output.map(centres)
            gp = GaussianProcessRegressor(kernel).fit(X[rows], centred[rows])
            misses.append(np.mean((gp.predict(X[gap]) - centred[gap]) ** 2))
    return np.sqrt(np.reshape(misses, (-1, 2)).mean(axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = {name: errors(*pair) for name, pair in PAIRS.items()}
    table = pd.DataFrame(table, index=["alone", "joint"]).T
    print(table.assign(ratio=table.joint / table.alone).round(2))
