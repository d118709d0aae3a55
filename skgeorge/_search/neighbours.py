"""What the rows near each row say of it, before any model."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._engine.points import has_columns
from .._model.replicates import find_sites, first_rows, pool_robustly
from .._support.arrays import Array, in_order_of_appearance, usual_size
from .._support.statistics import std_of

NEIGHBOURS = 10  # whose median withstands a run of four outliers
_FEATURE = 6  # rows in a run, from which they are a feature and no outliers
_AGREEING = 0.45  # of a row's residual: how near to it the others of that run lie
_CODE = 100.0  # usual deviations of y, beyond which a repeated value is no reading
_SHARED = 2.0  # scatter between sites over that within; independent rows give about 1
_GROSS = 1e3  # usual residuals, beyond which no run is a feature


def nearest_others(
    X: NDArray[Any], labels: Any, most: int = NEIGHBOURS
) -> NDArray[np.intp] | None:
    """Return some rows around each row. `labels` are the columns of categories."""
    if not has_columns(X) or (count := min(most, len(X) // 3) // 2 * 2) < 2:
        return None
    columns: list[Any] = [
        in_order_of_appearance(x) * 1.0 if j in labels else x for j, x in enumerate(X.T)
    ]
    places = [(x - x[0]) / std for x in columns if (std := std_of(x))]
    if len(places) > 1:
        found = KDTree(table := np.transpose(places)).query(table, count + 1, eps=1)[1]
        # Among equal rows, a row itself need not come first.
        return np.where(
            found[:, 1:] == np.arange(len(X))[:, None], found[:, :1], found[:, 1:]
        )
    order = np.argsort(places[0], kind="stable") if places else np.arange(len(X))
    ranks = order.argsort()[:, None]
    window = (ranks - count // 2).clip(0, len(X) - count - 1) + np.arange(count)
    return order[window + (window >= ranks)]


def from_local_median(X: NDArray[Any], y: Array, labels: Any) -> Array:
    """Return each row's largest robust z-score among its neighbours (Hampel 1974)."""
    others = nearest_others(X, labels)
    errors = y - (
        np.median(y, axis=0) if others is None else np.median(y[others], axis=1)
    )
    sizes, overall = usual_size(errors), y - np.median(y, axis=0)
    # A code for missing data may fill a run that is too long for the local median.
    rows, targets = np.nonzero(np.abs(overall) > _CODE * usual_size(overall))
    _, values, counts = np.unique(y[rows, targets], False, True, True)
    coded = rows[counts[values] > 1], targets[counts[values] > 1]
    errors[coded] = overall[coded]
    return np.abs(errors / sizes).max(axis=1)


def may_share_noise(X: NDArray[Any], y: Array, labels: Any) -> bool:
    """Return whether rows at one X agree far better than neighbouring sites do."""
    if (sites := find_sites(list(X.T))) is None:
        return True
    medians, _, within = pool_robustly(sites, y)
    if (others := nearest_others(X[first_rows(sites)], labels, 2)) is None:
        return not within.any()
    between = usual_size(medians - medians[others].mean(axis=1))
    return bool((between > _SHARED * within).any())


def in_features(t: Array, y: Array, residuals: Array, rows: Any) -> NDArray[np.bool_]:
    """Return which of some rows of a series lie in a run of similar readings.

    Such a run is a transit, or one side of a step. Equal readings are a stuck sensor.
    """
    order, sizes = np.argsort(t, kind="stable"), np.abs(residuals)
    ranks, lengths = order.argsort()[rows, None], np.ones(len(rows))
    steps = np.arange(1, _FEATURE)
    for places in (ranks - steps, ranks + steps):
        gaps = np.abs(y[order[places.clip(0, len(t) - 1)]] - y[rows, None])
        agrees = (gaps > 0) & (gaps < _AGREEING * sizes[rows, None])
        lengths += (
            (agrees & (places >= 0) & (places < len(t))).cumprod(axis=1).sum(axis=1)
        )
    return (lengths >= _FEATURE) & (sizes[rows] < _GROSS * usual_size(residuals))
