"""
Forecast CO2 at Mauna Loa
=========================

Fit the weekly record before 1996, and forecast the six years that follow.
"""

import matplotlib.pyplot as plt
import numpy as np

from skgeorge import GaussianProcessForecaster
from skgeorge.datasets import load_mauna_loa

X, y = load_mauna_loa(return_X_y=True)
past = X[:, 0] < 1996
forecaster = GaussianProcessForecaster().fit(X[past], y[past])

years, future = X[~past, 0], y[~past]
mean = forecaster.predict(X[~past])
low, high = forecaster.predict_quantiles(X[~past], [0.025, 0.975]).T
covered = np.mean((low < future) & (future < high))
print(f"Fitted {past.sum():,} readings; the period is {forecaster.periods_[0]:g} year")
print(f"Held-out RMSE in ppm: {np.sqrt(np.mean((mean - future) ** 2)):.2f}")
print(f"Held-out readings inside the 95% band: {covered:.1%}")

figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
ax.fill_between(years, low, high, alpha=0.25, label="95% band")
ax.plot(years, mean, linewidth=1, label="forecast")
ax.plot(X[past], y[past], "k.", markersize=2, label="fitted")
ax.plot(years, future, ".", color="C1", markersize=2, label="held out")
ax.set(xlim=(1986, 2002), ylim=(342, 378), xlabel="year", ylabel="CO2 (ppm)")
ax.legend(loc="upper left")
figure.savefig("mauna_loa.png", dpi=120)
print("Saved mauna_loa.png")
