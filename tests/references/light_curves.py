"""Simulated variable stars, observed as surveys observe them."""

import numpy as np


def _pulse(phase, centre):
    return np.exp(-0.5 * ((phase - centre) / 0.05) ** 2)


SHAPES = {
    "sinusoid": lambda x: np.sin(2 * np.pi * x),
    "sawtooth": lambda x: np.where(x < 0.15, x / 0.15, (1 - x) / 0.85),
    "double wave": lambda x: np.sin(2 * np.pi * x) + 1.2 * np.sin(4 * np.pi * x + 1),
    "eclipses": lambda x: -_pulse(x, 0.25) - 0.5 * _pulse(x, 0.75),
}
SPAN = 3000  # days


def light_curve(shape, period, nightly, rng, n=60):
    """Return times and values. The noise is a twentieth of a like sinusoid's height.

    Nightly rows lie within 0.1 day of midnight, in a season of four months a year.
    """
    t = rng.uniform(0, SPAN, n)
    if nightly:
        nights = np.flatnonzero(np.arange(SPAN) % 365.25 < 120)
        t = rng.choice(nights, n, replace=False) + rng.uniform(-0.1, 0.1, n)
    y = SHAPES[shape]((t / period + rng.random()) % 1)
    return t[:, None], y / y.std() / 2**0.5 + 0.05 * rng.normal(size=n)


def has_period(gp, period):
    """Return whether a fitted one gains under a third of a cycle over the span."""
    logs = [x for name, x in zip(gp.theta_names_, gp.theta_) if "log_period" in name]
    return any(abs(SPAN / np.exp(x) - SPAN / period) < 1 / 3 for x in logs)
