"""Order points from coarse to fine, and find each one's nearest predecessors."""

from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._support.arrays import Array
from ..._support.threads import map_ranges
from .maximin import maximin_order
from .nearest import RankedTree

Indices: TypeAlias = NDArray[np.intp]

_GROWTH = 1.3  # of the tree, from one band of rows to the next
_FOUND_PER_TASK = 1 << 16
_LEVELS = 5  # ever coarser, from which a wide set of neighbours is drawn
_MOST_THINNING = 4.0  # from one level to the next


class Links(NamedTuple):
    """Each row of `sets` has a point's neighbours, and then the point itself."""

    sets: Indices
    ranks: Indices  # in the order; so many of the neighbours count, at most

    @property
    def counts(self) -> Indices:
        return np.minimum(self.ranks, self.sets.shape[1] - 1)


class Ordering:
    """Places in the maximin order, from the middle. A rank is a position in it."""

    def __init__(self, places: Array) -> None:
        # Along this tour, one point's neighbours are still in the cache for the next.
        # An inexact order depends on it, and stored models on the order.
        self.tour = KDTree(places, 16, compact_nodes=_slack(places) > 0).indices
        self.places = places = places[self.tour]
        first = np.square(places - places.mean(axis=0)).sum(axis=1).argmin()
        steps = maximin_order(places, int(first), _slack(places))
        self.order, self.ranks = self.tour[steps], np.empty_like(steps)
        self.ranks[steps] = np.arange(len(steps))
        self.tree = RankedTree(places, self.ranks)

    def link(self, count: int) -> Links:
        """Give each point its nearest predecessors."""
        places, ranks = self.places, self.ranks
        sets = np.zeros((len(ranks), count + 1), np.intp)
        if banded := _slack(places) > 0 and len(ranks) > count:
            sets[:, :count] = np.minimum(np.arange(count), ranks[:, None])
            _link_in_bands(places[np.argsort(ranks)], ranks, sets[:, :count])

        def task(start: int, stop: int) -> None:
            at = slice(start, stop)
            if not banded:
                distances = np.empty(sets[at].shape)
                self.tree.search(
                    places[at], ranks[at], sets[at], distances, 0, count, 0
                )
            sets[at, count] = ranks[at]
            sets[at] = self.order[sets[at]]

        map_ranges(task, len(ranks), _FOUND_PER_TASK // count + 1)
        return Links(sets, ranks)

    def surround(self, places: Array, near: int, wide: int) -> tuple[Indices, Array]:
        """Return neighbours all round each place, and their squared distances.

        The `near` nearest come first. The `wide` others are the nearest of ever shorter
        beginnings of the order, which reach farther, and past lines and clusters.
        """
        n, places = len(self.order), np.ascontiguousarray(places)
        stops = np.unique(near + wide * np.arange(_LEVELS + 1) // _LEVELS)
        thinning = min((n / (near + wide)) ** (1 / _LEVELS), _MOST_THINNING)
        limits = np.maximum(n / thinning ** np.arange(len(stops)), near + wide)
        found = np.empty((len(places), near + wide), np.intp)
        distances, slack = np.empty(found.shape), _slack(places)

        def task(start: int, stop: int) -> None:
            at = slice(start, stop)
            for first, last, limit in zip([0, *stops], stops, limits):
                each = np.full(stop - start, limit, np.intp)
                self.tree.search(
                    places[at], each, found[at], distances[at], first, last, slack
                )
            found[at] = self.order[found[at]]

        map_ranges(task, len(places), _FOUND_PER_TASK // (near + wide) + 1)
        return found, distances

    def centres(self, sets: Indices) -> Array:
        """Return the mean place of each row of points."""
        stops = self._stops[sets]
        return np.column_stack([x[stops].mean(axis=1) for x in self.places.T])

    @cached_property
    def _stops(self) -> Indices:
        """Each point's position in the tour."""
        return np.argsort(self.tour)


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


# Which neighbours an inexact search finds depends on its tree, and stored models depend
# on the neighbours. So what follows stays on SciPy's trees.


def build_tree(places: Array) -> KDTree:
    return KDTree(places, leafsize=32, balanced_tree=False, compact_nodes=False)


def nearest(tree: KDTree, places: Array, count: int) -> Indices:
    """Return the indices of the nearest points in a tree, the nearest first."""

    def task(start: int, stop: int) -> Indices:
        found = tree.query(places[start:stop], count, _slack(places))[1]
        return found.reshape(-1, count)

    return np.vstack(map_ranges(task, len(places), _FOUND_PER_TASK // count + 1))


def _link_in_bands(places: Array, rows: Indices, out: Indices) -> None:
    """Write the nearest points before each row that has enough, the nearest first."""
    count, stop = out.shape[1], len(places)
    while stop > count:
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
