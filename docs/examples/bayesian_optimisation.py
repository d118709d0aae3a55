"""
Bayesian optimisation
=====================

Minimise a costly function in few calls, by descending a lower confidence bound.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from skgeorge import GaussianProcessRegressor
from skgeorge.plot import PosteriorDisplay

BOX = np.array([(-5.0, 10.0), (0.0, 15.0)])
DARING = 2.0  # how many standard deviations below the mean to hope for


def branin(X):
    """A standard test function, whose three minima have the value 5 / (4 pi)."""
    a, b = X.T
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def propose(gp, rng):
    """Return the row at which the lower confidence bound is least."""

    def bound(X):
        mean, std = gp.predict(X, return_std=True)
        return mean - DARING * std

    def with_gradient(x):
        mean_slope, std_slope = gp.predict_gradient(x[None], return_std=True)
        return bound(x[None])[0], (mean_slope - DARING * std_slope)[0]

    candidates = rng.uniform(*BOX.T, size=(1000, 2))
    start = candidates[bound(candidates).argmin()]
    return minimize(with_gradient, start, jac=True, bounds=BOX).x[None]


rng = np.random.default_rng(0)
X = qmc.scale(qmc.LatinHypercube(2, seed=0).random(10), *BOX.T)
y = branin(X)
gp = GaussianProcessRegressor("auto", warm_start=True).fit(X, y)

for step in range(1, 26):
    new = propose(gp, rng)
    X, y = np.vstack([X, new]), np.append(y, branin(new))
    if step % 5:
        gp.partial_fit(X[-1:], y[-1:])  # quick: the hyperparameters stay
    else:
        gp.fit(X, y)
        print(f"After {len(y)} calls, the best value is {y.min():.4f}")
print(f"The true minimum is {5 / (4 * np.pi):.4f}")

display = PosteriorDisplay.from_estimator(gp, limits=BOX)
display.ax_[0].plot(*X[y.argmin()], "r*", markersize=12)
display.figure_.savefig("bayesian_optimisation.png", dpi=120)
print("Saved bayesian_optimisation.png")
