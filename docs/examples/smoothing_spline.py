"""
A smoothing spline
==================

Fit a cubic smoothing spline with a band, and let the likelihood set its penalty.
"""

import numpy as np
from scipy.interpolate import make_smoothing_spline

from skgeorge import GaussianProcessRegressor
from skgeorge.kernels import SplineKernel, WhiteKernel
from skgeorge.plot import PosteriorDisplay

rng = np.random.default_rng(0)
x = np.sort(rng.uniform(0, 10, 120))
y = np.sin(x) * np.exp(-x / 8) + 0.1 * x + rng.normal(0, 0.15, 120)

# The kernel is the penalty on curvature, and the mean is the line that it leaves free.
kernel = 1.0 * SplineKernel() + WhiteKernel(0.1)
gp = GaussianProcessRegressor(kernel, mean="linear").fit(x[:, None], y)

amplitude, noise = np.exp(gp.kernel_.theta)
spline = make_smoothing_spline(x, y, lam=noise / amplitude)
difference = np.abs(gp.predict(x[:, None]) - spline(x)).max()
print(f"Noise std: {np.sqrt(noise):.3f}; penalty: {noise / amplitude:.3g}")
print(f"Largest difference from SciPy's spline with that penalty: {difference:.0e}")

display = PosteriorDisplay.from_estimator(gp, limits=(-1, 11), include_noise=False)
display.ax_.plot(x, spline(x), "C1--", zorder=3, label="SciPy")
display.ax_.legend()
display.figure_.savefig("smoothing_spline.png", dpi=120)
print("Saved smoothing_spline.png")
