"""Find the rows that were entered more than once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.arrays import Array


def originals(X: NDArray[Any], y: Array, yerr: Array | None) -> NDArray[np.intp] | None:
    """Return for each row the first that equals it, if some were entered again.

    Readings at one site can also agree by chance, if y is rounded. Those are no copies.
    """
    y = y.reshape(len(y), -1)
    if (
        X.dtype != np.float64
        or X.ndim != 2
        or not _has_ties(X[:, 0])
        or not _has_ties(y[:, 0])
    ):
        return None
    site = _labels(list(X.T))
    errors = [] if yerr is None else [yerr]
    _, first, reading, copies = np.unique(
        _labels([site, *y.T, *errors]),
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    if len(first) == len(X):
        return None
    tied = np.bincount(site)
    agreeing = (copies @ (copies - 1)) / (tied @ (tied - 1))
    return (
        first[reading]
        if agreeing > min(3 * _chance(site[first], y[first, 0]), 0.9)
        else None
    )


def _has_ties(values: Array) -> bool:
    return not (values[1:] > values[:-1]).all() and len(np.unique(values)) < len(values)


def _labels(columns: list[NDArray]) -> NDArray[np.intp]:
    """Number the rows so that only equal ones share a number."""
    labels = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        own = np.unique(column, return_inverse=True)[1]
        labels = np.unique(labels * len(own) + own, return_inverse=True)[1]
        if labels.max() == len(labels) - 1:
            break
    return labels


def _chance(site: NDArray[np.intp], y: Array) -> float:
    """Return how often two readings at a site would round to the same y."""
    counts = np.bincount(site)
    squares = np.square(y - (np.bincount(site, y) / counts)[site]).sum()
    if len(y) == len(counts) or len(steps := np.diff(np.unique(y))) == 0 or not squares:
        return 0.0
    return float(steps.min() / np.sqrt(4 * np.pi * squares / (len(y) - len(counts))))
