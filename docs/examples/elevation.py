"""
Krige an elevation map
======================

Krige a real elevation map from a random half of its cells.

The map is the Jacksboro fault in Tennessee, from matplotlib's sample data.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

from skgeorge import GaussianProcessRegressor

elevation = get_sample_data("jacksboro_fault_dem.npz")["elevation"]
X = np.indices(elevation.shape).reshape(2, -1).T
y = elevation.ravel()
known = np.random.default_rng(0).permutation(len(y)) < len(y) // 2

gp = GaussianProcessRegressor("auto", solver="vecchia", n_neighbors=15, random_state=0)
gp.fit(X[known], y[known])
mean, std = gp.predict(X, return_std=True)

errors = (y - mean)[~known]
rmse, lengths = np.sqrt(np.mean(errors**2)), np.sqrt(gp.kernel_.k1.k2.metric)
print(f"Fitted to {known.sum():,} cells; length scales {lengths.round(1)} cells")
print(f"Held-out RMSE: {rmse:.2f} m, on a map whose std is {y.std():.0f} m")
print(f"Inside the 95% band: {np.mean(np.abs(errors) < 1.96 * std[~known]):.1%}")

figure, axes = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
corner = np.s_[:70, :82]  # the std changes from cell to cell, so look closely
panels = {
    "Mean (m)": (mean.reshape(elevation.shape), "terrain"),
    "Std (m), top left corner": (std.reshape(elevation.shape)[corner], "magma"),
}
for ax, (title, (image, colours)) in zip(axes, panels.items()):
    figure.colorbar(ax.imshow(image, cmap=colours), ax=ax)
    ax.set(title=title, xlabel="column", ylabel="row")
figure.savefig("elevation.png", dpi=120)
print("Saved elevation.png")
