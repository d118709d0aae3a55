"""Models as george's users write them, on either package's base class."""

import numpy as np
import pytest

from skgeorge.modeling import Model


class _Dip:
    parameter_names = ("depth", "centre", "log_width")

    def get_value(self, x):
        return -self.depth * np.exp(
            -0.5 * ((x - self.centre) / np.exp(self.log_width)) ** 2
        )


class _Derived(_Dip):
    def compute_gradient(self, x):
        z = (x - self.centre) / np.exp(self.log_width)
        value = self.get_value(x)
        return np.array(
            [-np.exp(-0.5 * z**2), value * z / np.exp(self.log_width), value * z**2]
        )


class _Ramp:
    parameter_names = ("level", "slope")

    def get_value(self, x):
        return self.level + self.slope * x

    def compute_gradient(self, x):
        return np.array([np.ones_like(x), x])


class Dip(_Dip, Model):
    pass


class DerivedDip(_Derived, Model):
    pass


class Ramp(_Ramp, Model):
    pass


def georges_models():
    """Return the dip and the ramp on george's base class, or skip the test."""
    base = pytest.importorskip("george.modeling").Model
    return type("Dip", (_Derived, base), {}), type("Ramp", (_Ramp, base), {})


def dipped(n=80, seed=0, span=10):
    """Return X, y and yerr: a dip, under correlated noise and growing white noise."""
    rng = np.random.default_rng(seed)
    x, yerr = np.sort(rng.uniform(0, span, n)), rng.uniform(0.02, 0.05, n)
    waves = np.cos(np.outer(x, rng.normal(0, 1, 30)) + rng.uniform(0, 7, 30))
    y = Dip(2.0, 5.0, -1.0).get_value(x) + 0.06 * waves.sum(axis=1)
    y += np.hypot(yerr, np.exp(Ramp(-6.0, 3 / span).get_value(x) / 2)) * rng.normal(
        size=n
    )
    return x[:, None], y, yerr
