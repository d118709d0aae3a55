"""
Draws from each kernel
======================

Draw three functions from the prior of each kernel, into gallery.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image  # comes with Matplotlib

from skgeorge import kernels as k

smooth = k.ExpSquaredKernel(0.25)
GALLERY = {
    "ExpSquaredKernel": k.ExpSquaredKernel(1.0),
    "Matern52Kernel": k.Matern52Kernel(1.0),
    "Matern32Kernel": k.Matern32Kernel(1.0),
    "ExpKernel": k.ExpKernel(1.0),
    "MaternKernel, ν = 1": k.MaternKernel(1.0, nu=1.0),
    "RationalQuadraticKernel": k.RationalQuadraticKernel(-2.0, 0.1),
    "CosineKernel": k.CosineKernel(log_period=1.0),
    "ExpSine2Kernel": k.ExpSine2Kernel(3.0, log_period=1.0),
    "QuasiPeriodicKernel": k.QuasiPeriodicKernel(3.0, log_period=0.7, metric=16.0),
    "SHOKernel": k.SHOKernel(log_period=0.0, log_quality=2.0),
    "BrownianKernel": k.BrownianKernel(),
    "DotProductKernel": k.DotProductKernel(),
    "LinearKernel, order 2": k.LinearKernel(order=2, offset=1.0),
    "PolynomialKernel, order 3": k.PolynomialKernel(2.0, order=3),
    "SplineKernel": k.SplineKernel(),
    "NeuralNetworkKernel": k.NeuralNetworkKernel(25.0, 25.0),
    "LocalGaussianKernel": k.LocalGaussianKernel(1.0, log_width=-1.0),
    "WhiteKernel": k.WhiteKernel(),
    "ScaledKernel": k.ScaledKernel(smooth, lambda X: np.exp(X[:, 0] / 2)),
    "WarpedKernel": k.WarpedKernel(smooth, lambda X: np.exp(X / 2)),
    "ChangepointKernel": k.ChangepointKernel(smooth, k.ExpKernel(), 0.0, -2.0),
    "block=(−2, 2)": k.ExpSquaredKernel(0.25, block=(-2, 2)),
    "A sum: trend + cycle": k.DotProductKernel() + k.ExpSine2Kernel(3.0, 0.3),
    "A product: trend × cycle": k.DotProductKernel() * k.CosineKernel(0.3),
}

x = np.linspace(-4, 4, 240)
rng = np.random.default_rng(0)
figure, panels = plt.subplots(6, 4, figsize=(9, 8.4))
for panel, (title, kernel) in zip(panels.flat, GALLERY.items(), strict=True):
    variances, directions = np.linalg.eigh(kernel(x))
    draws = directions * np.sqrt(variances.clip(min=0)) @ rng.normal(size=(len(x), 3))
    panel.plot(x, draws, linewidth=1)
    panel.set_title(title, fontsize=10)
    panel.set(xticks=[], yticks=[], xlim=(x[0], x[-1]))
figure.subplots_adjust(0.01, 0.01, 0.99, 0.965, wspace=0.05, hspace=0.28)
figure.savefig("gallery.png", dpi=90)
# A small palette makes the file a quarter of the size.
Image.open("gallery.png").convert("RGB").quantize(48).save("gallery.png", optimize=True)
