"""Rows at one site, under two levels of noise: the one-way random-effects model.

A reading's noise has the variance v. A share s of that is its own, and the rest is
common to its site. Copies have s = 0 and count once; independent replicates have s = 1
and count in full. The scatter within sites measures s, and the sites' means are an
ordinary Gaussian process, whose noise is v (1 − s + s / count).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._solvers.base import Score
from .._support.arrays import Array, usual_size

Labels = NDArray[np.intp]
_FAR = 4.0  # usual deviations, which one normal reading in ten thousand exceeds
_BREAKDOWN = 0.5  # outliers for each other row, beyond which t with 2 df follows them


def find_sites(columns: list[Any]) -> Labels | None:
    """Number the distinct rows in their order, or return None if all rows differ."""
    first = np.sort(columns[0])
    if (first[1:] != first[:-1]).all():
        return None
    order = np.lexsort(columns)
    is_new = np.r_[True, np.zeros(len(order) - 1, dtype=bool)]
    for column in columns:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    if is_new.all():
        return None
    originals = np.empty_like(order)
    originals[order] = order[is_new][is_new.cumsum() - 1]
    return np.unique(originals, return_inverse=True)[1]


def first_rows(sites: Labels) -> Labels:
    return np.unique(sites, return_index=True)[1]


def pool(sites: Labels, y: Array) -> tuple[Array, Array]:
    """Return each site's mean, and each row's deviation from that."""
    first = y[first_rows(sites)]
    offsets = y - first[sites]  # which are exactly zero for copies
    shifts = _sums(sites, offsets) / np.bincount(sites)[:, None]
    return first + shifts, offsets - shifts[sites]


def pool_robustly(sites: Labels, y: Array) -> tuple[Array, Array, Array]:
    """Return each site's median, each row's deviation from it, and their usual size."""
    counts = np.bincount(sites)
    middles = counts.cumsum() - 1 - np.array([counts // 2, (counts - 1) // 2])
    medians = np.transpose([x[np.lexsort([x, sites])[middles]].mean(0) for x in y.T])
    deviations = y - medians[sites]
    usual = [usual_size(x[x != 0]) if x.any() else 0.0 for x in deviations.T]
    return medians, deviations, np.array(usual)


def without_outliers(sites: Labels, y: Array) -> Labels | None:
    """Make each row that is far from its site's median a site of its own.

    If those would outweigh the others, return None: all rows then stand alone.
    """
    _, deviations, usual = pool_robustly(sites, y)
    is_far: Any = (np.abs(deviations) > _FAR * usual).any(axis=1)
    if is_far.sum() > _BREAKDOWN * (sites.max() + 1):
        return None
    return find_sites([sites, is_far, *(y * is_far[:, None]).T])


def _sums(sites: Labels, values: Array) -> Array:
    return np.column_stack([np.bincount(sites, column) for column in values.T])


class Replicates(NamedTuple):
    """Each site's count of rows, and for each target their squared deviations' sum."""

    counts: Labels
    scatter: Array

    @classmethod
    def of(cls, sites: Labels, deviations: Array) -> "Replicates":
        return cls(np.bincount(sites), _sums(sites, deviations**2))

    def on(self, rows: Any, targets: slice = slice(None)) -> "Replicates":
        return Replicates(self.counts[rows], self.scatter[rows, targets])

    @property
    def freedom(self) -> int:
        """The scatter's degrees of freedom. Copies have none."""
        return int((self.counts - 1).sum()) * self.scatter.shape[1] * self.is_scattered

    @property
    def is_scattered(self) -> bool:
        return bool(self.scatter.any())

    def variance(self) -> float:
        """Return the estimate of s v."""
        return float(self.scatter.sum()) / max(self.freedom, 1)

    def own_share(self, v: Array) -> float:
        """Return the s that makes the scatter most likely."""
        squares = float((self.scatter.sum(axis=1) / v).sum())
        return min(squares / max(self.freedom, 1), 1.0)

    def site_variances(self, v: Array) -> Array:
        return v * (1 - self.own_share(v) * (1 - 1 / self.counts))

    def log_density(self, v: Array) -> float:
        """Return that of the deviations, which adds to that of the sites' means."""
        if not self.is_scattered:
            return 0.0
        own = self.own_share(v) * v
        logs = (self.counts - 1) * np.log(2 * math.pi * own) + np.log(self.counts)
        return -0.5 * float((self.scatter / own[:, None] + logs[:, None]).sum())

    def differentiate(self, v: Array, jacobian: Array) -> tuple[Array, Score]:
        """From the Jacobian of v, return that of `site_variances`, and the score."""
        rates, share = jacobian / v[:, None], self.own_share(v)
        by_site = self.site_variances(v)[:, None] * rates
        if not self.is_scattered:
            count = jacobian.shape[1]
            return by_site, Score(0.0, np.zeros(count), np.zeros((count, count)))
        squares = self.scatter.sum(axis=1) / (share * v)
        freedoms = (self.counts - 1) * self.scatter.shape[1]
        gradient = 0.5 * (squares - freedoms) @ rates
        if share < 1:  # then s moves against v
            rate = squares @ rates / self.freedom
            by_site += np.outer(share * v * (1 - 1 / self.counts), rate)
            rates = rates - rate
        curvature = 0.5 * np.einsum("i,ij,ik->jk", freedoms, rates, rates)
        return by_site, Score(self.log_density(v), gradient, curvature)
