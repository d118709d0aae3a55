"""Student-t noise, as normal noise whose precision in each row is gamma distributed.

With a gamma posterior for each precision, the process is an ordinary one whose rows
have their noise divided by a weight, the expected precision (Tipping and Lawrence
2005). The targets of a row share its weight.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._support.arrays import Array

OUTLIER = 0.15  # the weight of a row that is four or five scales off
_HELD_AT_ONCE = 1 << 20  # numbers
_NEGLIGIBLE = 22.0  # e-folds of a density


class Tails(NamedTuple):
    """The rows' weights, at X, and the degrees of freedom."""

    weights: Array
    df: float
    X: NDArray[Any]

    def on(self, rows: Any) -> "Tails":
        return Tails(self.weights[rows], self.df, self.X[rows])

    def bound(self, n_targets: int) -> float:
        """Return what turns the weighted log likelihood into the lower bound."""
        half, shape = self.df / 2, (self.df + n_targets) / 2
        each = math.lgamma(shape) - math.lgamma(half) + half * math.log(half)
        each += shape * (1 - math.log(shape))
        rows = np.log(self.weights) - self.weights
        return len(rows) * each + half * float(rows.sum())


def precision_nodes(df: float, least: float) -> tuple[Array, Array]:
    """Return nodes and log weights for the gamma density, down to a log precision."""
    half, step = df / 2, min(0.4, 0.8 / math.sqrt(df))
    logs = np.arange(min(least, 0) - _NEGLIGIBLE / half - 1, 4, step)
    densities = half * (logs - np.exp(logs))
    return np.exp(logs), densities - special.logsumexp(densities)


def batches(count: int, width: int) -> Iterator[slice]:
    size = max(_HELD_AT_ONCE // width, 1)
    return (slice(start, start + size) for start in range(0, count, size))


def _mixed(
    log_of: Callable[[Array, Array], Array], errors: Array, *model: Any
) -> Array:
    """Average a function of squared errors and variances over the noise's precision."""
    *variances, df = model
    squares, latent, noise = (x.reshape(-1, 1) for x in (errors**2, *variances))
    farthest = (squares / np.where(noise, noise, np.inf)).max()
    precisions, logs = precision_nodes(df, -math.log1p(farthest))
    out = np.empty(len(squares))
    for rows in batches(len(out), len(logs)):
        terms = log_of(squares[rows], latent[rows] + noise[rows] / precisions)
        out[rows] = special.logsumexp(logs + terms, axis=1)
    return out.reshape(errors.shape)


def log_density(errors: Array, latent: Array, noise: Array, df: float) -> Array:
    """Return that of a normal variable of the variance `latent`, plus the noise."""

    def normal(squares: Array, variances: Array) -> Array:
        return -0.5 * (squares / variances + np.log(2 * np.pi * variances))

    return _mixed(normal, errors, latent, noise, df)


def normal_score(errors: Array, latent: Array, noise: Array, df: float) -> Array:
    """Return the standard normal values that lie as far in their tails."""

    def tail(squares: Array, variances: Array) -> Array:
        return special.log_ndtr(-np.sqrt(squares / variances))

    logs = _mixed(tail, errors, latent, noise, df)
    return np.copysign(special.ndtri_exp(logs), errors)
