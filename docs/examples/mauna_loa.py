"""Fit the weekly CO2 record at Mauna Loa before 1996, and forecast the later years."""

import matplotlib.pyplot as plt
import numpy as np

from skgeorge import GaussianProcessRegressor
from skgeorge.datasets import load_mauna_loa
from skgeorge.kernels import (
    ExpKernel,
    ExpSine2Kernel,
    ExpSquaredKernel,
    Matern32Kernel,
)

X, y = load_mauna_loa(return_X_y=True)
past = X[:, 0] < 1996
X_train, y_train = X[past], y[past]

trend = 66**2 * ExpSquaredKernel(67**2)
seasons = 2.4**2 * ExpSquaredKernel(90**2) * ExpSine2Kernel(2 / 1.3**2, 0.0)
irregular = 0.66**2 * Matern32Kernel(1.2**2)
weather = 0.3**2 * ExpKernel((1 / 52) ** 2)  # noise that lingers for a week
kernel = trend + seasons + irregular + weather

gp = GaussianProcessRegressor(kernel, mean=y_train.mean()).fit(X_train, y_train)
error = np.sqrt(np.mean((gp.predict(X[~past]) - y[~past]) ** 2))
print(f"Fitted {len(y_train):,} weekly readings with the {gp.solver_} solver")
print(f"Fitted kernel: {gp.kernel_}")
print(f"Log marginal likelihood: {gp.log_marginal_likelihood_value_:.2f}")
print(f"Held-out RMSE, 1996 to 2001: {error:.2f} ppm")

years = np.linspace(1985, 2012, 1000)
mean, std = gp.predict(years[:, None], return_std=True)
figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.fill_between(
    years, mean - 1.96 * std, mean + 1.96 * std, alpha=0.25, label="95% band"
)
ax.plot(years, mean, linewidth=1, label="mean")
ax.plot(X_train, y_train, "k.", markersize=2, label="fitted")
ax.plot(X[~past], y[~past], ".", color="C1", markersize=2, label="held out")
ax.set(xlim=(1985, 2012), ylim=(340, 395), xlabel="year", ylabel="CO2 (ppm)")
ax.legend()
figure.savefig("mauna_loa.png", dpi=120)
print("Saved mauna_loa.png")
