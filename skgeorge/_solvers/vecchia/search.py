"""Order points from coarse to fine, and find each one's nearest predecessors."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._support.arrays import Array
from ..._support.threads import map_ranges
from .maximin import maximin_order

Indices: TypeAlias = NDArray[np.intp]

_GROWTH = 1.3  # of the tree, from one band of rows to the next
_FOUND_PER_TASK = 1 << 16


def break_ties(places: Array, rng: np.random.Generator) -> Array:
    """Move points by far less than their spacing, so that no two distances are equal.

    On a grid, rounding errors would otherwise choose the neighbours.
    """
    gaps = [np.diff(np.unique(column)) for column in places.T]
    spacing = min((np.median(gap) for gap in gaps if gap.size), default=1.0)
    return places + 1e-3 * spacing * rng.uniform(-1, 1, places.shape)


def _slack(places: Array) -> float:
    """Return the relative error in a distance that a search may accept.

    In ten columns an exact search takes twelve times as long, and its neighbours
    are only 0.5% nearer. Up to three columns, searches are exact.
    """
    return min(max(places.shape[1] - 3, 0) / 5, 1.0)


def coarse_to_fine(places: Array) -> tuple[Indices, Indices]:
    """Return the maximin order, from the middle, and a tour of it in short steps."""
    tour = KDTree(places, leafsize=16).indices
    places = places[tour]
    first = np.square(places - places.mean(axis=0)).sum(axis=1).argmin()
    order = maximin_order(places, int(first), _slack(places))
    return tour[order], np.argsort(order)


def build_tree(places: Array) -> KDTree:
    return KDTree(places, leafsize=32, balanced_tree=False, compact_nodes=False)


def nearest(tree: KDTree, places: Array, count: int) -> Indices:
    """Return the indices of the nearest points in a tree, the nearest first."""
    return tree.query(places, count, _slack(places))[1].reshape(len(places), count)


def find_predecessors(places: Array, rows: Indices, out: Indices) -> None:
    """Write the nearest points before each of these rows, the nearest first."""
    count, stop = out.shape[1], len(places)
    while stop > rows.min():
        start = max(min(int(stop / _GROWTH), stop - 256), count)
        waiting = np.flatnonzero((start <= rows) & (rows < stop))
        tree, asked = build_tree(places[:stop]), int(count * _GROWTH) + 4
        while waiting.size:
            waiting = _sift(tree, rows, waiting, min(asked, stop), out)
            asked *= 2
        stop = start


def _sift(
    tree: KDTree, rows: Indices, waiting: Indices, asked: int, out: Indices
) -> Indices:
    """Look among the `asked` nearest points, and return who found too few there."""
    count = out.shape[1]

    def task(start: int, stop: int) -> Indices:
        these = waiting[start:stop]
        found = nearest(tree, tree.data[rows[these]], asked)
        earlier = found < rows[these, None]
        tally = earlier.cumsum(axis=1)
        done = tally[:, -1] >= count
        chosen = earlier & (tally <= count) & done[:, None]
        out[these[done]] = found[chosen].reshape(-1, count)
        return these[~done]

    size = max(_FOUND_PER_TASK // asked, 1)
    return np.concatenate(map_ranges(task, len(waiting), size))
