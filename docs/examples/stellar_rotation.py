"""
A star's rotation
=================

Recover a star's rotation period from a simulated light curve of 100,000 points.
"""

import matplotlib.pyplot as plt
import numpy as np

from skgeorge import GaussianProcessRegressor
from skgeorge.kernels import QuasiPeriodicKernel

PERIOD, ERROR = 11.3, 1.0  # days, and parts per thousand

# One exposure every two minutes or so, with a gap each month. Dark spots grow and fade,
# and dim the star while they face us.
rng = np.random.default_rng(0)
days = np.linspace(0, 150, 110_000)
days = days[days % 30 < 28][:100_000]
flux = rng.normal(0, ERROR, len(days))
for peak, longitude in zip(rng.uniform(-30, 180, 20), rng.uniform(0, 2 * np.pi, 20)):
    facing = np.exp(2 * (np.cos(2 * np.pi * days / PERIOD - longitude) - 1))
    flux -= 4 * facing * np.exp(-0.5 * ((days - peak) / 25) ** 2)

kernel = 4.0 * QuasiPeriodicKernel(gamma=1.0, log_period=np.log(10), metric=30.0**2)
gp = GaussianProcessRegressor(kernel, mean="constant")
gp.fit(days[:, None], flux, yerr=ERROR)
period = np.exp(gp.kernel_.k2.log_period)
print(f"Fitted {len(days):,} points with the {gp.solver_} solver: {gp.kernel_}")
print(f"Rotation period: {period:.2f} days, simulated with {PERIOD}")
assert abs(period / PERIOD - 1) < 0.01

new = np.linspace(0, 170, 600)
mean, std = gp.predict(new[:, None], return_std=True)
figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.plot(days, flux, ",", color="0.7")
ax.fill_between(new, mean - 1.96 * std, mean + 1.96 * std, alpha=0.3, zorder=2)
ax.plot(new, mean, linewidth=1)
ax.set(xlabel="day", ylabel="flux (ppt)")
figure.savefig("stellar_rotation.png", dpi=120)
print("Saved stellar_rotation.png")
