"""Quantiles of any predictor. Each marginal is a mixture of transformed normals."""

import math
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._support.arrays import Array
from . import student
from .box_cox import BoxCoxPredictor, inverse
from .mixture import Mixture
from .predictor import Predictor

_MOST_STEPS = 200
_SETTLED = 1e-10  # of the logarithm of a tail's probability


class _Part(NamedTuple):
    """z is a mixture of normals, with a column for each and a row for each query."""

    shares: Array
    means: Array
    stds: Array
    power: float | None  # of the transform from y to z

    def quantiles(self, probability: float) -> Array:
        z = self.means + special.ndtri(probability) * self.stds
        return z if self.power is None else inverse(z, self.power).clip(max=1e300)

    def tail(self, y: Array, side: float) -> Array:
        """Return the probability beyond y on one side, and the density at y."""
        z, slope = y, np.ones(1)
        if self.power is not None:
            z = np.where(y < 0, -np.inf, special.boxcox(np.abs(y), self.power))
            slope = np.where(y > 0, np.abs(y) ** (self.power - 1), 0)
        u = (z[:, None] - self.means) / self.stds
        density = np.exp(-u * u / 2) / self.stds @ self.shares / math.sqrt(2 * math.pi)
        return np.array([special.ndtr(-side * u) @ self.shares, density * slope])


class _Marginals(NamedTuple):
    """A model's z has the variance latent + noise / precision, at each precision."""

    shares: Array  # of the precisions
    precisions: Array
    mean: Array
    latent: Array
    noise: Array
    power: float | None = None

    def on(self, rows: slice) -> tuple[Array, Array, Array]:
        mean, latent, noise = (x.reshape(-1, 1)[rows] for x in self[2:5])
        stds = np.sqrt(np.maximum(latent + noise / self.precisions, 1e-300))
        return self.shares, mean.repeat(len(self.shares), axis=1), stds


def quantiles_of(
    predictor: Any, X: NDArray[Any], probabilities: Array, noise: bool
) -> Array:
    """Return those of y, of shape (m, q, T)."""
    rarest = np.minimum(probabilities, 1 - probabilities).min(initial=0.5)
    models = _marginals(predictor, X, noise, rarest)
    (m, n_targets), width = models[0].mean.shape, sum(len(x.shares) for x in models)
    out = np.empty((len(probabilities), m * n_targets))
    for rows in student.batches(m * n_targets, width):
        parts = []
        for power, alike in groupby(models, attrgetter("power")):
            shares, means, stds = map(np.hstack, zip(*(x.on(rows) for x in alike)))
            parts.append(_Part(shares, means, stds, power))
        for row, probability in zip(out, probabilities.tolist()):
            with np.errstate(all="ignore"):
                row[rows] = _solve(parts, probability)
    return out.reshape(-1, m, n_targets).swapaxes(0, 1)


def _marginals(
    predictor: Any, X: NDArray[Any], noise: bool, rarest: float
) -> list[_Marginals]:
    if isinstance(predictor, Mixture):
        found = predictor.each(lambda x: _marginals(x, X, noise, rarest))
        return [x._replace(shares=w * x.shares) for w, parts in found for x in parts]
    if isinstance(predictor, BoxCoxPredictor):
        (part,) = _marginals(predictor.of_z, X, noise, rarest)
        return [part._replace(power=predictor.power)]
    if noise and isinstance(predictor, Predictor) and predictor.data.noise.tails:
        df = predictor.data.noise.tails.df
        precisions, logs = student.precision_nodes(df, 2 * math.log(rarest) / df)
        return [_Marginals(np.exp(logs), precisions, *predictor.variances(X))]
    mean, std = predictor.predict(X, "variance", noise)
    return [_Marginals(np.ones(1), np.ones(1), mean, std**2, np.zeros_like(std))]


def _solve(parts: list[_Part], probability: float) -> Array:
    """Take Newton steps on the log of the tail, and bisect where they fail."""
    own = np.hstack([part.quantiles(probability) for part in parts])
    low, high = own.min(axis=1), own.max(axis=1)  # between which the mixture's lies
    y = own[:, np.concatenate([part.shares for part in parts]).argmax()]
    side = math.copysign(1, probability - 0.5)
    target = min(probability, 1 - probability)
    for _ in range(_MOST_STEPS):
        if (is_done := high - low <= 4 * np.spacing(np.abs(y))).all():
            break
        tail, density = np.sum([part.tail(y, side) for part in parts], axis=0)
        excess = side * np.log(tail / target)
        if (is_done := is_done | (np.abs(excess) < _SETTLED)).all():
            break
        low, high = np.where(excess > 0, y, low), np.where(excess > 0, high, y)
        step = y + excess * tail / density
        is_wide = (low > 0) & (high > 4 * low)
        middle = np.where(is_wide, low**0.5 * high**0.5, low / 2 + high / 2)
        y = np.where(is_done, y, np.where((low < step) & (step < high), step, middle))
    return y
