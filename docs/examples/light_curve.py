"""
A million points
================

Recover a star's period from a noisy, gappy light curve of a million points.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from skgeorge import GaussianProcessRegressor
from skgeorge.kernels import SHOKernel, WhiteKernel

PERIOD, QUALITY, AMPLITUDE = 2.7, 12.0, 1.0  # days, none, parts per thousand
START, CADENCE, N = 2_459_000.5, 2 / 1440, 1_000_000  # a Julian date, two minutes

# Simulate a damped oscillation that is driven by noise, with no help from skgeorge.
rng = np.random.default_rng(0)
days = CADENCE * np.arange(2 * N)
pole = np.exp(2 * np.pi * CADENCE / PERIOD * (1j - 0.5 / QUALITY))
signal = lfilter([1], np.poly([pole, pole.conjugate()]), rng.normal(size=len(days)))
signal *= AMPLITUDE / signal.std()

# The telescope misses four days in each fortnight, and a season in each year.
seen = np.flatnonzero((days % 13.7 < 9.7) & (days % 365.25 < 280))[:N]
t, yerr = START + days[seen], rng.uniform(2.0, 4.0, N)
jitter = 1.5  # noise that the error bars do not know of
flux = signal[seen] + np.hypot(yerr, jitter) * rng.normal(size=N)

kernel = 0.5 * SHOKernel(log_period=np.log(5.0), log_quality=0.0) + WhiteKernel(1.0)
gp = GaussianProcessRegressor(kernel).fit(t[:, None], flux, yerr=yerr)
variance, period, quality, noise = np.exp(gp.kernel_.theta)
print(f"Solver: {gp.solver_}, {N:,} points, {gp.n_iter_} iterations")
print(f"Period: {period:.3f} days (simulated with {PERIOD})")
print(f"Quality: {quality:.1f} ({QUALITY}), jitter: {noise**0.5:.2f} ({jitter})")
assert abs(period / PERIOD - 1) < 0.02

figure, (whole, close) = plt.subplots(2, figsize=(9, 6), layout="constrained")
whole.plot(t[::20] - START, flux[::20], ",", color="0.4")
whole.set(title=f"A million points (every 20th shown): period {period:.3f} days")

low, high = 1100, 1135
window = (low < days) & (days < high)
mean, std = gp.predict(START + days[window, None], True, include_noise=False)
inside = window[seen]
close.plot(t[inside] - START, flux[inside], ",", color="0.7", zorder=0)
close.fill_between(
    days[window], mean - 2 * std, mean + 2 * std, alpha=0.4, label="mean ± 2 std"
)
close.plot(days[window], signal[window], "C1", linewidth=1, label="simulated signal")
close.set(xlim=(low, high), ylim=(-4, 4), xlabel=f"Julian date − {START}")
close.legend(loc="upper right", ncols=2)
whole.axvspan(low, high, color="C0", alpha=0.4)
figure.supylabel("flux (parts per thousand)", fontsize="medium")
figure.savefig("light_curve.png", dpi=120)
print("Saved light_curve.png")
