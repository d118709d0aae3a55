"""
Measure a transit
=================

Measure a transit under correlated noise: first by summary(), then by emcee.
"""

import emcee
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skgeorge import GaussianProcessRegressor
from skgeorge.kernels import Matern32Kernel
from skgeorge.modeling import ConstantModel, Model


class Transit(Model):
    parameter_names = ("depth", "epoch", "width", "level")

    def get_value(self, t):
        shape = np.exp(-0.5 * ((t - self.epoch) / self.width) ** 2)
        return self.level - self.depth * shape


# A dip of 300 parts per million, on a star whose brightness wanders by 50.
START = 2_459_000.0  # a Julian date
truth = Transit(depth=3e-4, epoch=START + 4.2, width=0.1, level=1.0)
rng = np.random.default_rng(1)
t, yerr = START + np.sort(rng.uniform(0, 10, 400)), 2e-5
wander = np.linalg.cholesky(5e-5**2 * Matern32Kernel(0.5**2)(t)) @ rng.normal(size=400)
flux = truth.get_value(t) + wander + np.hypot(yerr, 3e-5) * rng.normal(size=400)

guess = Transit(1e-4, START + 4.3, 0.2, 1.0, bounds={"width": (0.01, 1)})
gp = GaussianProcessRegressor(
    1e-8 * Matern32Kernel(1.0), mean=guess, white_noise=ConstantModel(np.log(1e-9))
).fit(t[:, None], flux, yerr)
table = pd.DataFrame(gp.summary()).set_index("meaning")

# The same intervals, without taking the posterior to be normal.
walkers = gp.theta_ + 0.3 * table["std"].to_numpy() * rng.normal(size=(16, 7))
sampler = emcee.EnsembleSampler(16, len(gp.theta_), gp.log_posterior)
sampler.run_mcmc(walkers, 400)  # a real run needs thousands of steps
samples = sampler.get_chain(discard=100, flat=True)
table["emcee low"], table["emcee high"] = np.percentile(samples, [2.5, 97.5], axis=0)

show = "{:.10g}".format
print(table[["estimate", "low", "high"]].to_string(float_format=show), end="\n\n")
of_mean = table[table["name"].str.startswith("mean:")]
print(of_mean[["emcee low", "emcee high"]].to_string(float_format=show))
print(f"\nSimulated with {truth}")

figure, (curve, depths) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=(2, 1))
curve.plot(t - START, flux, ".", color="0.6")
curve.plot(t - START, gp.predict(t[:, None]), label="with the correlated noise")
curve.plot(t - START, gp.mean_.get_value(t), label="the transit alone")
curve.set(xlabel=f"Julian date − {START:.0f}", ylabel="flux")
curve.legend()
depth = table.loc["depth of the mean"]
depths.hist(1e6 * samples[:, gp.theta_names_.index("mean:depth")], 30, label="emcee")
depths.axvspan(1e6 * depth["low"], 1e6 * depth["high"], alpha=0.2, label="summary")
depths.axvline(1e6 * truth.depth, color="k", label="truth")
depths.set(xlabel="depth (parts per million)", yticks=[])
depths.legend()
figure.savefig("dip.png", dpi=120)
print("Saved dip.png")
