"""How the rows lie: which are near each other, and which to fit first."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._solvers.base import Solver

_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall in step with no period
_MOST_SCATTERED = 200
_MOST_PAIRS = 4000


class Layout:
    """The rows in the standardised columns that a solver's kernel reads."""

    def __init__(self, solver: Solver) -> None:
        self.n = len(solver.points)
        columns = [solver.points.table[j] for j in solver.program.code.columns_read()]
        self.columns = [column for column in columns if column.min() < column.max()]

    @cached_property
    def _tree(self) -> KDTree:
        places = np.array([(x - x.min()) / np.ptp(x) for x in self.columns])
        places /= places.std(axis=1, keepdims=True)
        return KDTree(places.T, leafsize=8, compact_nodes=False)

    @cached_property
    def tour(self) -> NDArray[np.intp]:
        """An order of the rows in which each stretch is a compact patch."""
        if len(self.columns) > 1:
            return self._tree.indices
        return (
            np.argsort(self.columns[0], kind="stable")
            if self.columns
            else np.arange(self.n)
        )

    def share(self, count: int) -> NDArray[np.intp]:
        """Return about so many rows: most in whole patches, and some spread over all.

        Patches keep the data's density, so fine structure and noise look as they will
        on all the rows. The others tell of the longest lengths.
        """
        scattered = min(count // 4, _MOST_SCATTERED)
        length = max(2 * math.isqrt(count), count // 32)
        starts = _spread(self.n - length, (count - scattered) // length)
        patches = (starts[:, None] + np.arange(length)).ravel()
        return np.sort(self.tour[np.union1d(patches, _spread(self.n, scattered))])

    def pairs(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return some rows, and the nearest other row of each."""
        places = _spread(self.n - 1, min(self.n - 1, _MOST_PAIRS))
        rows = self.tour[places]
        if len(self.columns) < 2:
            return rows, self.tour[places + 1]
        near = self._tree.query(self._tree.data[rows], 2, eps=1.0)[1]
        return rows, np.where(near[:, 0] == rows, near[:, 1], near[:, 0])


def _spread(n: int, count: int) -> NDArray[np.intp]:
    """Return one number from each of `count` equal parts of range(n)."""
    edges = np.arange(count + 1) * n // count
    return edges[:-1] + (np.diff(edges) * (np.arange(count) * _GOLDEN % 1)).astype(int)
