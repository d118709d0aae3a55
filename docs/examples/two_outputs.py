"""
Two correlated sensors
======================

Fill a month's gap in one sensor's record from another that it is correlated with.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skgeorge import GaussianProcessRegressor, kernels

# A simulated lake: its oxygen falls as it warms. Both are departures from the normal.
rng = np.random.default_rng(1)
days = pd.date_range("2024-03-01", periods=150)
weather = kernels.Matern32Kernel(6.0**2)(np.arange(len(days)))
shared, own = rng.multivariate_normal(np.zeros(len(days)), weather, 2)
readings = pd.DataFrame(
    {
        "day": days,
        "temperature": 3 * shared + 0.3 * rng.normal(size=len(days)),
        "oxygen": -0.5 * shared + 0.12 * own + 0.05 * rng.normal(size=len(days)),
    }
).melt("day", var_name="sensor")
X, y = readings[["day", "sensor"]], readings.value
is_oxygen = X.sensor == "oxygen"
is_lost = is_oxygen & (X.day.dt.month == 5)

sensors = ["temperature", "oxygen"]
outputs = kernels.CoregionKernel(sensors, axes="sensor")
noises = kernels.CoregionKernel(sensors, rank=0, axes="sensor")
white = kernels.WhiteKernel(noise_level_bounds="fixed")
kernel = kernels.Matern32Kernel(axes="day") * outputs + white * noises
joint = GaussianProcessRegressor(kernel).fit(X[~is_lost], y[~is_lost])
B = joint.kernel_.k1.k2.to_matrix()
print(f"The sensors' correlation is {B[0, 1] / np.sqrt(B[0, 0] * B[1, 1]):.2f}")

kept = is_oxygen & ~is_lost
kernel = 1.0 * kernels.Matern32Kernel(axes="day") + kernels.WhiteKernel()
alone = GaussianProcessRegressor(kernel).fit(X[kept], y[kept])

figure, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
for name, gp in {"oxygen alone": alone, "with temperature": joint}.items():
    error = np.sqrt(np.mean((gp.predict(X[is_lost]) - y[is_lost]) ** 2))
    print(f"RMSE in the gap, {name}: {error:.3f} mg/l")
    mean, std = gp.predict(X[is_oxygen], return_std=True)
    ax.plot(days, mean, label=name)
    ax.fill_between(days, mean - 1.96 * std, mean + 1.96 * std, alpha=0.2)
ax.plot(X.day[kept], y[kept], "k.", label="readings")
ax.plot(X.day[is_lost], y[is_lost], "kx", label="held out")
ax.set_ylabel("oxygen, mg/l above normal")
ax.legend()
figure.savefig("two_outputs.png", dpi=120)
print("Saved two_outputs.png")
