"""
Compare kernels
===============

Rank kernels by their evidence, and see how the best two extrapolate.
"""

import matplotlib.pyplot as plt
import numpy as np

from skgeorge import GaussianProcessRegressor, compare_kernels, kernels
from skgeorge.plot import PosteriorDisplay

# A cycle that is not a sine, on a slow drift.
rng = np.random.default_rng(0)
X = rng.uniform(0, 12, (90, 1))
phase, yerr = 2 * np.pi * X[:, 0] / 2.5, 0.15
y = np.exp(np.sin(phase)) + np.sin(X[:, 0] / 3) + rng.normal(0, yerr, 90)

cycle = 1.0 * kernels.ExpSine2Kernel(gamma=1.0, log_period=np.log(2.4))
candidates = {
    "rough": 1.0 * kernels.ExpKernel(),
    "smooth": 1.0 * kernels.ExpSquaredKernel(0.3),
    "cycle": cycle + kernels.WhiteKernel(0.1),
    "cycle and drift": cycle + 1.0 * kernels.Matern52Kernel(25.0),
}
settings = GaussianProcessRegressor(mean="constant")
table = compare_kernels(candidates, X, y, yerr=yerr, estimator=settings)

print(f"{'kernel':<16}{'evidence':>10}{'BIC':>10}{'leave-one-out':>15}")
columns = ("name", "log_marginal_likelihood", "bic", "loo_log_density")
for name, evidence, bic, left_out in zip(*(table[column] for column in columns)):
    print(f"{name:<16}{evidence:>10.1f}{bic:>10.1f}{left_out:>15.1f}")

figure, axes = plt.subplots(2, figsize=(8, 5), sharex=True, layout="constrained")
for ax, name, gp in zip(axes, table["name"], table["estimator"]):
    PosteriorDisplay.from_estimator(gp, limits=(0, 20), ax=ax)
    ax.set_title(name)
figure.savefig("choose_kernel.png", dpi=120)
print("Saved choose_kernel.png")
