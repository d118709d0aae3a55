"""
Search over a Pipeline
======================

Search over a Pipeline's preprocessing and kernel, with an error bar on each row.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline

from skgeorge import GaussianProcessRegressor
from skgeorge.kernels import ExpKernel, ExpSquaredKernel, WhiteKernel

# Twenty noisy sensors watch three hidden quantities, on which y depends.
rng = np.random.default_rng(0)
hidden = rng.uniform(-2, 2, (240, 3))
X = hidden @ rng.normal(size=(3, 20)) + 0.05 * rng.normal(size=(240, 20))
yerr = rng.uniform(0.1, 0.4, 240)
y = np.sin(2 * hidden[:, 0]) + hidden[:, 1] * hidden[:, 2] + rng.normal(0, yerr)
X_train, X_test, y_train, y_test, yerr_train, yerr_test = train_test_split(
    X, y, yerr, random_state=0
)

# Cross-validation chooses what the likelihood cannot; each fit still tunes its kernel.
pipeline = Pipeline(
    [("pca", PCA(whiten=True)), ("gp", GaussianProcessRegressor(mean="constant"))]
)
noise = WhiteKernel(0.1)
grid = {
    "pca__n_components": [2, 3, 6],
    "gp__kernel": [1.0 * ExpKernel() + noise, 1.0 * ExpSquaredKernel() + noise],
}
search = GridSearchCV(pipeline, grid, cv=3)
search.fit(X_train, y_train, gp__yerr=yerr_train)  # each fold gets its rows' errors

results = search.cv_results_
for settings, score in zip(results["params"], results["mean_test_score"]):
    name = type(settings["gp__kernel"].k1.k2).__name__
    print(f"{settings['pca__n_components']} components, {name:<16}  R2 = {score:.3f}")

best = search.best_estimator_
mean, std = best.predict(X_test, return_std=True)
inside = np.abs(y_test - mean) < 1.96 * np.hypot(std, yerr_test)
print(f"Fitted kernel: {best['gp'].kernel_}")
print(f"Held-out R2: {best.score(X_test, y_test):.3f}")
print(f"Held-out rows inside their 95% interval: {inside.mean():.0%}")

figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
ax.errorbar(y_test, mean, 1.96 * np.hypot(std, yerr_test), fmt=".", elinewidth=0.6)
ax.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
ax.set(xlabel="held-out y", ylabel="prediction, with its 95% interval")
figure.savefig("pipeline_search.png", dpi=120)
print("Saved pipeline_search.png")
